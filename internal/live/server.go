package live

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
)

//go:embed live.js
var script string

const (
	// mostConnections keeps visitors from using up the generator's descriptors.
	mostConnections = 64
	// farewell is how long open pages get to receive the final report.
	farewell = 3 * time.Second
)

// Server serves the live page and /metrics. It changes nothing.
type Server struct {
	listener net.Listener
	host     string // as the user gave it
	http     *http.Server
	pages    *pages
	close    sync.Once
}

// Listen claims the address, so that a busy port is found before any load.
func Listen(address string) (*Server, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, fmt.Errorf("%q is not HOST:PORT: write it as 127.0.0.1:8089", address)
	}
	listener, err := net.Listen("tcp", address)
	if err != nil {
		if opErr, ok := errors.AsType[*net.OpError](err); ok {
			err = opErr.Err
		}
		return nil, fmt.Errorf("cannot listen on %s: %w: choose another address, or port 0 for any free port", address, err)
	}
	return &Server{listener: listener, host: host}, nil
}

func (s *Server) address() netip.AddrPort { return s.listener.Addr().(*net.TCPAddr).AddrPort() }

// URL is where to open the page on this machine.
func (s *Server) URL() string {
	if s.address().Addr().Unmap().IsUnspecified() {
		return fmt.Sprintf("http://localhost:%d/", s.address().Port())
	}
	return "http://" + s.listener.Addr().String() + "/"
}

// Serve starts to serve the run, and returns at once.
func (s *Server) Serve(source Source, plan Plan) {
	s.pages = newPages(source, plan)
	s.http = &http.Server{
		Handler: s.guard(s.routes()), ReadHeaderTimeout: 10 * time.Second, IdleTimeout: time.Minute,
		ErrorLog: log.New(io.Discard, "", 0), // it would tear the terminal's display
	}
	// Serve ends only when Close shuts it down.
	go func() { _ = s.http.Serve(netutil.LimitListener(s.listener, mostConnections)) }()
}

// Close hands the final report, which may be nil, to open pages and then stops.
func (s *Server) Close(final *analysis.Report) {
	s.close.Do(func() {
		defer s.listener.Close()
		if s.http == nil {
			return
		}
		s.pages.end(final)
		ctx, cancel := context.WithTimeout(context.Background(), farewell)
		defer cancel()
		if s.http.Shutdown(ctx) != nil {
			s.http.Close()
		}
	})
}

// routes answers GET and HEAD alone: the mux refuses every other method.
func (s *Server) routes() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector(s.pages.status))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true}))
	mux.HandleFunc("GET /events", s.pages.stream)
	mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html; charset=utf-8")
		_ = report.WriteLivePage(w, s.pages.content()) // only a visitor who has left makes it fail
	})
	mux.HandleFunc("GET /live.js", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		fmt.Fprint(w, script)
	})
	return mux
}

// guard keeps other sites from reading a page that is served on loopback: one
// that points its own name at 127.0.0.1 still sends that name as the Host.
func (s *Server) guard(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("X-Frame-Options", "DENY")
		if arrivedOnLoopback(r) && !s.isOwnName(r.Host) {
			http.Error(w, "This page answers only to localhost or an IP address. Open "+s.URL(), http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func arrivedOnLoopback(r *http.Request) bool {
	local, ok := r.Context().Value(http.LocalAddrContextKey).(*net.TCPAddr)
	return ok && local.IP.IsLoopback()
}

func (s *Server) isOwnName(hostPort string) bool {
	host := strings.ToLower(strings.TrimSuffix((&url.URL{Host: hostPort}).Hostname(), "."))
	_, err := netip.ParseAddr(host)
	return err == nil || host == "localhost" || strings.HasSuffix(host, ".localhost") || host == strings.ToLower(s.host)
}

// Package pool keeps connections to the hosts of a run, for any engine.
//
// [Hosts] has an [Origin] for each scheme, host and port, which has a [Pool] for
// each of its addresses, which holds each [Conn].
package pool

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
	"github.com/loadfit/loadfit/loadgen/internal/label"
)

const (
	maxOrigins   = 256
	maxPodNames  = 1000
	tendEvery    = 50 * time.Millisecond
	probeEvery   = time.Second
	listEvery    = 200 * time.Millisecond // for Config.Pods, which costs no lookup
	resolveEvery = 5 * time.Second
)

// Pod is an address to dial, with the pod's name if that is known.
type Pod struct{ Address, Name string }

// Config says how to connect. loadgen.Config describes the fields that it shares.
type Config struct {
	Clock *clock.Stopwatch
	Warn  func(code, message string)

	TLS                *tls.Config
	Proxy              func(*http.Request) (*url.URL, error)
	Resolve            map[string][]string
	Pods               func() []Pod
	Connections        int
	Lifetime           time.Duration
	NoKeepAlive, HTTP2 bool
	Seed               uint64
}

// Hosts holds every connection of a run.
type Hosts struct {
	Config
	// Connect is the engine's, and must be set before Preflight.
	Connect  func(context.Context, *Conn) (Wire, error)
	PodNames *label.Set
	Sockets  atomic.Int64 // that are open

	// Tests replace these.
	LookupHost   func(ctx context.Context, host string) ([]string, error)
	ResolveEvery time.Duration

	origins  map[string]*Origin // by scheme://host:port
	requests int

	alive      context.Context // ends with Close
	shutDown   context.CancelFunc
	background sync.WaitGroup
}

// New returns Hosts with no origin. It does not use the network.
func New(cfg Config) *Hosts {
	h := &Hosts{
		Config: cfg, PodNames: label.NewSet(maxPodNames), origins: map[string]*Origin{},
		LookupHost: net.DefaultResolver.LookupHost, ResolveEvery: resolveEvery,
	}
	if cfg.Pods != nil {
		h.ResolveEvery = listEvery
	}
	h.alive, h.shutDown = context.WithCancel(context.Background())
	return h
}

// Count is the number of origins.
func (h *Hosts) Count() int { return len(h.origins) }

// Find returns nil if no request of the run goes to the URL's origin.
func (h *Hosts) Find(u *url.URL) *Origin { return h.origins[originKey(u)] }

// Add notes one more of the run's requests, and returns its origin.
func (h *Hosts) Add(u *url.URL) (*Origin, error) {
	h.requests++
	if o := h.Find(u); o != nil {
		o.requests++
		return o, nil
	}
	if len(h.origins) == maxOrigins {
		return nil, fmt.Errorf("a run reaches at most %d hosts", maxOrigins)
	}
	o := &Origin{hosts: h, requests: 1, Scheme: u.Scheme, HostPort: hostPortOf(u), TLS: &tls.Config{MinVersion: tls.VersionTLS12}}
	o.current.Store(new([]*Pool))
	if h.TLS != nil {
		o.TLS = h.TLS.Clone()
	}
	if o.TLS.ClientSessionCache == nil {
		o.TLS.ClientSessionCache = tls.NewLRUClientSessionCache(0) // renewal should cost the server little
	}
	if h.Proxy != nil && h.Pods == nil {
		var err error
		if o.Proxy, err = h.Proxy(&http.Request{URL: u}); err != nil {
			return nil, fmt.Errorf("choosing a proxy: %w", err)
		}
	}
	h.origins[originKey(u)] = o
	return o, nil
}

// Reserve makes room in the process for the connections of so many requests in flight.
func Reserve(inFlight int) {
	reserveDescriptors(min(descriptorLimit(), int64(inFlight)+hurriedSurplus*maxPoolSize))
}

// Tend renews connections and addresses in the background, until Close.
func (h *Hosts) Tend() { h.background.Go(h.tend) }

func (h *Hosts) tend() {
	ticker := time.NewTicker(tendEvery)
	defer ticker.Stop()
	var resolved, probed time.Duration
	for {
		select {
		case <-h.alive.Done():
			return
		case <-ticker.C:
		}
		now := h.Clock.Now()
		resolve, probe := now-resolved >= h.ResolveEvery, now-probed >= probeEvery
		for _, o := range h.origins {
			o.tend(now)
			if resolve && !o.resolving.Swap(true) {
				resolved = now
				h.background.Go(o.resolveAgain)
			}
			if probe {
				probed = now
				o.probeDown()
			}
		}
	}
}

// CloseAll closes every connection, which fails the requests on them.
func (h *Hosts) CloseAll() {
	for _, o := range h.origins {
		o.closeAll()
	}
}

// Close ends the tending, and closes every connection.
func (h *Hosts) Close() {
	h.shutDown()
	h.background.Wait()
	h.CloseAll()
}

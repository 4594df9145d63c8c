package target

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
)

// shutdownGrace is within the 30 s that Kubernetes allows by default.
const shutdownGrace = 25 * time.Second

const podHeader, queueFull = "X-Pod", "queue full"

// Server is the sample service. It is an [http.Handler].
type Server struct {
	config   Config
	service  service
	call     service // the zero value without Config.Call
	timeline timeline
	grpc     http.Handler

	mu                sync.Mutex // orders arrivals
	pods              []*pod
	turn              int
	workRNG, routeRNG *rand.Rand
	stats             Stats
}

type pod struct {
	name          string
	workers, lock *gate
	quota         *quota // nil without a CPU limit
	slowdown      float64
	held          int // under Server.mu
}

// Stats counts the requests that came to the queue.
type Stats struct {
	Served   int64 `json:"served"`
	Rejected int64 `json:"rejected"`
	InFlight int64 `json:"in_flight"` // in service or waiting
}

// New returns an idle service, or says what is wrong with the Config.
func New(c Config) (*Server, error) {
	if err := c.validate(); err != nil {
		return nil, err
	}
	var call service
	service, err := parseService(c.Service)
	if err != nil {
		return nil, fmt.Errorf("service %q: %w", c.Service, err)
	}
	if c.Call != "" {
		if call, err = parseService(c.Call); err != nil {
			return nil, fmt.Errorf("call %q: %w", c.Call, err)
		}
	}
	if c.CPU {
		spinsPerSecond() // calibrate before there is load
	}
	if c.Name == "" {
		host, _ := os.Hostname()
		c.Name = cmp.Or(host, "target")
	}
	c.Pods, c.Seed = max(c.Pods, 1), cmp.Or(c.Seed, rand.Uint64())
	c.Visits, c.SlowPod = max(c.Visits, 1), max(c.SlowPod, 1)
	s := &Server{
		config:   c,
		service:  service,
		call:     call,
		timeline: timeline{start: time.Now(), every: c.PauseEvery, pause: c.PauseLength, sleepUntil: sleepUntil},
		// Streams of their own, lest a generator with the same seed draw
		// the same numbers for its gaps.
		workRNG:  rand.New(rand.NewPCG(c.Seed, 0x9e3779b97f4a7c15)),
		routeRNG: rand.New(rand.NewPCG(c.Seed, 0xbf58476d1ce4e5b9)),
	}
	for i := range c.Pods {
		p := &pod{name: c.Name, workers: newGate(c.Workers), lock: newGate(1), slowdown: 1}
		if c.Pods > 1 {
			p.name += "-" + strconv.Itoa(i)
		}
		if c.CPULimit > 0 {
			p.quota = newQuota(c.CPULimit)
		}
		s.pods = append(s.pods, p)
	}
	s.pods[0].slowdown = c.SlowPod
	if s.grpc, err = s.newGRPC(); err != nil {
		return nil, err
	}
	if c.OtherRate > 0 {
		if left := s.Truth().Capacity; left <= 0 {
			return nil, fmt.Errorf("other clients' %v req/s leave nothing of the capacity of %.5g req/s: "+
				"lower their rate", c.OtherRate, left+c.OtherRate)
		}
	}
	return s, nil
}

// Serve answers HTTP/1.1, h2c and gRPC on the listener until the context ends. It
// then closes the listener and waits up to 25 s for requests in flight.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler:           s,
		ReadHeaderTimeout: 10 * time.Minute, // generators open connections well before using them
		Protocols:         new(http.Protocols),
	}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
	if s.config.OtherRate > 0 {
		others, stop := context.WithCancel(ctx)
		defer stop()
		go s.sendOtherTraffic(others)
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), shutdownGrace)
	defer cancel()
	if server.Shutdown(grace) != nil {
		left := s.Stats().InFlight
		_ = server.Close() // the listener is closed already
		return fmt.Errorf("%d requests were still in flight %v after shutdown began", left, shutdownGrace)
	}
	return nil
}

// Stats returns the counts so far. A request is counted before it is answered.
func (s *Server) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

func (s *Server) count(change Stats) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats.Served += change.Served
	s.stats.Rejected += change.Rejected
	s.stats.InFlight += change.InFlight
}

// ServeHTTP passes a request through the queue. Like most real servers, it
// does the work even if the client has given up.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if isGRPC(r) {
		s.grpc.ServeHTTP(w, r)
		return
	}
	// Errors in reading and writing mean that the client has gone.
	switch r.URL.Path {
	case "/healthz":
		_, _ = io.WriteString(w, "ok\n")
		return
	case "/stats":
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(s.Stats())
		return
	case "/metrics":
		processMetrics().ServeHTTP(w, r)
		return
	}
	_, _ = io.Copy(io.Discard, r.Body)

	pod, timing, admitted := s.serve()
	if timing != "" {
		w.Header().Set("Server-Timing", timing)
	}
	w.Header().Set(podHeader, pod)
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if !admitted {
		http.Error(w, queueFull, http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

// serve returns when a request's answer is due, whatever its protocol.
func (s *Server) serve() (pod, timing string, admitted bool) {
	j, admitted := s.admit()
	ready := time.Now()
	if admitted {
		s.count(Stats{InFlight: 1})
		ended := s.work(j)
		if ready = s.timeline.wall(ended); s.config.ServerTiming {
			timing = j.serverTiming(ended)
		}
		s.count(Stats{InFlight: -1, Served: 1})
	} else {
		s.count(Stats{Rejected: 1})
	}
	if s.config.Delay > 0 {
		s.timeline.sleepUntil(ready.Add(s.config.Delay))
	}
	return j.pod.name, timing, admitted
}

// sendOtherTraffic puts other clients' requests through the queue until the context ends.
func (s *Server) sendOtherTraffic(ctx context.Context) {
	rng := rand.New(rand.NewPCG(s.config.Seed, 0x94d049bb133111eb))
	gap := exponential(1 / s.config.OtherRate)
	for due := time.Now(); ctx.Err() == nil; {
		due = due.Add(gap.draw(rng))
		select {
		case <-ctx.Done():
		case <-time.After(time.Until(due)):
			if j, admitted := s.admit(); admitted {
				go s.work(j)
			}
		}
	}
}

// sleepUntil cannot fail, since its context never ends.
func sleepUntil(t time.Time) { _ = clock.SleepUntil(context.Background(), t) }

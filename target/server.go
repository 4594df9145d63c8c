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

// Server is the sample service. It is an [http.Handler].
type Server struct {
	config   Config
	service  service
	timeline timeline

	mu                sync.Mutex // orders arrivals
	pods              []*pod
	turn              int
	workRNG, routeRNG *rand.Rand
	stats             Stats
}

type pod struct {
	name          string
	workers, lock *gate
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
	service, err := parseService(c.Service)
	if err != nil {
		return nil, err
	}
	if c.CPU {
		spinsPerSecond() // calibrate before there is load
	}
	if c.Name == "" {
		host, _ := os.Hostname()
		c.Name = cmp.Or(host, "target")
	}
	c.Pods, c.Seed = max(c.Pods, 1), cmp.Or(c.Seed, rand.Uint64())
	s := &Server{
		config:   c,
		service:  service,
		timeline: timeline{start: time.Now(), every: c.PauseEvery, pause: c.PauseLength, sleepUntil: sleepUntil},
		// Streams of their own, lest a generator with the same seed draw
		// the same numbers for its gaps.
		workRNG:  rand.New(rand.NewPCG(c.Seed, 0x9e3779b97f4a7c15)),
		routeRNG: rand.New(rand.NewPCG(c.Seed, 0xbf58476d1ce4e5b9)),
	}
	for i := range c.Pods {
		p := &pod{name: c.Name, workers: newGate(c.Workers), lock: newGate(1)}
		if c.Pods > 1 {
			p.name += "-" + strconv.Itoa(i)
		}
		s.pods = append(s.pods, p)
	}
	return s, nil
}

// Serve answers HTTP/1.1 and h2c on the listener until the context ends. It
// then closes the listener and waits up to 25 s for requests in flight.
func (s *Server) Serve(ctx context.Context, listener net.Listener) error {
	server := &http.Server{
		Handler:           s,
		ReadHeaderTimeout: 10 * time.Minute, // generators open connections well before using them
		Protocols:         new(http.Protocols),
	}
	server.Protocols.SetHTTP1(true)
	server.Protocols.SetUnencryptedHTTP2(true)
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

// ServeHTTP passes a request through the queue. Like most real servers, it
// does the work even if the client has given up.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// Errors in reading and writing mean that the client has gone.
	switch r.URL.Path {
	case "/healthz":
		_, _ = io.WriteString(w, "ok\n")
		return
	case "/stats":
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(s.Stats())
		return
	}
	_, _ = io.Copy(io.Discard, r.Body)

	j, admitted := s.admit()
	ready := time.Now()
	if admitted {
		ready = s.timeline.wall(s.work(j))
	}
	if s.config.Delay > 0 {
		s.timeline.sleepUntil(ready.Add(s.config.Delay))
	}
	w.Header().Set("X-Pod", j.pod.name)
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if !admitted {
		http.Error(w, "queue full", http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

// job is a request with its place in a pod's queue.
type job struct {
	pod           *pod
	arrived, work time.Duration
	turn          <-chan time.Duration
}

func (s *Server) admit() (j job, admitted bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := s.pick()
	if s.config.Limit > 0 && p.held >= s.config.Limit {
		s.stats.Rejected++
		return job{pod: p}, false
	}
	p.held++
	s.stats.InFlight++
	return job{pod: p, arrived: s.timeline.now(), work: s.service.draw(s.workRNG), turn: p.workers.join()}, true
}

func (s *Server) pick() *pod {
	n := len(s.pods)
	switch {
	case n == 1:
		return s.pods[0]
	case s.config.Balancing == roundRobin:
		p := s.pods[s.turn]
		s.turn = (s.turn + 1) % n
		return p
	case s.config.Balancing == leastRequest:
		i := s.routeRNG.IntN(n)
		first, second := s.pods[i], s.pods[(i+1+s.routeRNG.IntN(n-1))%n]
		if second.held < first.held {
			return second
		}
		return first
	}
	return s.pods[s.routeRNG.IntN(n)]
}

// work waits for a worker, does the job and returns the running time of its end.
func (s *Server) work(j job) time.Duration {
	spend := s.timeline.sleep
	if s.config.CPU {
		spend = s.timeline.burn
	}
	now := max(j.arrived, <-j.turn)
	serial := time.Duration(float64(j.work) * s.config.Serial)
	if serial > 0 {
		now = spend(max(now, <-j.pod.lock.join()), serial)
		j.pod.lock.release(now)
	}
	now = spend(now, j.work-serial)
	j.pod.workers.release(now)

	s.mu.Lock()
	defer s.mu.Unlock()
	j.pod.held--
	s.stats.InFlight--
	s.stats.Served++
	return now
}

// sleepUntil cannot fail, since its context never ends.
func sleepUntil(t time.Time) { _ = clock.SleepUntil(context.Background(), t) }

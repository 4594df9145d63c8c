package shard

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

const testKey = "the run's key"

// steadySender sends at even gaps, on a clock of its own. Each record carries
// the true time of sending in BytesIn, and the token and route in its texts.
type steadySender struct {
	config  loadgen.Config
	age     time.Duration // of its clock at Begin
	latency time.Duration
	failure error     // of Begin
	mended  time.Time // when the failure ends, if ever

	start    time.Time
	sink     results.Sink
	sent     atomic.Int64
	lastSent atomic.Int64 // Unix µs
	inFlight atomic.Int64
	flights  sync.WaitGroup
	stopped  bool // within a series
}

func (s *steadySender) Begin(_ context.Context, sink results.Sink) error {
	if s.failure != nil && (s.mended.IsZero() || time.Now().Before(s.mended)) {
		return s.failure
	}
	s.start, s.sink = time.Now().Add(-s.age), sink
	return sink.Begin(results.Header{Start: s.start, Tool: "loadfit", Target: "http://shop/", MaxInFlight: s.config.MaxInFlight})
}

func (s *steadySender) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	if s.stopped {
		s.stopped = stage.NoDrain
		s.flights.Wait()
		return nil
	}
	stage.Start = max(stage.Start, time.Since(s.start))
	if err := s.sink.Stage(stage); err != nil {
		return err
	}
	if !stage.NoDrain {
		defer s.flights.Wait()
	}
	for at := stage.Start; at < stage.End(); at += time.Duration(float64(time.Second) / stage.Rate) {
		select {
		case <-time.After(at - time.Since(s.start)):
			s.sendOne(ctx, stage.Index, at)
			continue
		case <-stop:
		case <-ctx.Done():
		}
		stage.Duration = max(time.Since(s.start)-stage.Start-stage.Warmup, 0)
		s.stopped = stage.NoDrain
		return s.sink.Stage(stage)
	}
	return nil
}

func (s *steadySender) sendOne(ctx context.Context, stage int, at time.Duration) {
	r := results.Record{Stage: stage, Scheduled: at, Sent: at, Finished: at + s.latency, Status: 200,
		BytesIn: time.Now().UnixMicro()}
	if s.config.Token != nil {
		r.Endpoint, _, _ = s.config.Token(ctx)
	}
	if s.config.Backends != nil {
		r.Backend = s.config.Backends()[0].Name
	}
	s.sent.Add(1)
	s.inFlight.Add(1)
	s.lastSent.Store(r.BytesIn)
	s.flights.Go(func() {
		time.Sleep(s.latency)
		_ = s.sink.Record(r)
		s.inFlight.Add(-1)
	})
}

func (s *steadySender) InFlight() int             { return int(s.inFlight.Load()) }
func (*steadySender) Examples() []loadgen.Example { return nil }

func (s *steadySender) Close() {}

// path is an in-memory network between a coordinator and one shard.
type path struct {
	out, back time.Duration // delay each way
	budget    int           // bytes that a connection carries back before it breaks; 0 for no limit
	down      atomic.Bool

	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func (p *path) Addr() net.Addr { return &net.TCPAddr{} }

func (p *path) Close() error {
	p.once.Do(func() { close(p.closed) })
	return nil
}

func (p *path) Accept() (net.Conn, error) {
	select {
	case c := <-p.conns:
		return c, nil
	case <-p.closed:
		return nil, net.ErrClosed
	}
}

func (p *path) dial(context.Context) (net.Conn, error) {
	near, far := net.Pipe()
	select {
	case p.conns <- &pathEnd{Conn: far, path: p, delay: p.back, budget: p.budget}:
		return &pathEnd{Conn: near, path: p, delay: p.out}, nil
	case <-p.closed:
		return nil, errors.New("connection refused")
	}
}

type pathEnd struct {
	net.Conn
	path    *path
	delay   time.Duration
	budget  int
	written int
}

func (e *pathEnd) Write(b []byte) (int, error) {
	time.Sleep(e.delay)
	if e.path.down.Load() {
		return len(b), nil // it vanishes, as on a dead link
	}
	if e.written += len(b); e.budget > 0 && e.written > e.budget {
		n, _ := e.Conn.Write(b[:len(b)-min(len(b), e.written-e.budget)])
		e.Close()
		return n, net.ErrClosed
	}
	return e.Conn.Write(b)
}

// testShard is a running shard.
type testShard struct {
	steadySender
	path
	spoolLimit int

	terminate context.CancelFunc
	exited    chan struct{}
	exit      error
}

func (s *testShard) launch(t *testing.T) Remote {
	s.conns, s.closed, s.exited = make(chan net.Conn), make(chan struct{}), make(chan struct{})
	if s.spoolLimit == 0 {
		s.spoolLimit = spoolLimit
	}
	srv := &server{key: testKey, load: loadgen.Config{MaxInFlight: 101}, spool: newSpool(s.spoolLimit)}
	srv.newSender = func(c loadgen.Config) (sender, error) {
		s.config = c
		return &s.steadySender, nil
	}
	var ctx context.Context
	ctx, s.terminate = context.WithCancel(t.Context())
	go func() {
		defer close(s.exited)
		s.exit = srv.serve(ctx, &s.path, nil)
	}()
	t.Cleanup(func() {
		<-s.exited
		time.Sleep(time.Minute) // for what is still on its way
	})
	return Remote{Name: "pod", Dial: s.dial}
}

// run is all that a Sink was given.
type run struct {
	mu      sync.Mutex
	header  results.Header
	stages  []results.Stage // every announcement
	records []results.Record
	events  []results.Event
	ending  results.Ending
	err     error

	examples []loadgen.Example // which no Sink is given
}

func (r *run) Begin(h results.Header) error  { r.header = h; return nil }
func (r *run) Stage(s results.Stage) error   { r.stages = append(r.stages, s); return nil }
func (r *run) Record(x results.Record) error { r.records = append(r.records, x); return nil }
func (r *run) End(e results.Ending) error    { r.ending = e; return nil }

func (r *run) Event(e results.Event) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.events = append(r.events, e)
	return nil
}

func (r *run) warn(code, message string) {
	_ = r.Event(results.Event{Kind: results.Warned, Code: code, Message: message})
}

func (r *run) event(code string) results.Event {
	i := slices.IndexFunc(r.events, func(e results.Event) bool { return e.Code == code })
	if i < 0 {
		return results.Event{}
	}
	return r.events[i]
}

func fixed(t *testing.T, duration time.Duration, rates ...float64) loadgen.Planner {
	t.Helper()
	planner, err := loadgen.Fixed(rates, 0, duration)
	if err != nil {
		t.Fatal(err)
	}
	return planner
}

func coordinate(ctx context.Context, t *testing.T, load loadgen.Config, planner loadgen.Planner, remotes ...Remote) *run {
	t.Helper()
	r := new(run)
	c, err := NewCoordinator(ctx, len(remotes), testKey, load, r.warn)
	if err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	for i, remote := range remotes {
		c.Join(i, remote)
	}
	_, r.err = loadgen.Run(ctx, c, planner, r)
	r.examples = c.Examples()
	return r
}

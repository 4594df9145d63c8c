package loadgen

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// memory is a Sink that keeps everything.
type memory struct {
	header  results.Header
	stages  []results.Stage // as last announced
	records []results.Record
	events  []results.Event
	ending  results.Ending
	ends    int

	onRecord func(results.Record) error
}

func (m *memory) Begin(h results.Header) error { m.header = h; return nil }
func (m *memory) Event(e results.Event) error  { m.events = append(m.events, e); return nil }
func (m *memory) End(e results.Ending) error   { m.ending = e; m.ends++; return nil }

func (m *memory) Stage(s results.Stage) error {
	if s.Index == len(m.stages) {
		m.stages = append(m.stages, s)
	}
	m.stages[s.Index] = s
	return nil
}

func (m *memory) Record(r results.Record) error {
	_ = m.stages[r.Stage] // announced first
	m.records = append(m.records, r)
	if m.onRecord != nil {
		return m.onRecord(r)
	}
	return nil
}

func (m *memory) count(outcome results.Outcome) (n int) {
	for _, r := range m.records {
		if r.Outcome == outcome {
			n++
		}
	}
	return n
}

func (m *memory) hasEvent(code string) bool {
	return slices.ContainsFunc(m.events, func(e results.Event) bool { return e.Code == code })
}

func (m *memory) wantAll(t *testing.T, outcome results.Outcome, errorText string) {
	t.Helper()
	if len(m.records) == 0 {
		t.Fatal("nothing was sent")
	}
	for _, r := range m.records {
		if r.Outcome != outcome || r.Error != errorText {
			t.Fatalf("got %+v, want outcome %d and error %q", r, outcome, errorText)
		}
	}
}

// wantSchedule checks that the records are the seed's arrivals, each exactly once.
func (m *memory) wantSchedule(t *testing.T, shard int) {
	t.Helper()
	var want, got []time.Duration
	for _, stage := range m.stages {
		arrivals := newSchedule(m.header.Seed, shard, stage)
		for _, at := arrivals.advance(1); at < stage.Warmup+stage.Duration; _, at = arrivals.advance(1) {
			want = append(want, stage.Start+at)
		}
	}
	for _, r := range m.records {
		if r.Scheduled > r.Sent || r.Sent > r.Finished {
			t.Fatalf("times out of order: %+v", r)
		}
		if m.stages[r.Stage].InFlight == 0 {
			got = append(got, r.Scheduled)
		}
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Fatalf("%d records do not match the %d arrivals of the schedule", len(got), len(want))
	}
}

// onBothEngines runs a case of the conformance suite.
func onBothEngines(t *testing.T, test func(*testing.T, Config)) {
	t.Helper()
	t.Parallel()
	for _, engine := range []Engine{Fast, Vegeta} {
		t.Run(string(engine), func(t *testing.T) {
			t.Parallel()
			test(t, Config{Engine: engine, Seed: 1})
		})
	}
}

// overHTTP2 runs a case on both engines, with HTTP/2.
func overHTTP2(t *testing.T, test func(*testing.T, Config)) {
	t.Helper()
	onBothEngines(t, func(t *testing.T, cfg Config) {
		cfg.HTTP2 = true
		test(t, cfg)
	})
}

// overBothProtocols runs a case whose servers come from serve or unstarted.
func overBothProtocols(t *testing.T, test func(*testing.T, Config)) {
	t.Helper()
	t.Parallel()
	t.Run("HTTP1", func(t *testing.T) { onBothEngines(t, test) })
	t.Run("HTTP2", func(t *testing.T) { overHTTP2(t, test) })
}

func get(url string) []Request { return []Request{{URL: url}} }

// load runs one stage to its end.
func load(t *testing.T, cfg Config, rate float64, length time.Duration) *memory {
	t.Helper()
	m := new(memory)
	if _, err := loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: rate, Duration: length}}, m); err != nil {
		t.Fatal(err)
	}
	return m
}

func loadInto(ctx context.Context, t *testing.T, cfg Config, planner Planner, m *memory) (results.Ending, error) {
	t.Helper()
	g := patient(t, cfg)
	defer g.Close()
	ending, err := Run(ctx, g, planner, m)
	m.wantSchedule(t, cfg.Shard)
	if g.InFlight() != 0 {
		t.Errorf("%d requests are still in flight", g.InFlight())
	}
	return ending, err
}

// patient returns a Generator that drops nothing, however starved of CPU.
func patient(t testing.TB, cfg Config) *Generator {
	t.Helper()
	g, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	g.maxLag = time.Hour
	return g
}

// until is a Planner of one stage, which it ends when done says so. Tests use it
// to wait for what they need, however slow the machine.
type until struct {
	rate  float64
	done  func(Progress) bool
	began bool
}

func (u *until) Continue(p Progress) bool { return !u.done(p) }

func (u *until) Next(Progress) (Step, bool) {
	first := !u.began
	u.began = true
	return Step{Rate: u.rate, Duration: time.Minute}, first
}

func loadUntil(t *testing.T, cfg Config, rate float64, done func(Progress) bool) *memory {
	t.Helper()
	m := new(memory)
	if _, err := loadInto(t.Context(), t, cfg, &until{rate: rate, done: done}, m); err != nil {
		t.Fatal(err)
	}
	return m
}

func unstarted(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewUnstartedServer(handler)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetHTTP2(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(server.Close)
	return server
}

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := unstarted(t, handler)
	server.Start()
	return server
}

func answer(http.ResponseWriter, *http.Request) {}

func hang(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

func listen(t testing.TB) net.Listener {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	return listener
}

// listenBoth returns a listener for http and one for https, by scheme, and what a client needs to trust the latter.
func listenBoth(t *testing.T) (map[string]net.Listener, *tls.Config) {
	certified := unstarted(t, answer)
	certified.StartTLS()
	return map[string]net.Listener{"http": listen(t), "https": tls.NewListener(listen(t), certified.TLS)}, trusting(certified)
}

// serveRaw calls respond for each request, and hangs up when it returns false.
func serveRaw(t *testing.T, respond func(net.Conn, *http.Request) bool) (url string) {
	listener := listen(t)
	go accept(listener, respond)
	return "http://" + listener.Addr().String()
}

func accept(listener net.Listener, respond func(net.Conn, *http.Request) bool) {
	for {
		c, err := listener.Accept()
		if err != nil {
			return
		}
		go converse(c, respond)
	}
}

const greeting = 299

// afterGreeting answers each connection's first request plainly. From then on
// the fast engine reads the connection in another way.
func afterGreeting(respond func(net.Conn, *http.Request) bool) func(net.Conn, *http.Request) bool {
	var greeted sync.Map
	return func(c net.Conn, r *http.Request) bool {
		if _, before := greeted.LoadOrStore(c, true); before {
			return respond(c, r)
		}
		return say(c, fmt.Sprintf("HTTP/1.1 %d Hello\r\nContent-Length: 0\r\n\r\n", greeting))
	}
}

// withoutGreetings also leaves out what a slow machine dropped.
func (m *memory) withoutGreetings() *memory {
	m.records = slices.DeleteFunc(m.records,
		func(r results.Record) bool { return r.Status == greeting || r.Outcome == results.Dropped })
	return m
}

func converse(c net.Conn, respond func(net.Conn, *http.Request) bool) {
	defer c.Close()
	for reader := bufio.NewReader(c); ; {
		r, err := http.ReadRequest(reader)
		if err != nil {
			return
		}
		if _, err := io.Copy(io.Discard, r.Body); err != nil || !respond(c, r) {
			return
		}
	}
}

func say(c net.Conn, text string) bool {
	_, err := io.WriteString(c, text)
	return err == nil
}

// counter counts what servers see.
type counter struct {
	mu     sync.Mutex
	counts map[string]int
}

func (c *counter) add(key string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.counts == nil {
		c.counts = map[string]int{}
	}
	c.counts[key]++
	return c.counts[key]
}

// tally returns the number of keys, the sum of their counts, and the greatest.
func (c *counter) tally() (keys, sum, most int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, n := range c.counts {
		sum, most = sum+n, max(most, n)
	}
	return len(c.counts), sum, most
}

func (c *counter) of(key string) int {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.counts[key]
}

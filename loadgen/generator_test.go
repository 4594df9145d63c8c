package loadgen

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func TestNewExplainsBadConfigs(t *testing.T) {
	const u = "http://127.0.0.1/"
	table := [][]string{{"id"}, {"1"}, {"hunter2\n"}}
	for want, cfg := range map[string]Config{
		"no request":                   {},
		"http:// or https://":          {Requests: get("localhost:80/?key=hunter2")},
		"percent-encoded":              {Requests: get("http://user:hunter2/x@host/")},
		"bad port":                     {Requests: get("http://host:70000/")},
		"cannot stand in the URL's":    {Requests: get("http://{{seq}}.test/")},
		`t.txt:3: unknown placeholder`: {Requests: []Request{{URL: u + "{{sequence}}", Source: "t.txt:3"}}},
		"needs --csv":                  {Requests: get(u + "{{csv.id}}")},
		`no column "ID"`:               {Requests: get(u + "{{csv.ID}}"), Table: table},
		"no request uses --csv":        {Requests: get(u), Table: table},
		"row 3 of --csv":               {Requests: []Request{{URL: u, Header: http.Header{"X": {"{{csv.id}}"}}}}, Table: table},
		"value of header X":            {Requests: []Request{{URL: u, Header: http.Header{"X": {"hunter2\r\nY: 1"}}}}},
		"bad method":                   {Requests: []Request{{Method: "GET /", URL: u}}},
		"want auto, fast or vegeta":    {Requests: get(u), Engine: "quick"},
		"not support HTTP/2":           {Requests: get(u), Engine: Fast, HTTP2: true},
		"not support a proxy":          {Requests: get(u), Engine: Fast, Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "127.0.0.1"})},
		"--max-in-flight":              {Requests: get(u), MaxInFlight: 1 << 30},
		"shard 2 of 2":                 {Requests: get(u), Shard: 2, Shards: 2},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOtherBracesPass(t *testing.T) {
	for body, literal := range map[string]bool{`{"a":{"b":{}}} {{ 1 + 1 }} {{}}`: false, "{{name}} {{seq}}": true, "\xff{{name}}": false} {
		g := patient(t, Config{Requests: []Request{{URL: "http://127.0.0.1", Body: []byte(body)}}, Literal: literal})
		if got := g.requests[0].body.render(nil, &values{}); string(got) != body {
			t.Errorf("%q became %q", body, got)
		}
	}
}

func TestLabelsAreBoundedAndKeepNoSecret(t *testing.T) {
	endpoints := func(count int, path func(int) string) map[string]int {
		var cfg Config
		for i := range count {
			cfg.Requests = append(cfg.Requests, Request{URL: "http://127.0.0.1" + path(i)})
		}
		labels := map[string]int{}
		for _, request := range patient(t, cfg).requests {
			labels[request.endpoint]++
		}
		return labels
	}
	if got := endpoints(5000, func(i int) string { return fmt.Sprintf("/v2/orders/%d?key=%d", i, i) }); got["GET /v2/orders/{id}"] != 5000 {
		t.Errorf("orders became %v", got)
	}
	if got := endpoints(1, func(int) string { return "/internationalisation-settings/x9Fk2LmQ7pZr4TvB8nWc1" }); got["GET /internationalisation-settings/{id}"] != 1 {
		t.Errorf("a webhook became %v", got)
	}
	if got := endpoints(5000, func(i int) string { return "/" + string(rune(0x4e00+i)) }); len(got) != maxEndpoints+1 {
		t.Errorf("%d labels", len(got))
	}

	backends := newLabelSet(maxBackends)
	for i := range 10 * maxBackends {
		if label := backends.label(strconv.Itoa(i) + "\x1b[2J" + strings.Repeat("x", 1000)); len(label) > 2*maxLabel || strings.Contains(label, "\x1b") {
			t.Fatalf("got %q", label)
		}
	}
	if len(backends.labels) != maxBackends {
		t.Errorf("%d backends", len(backends.labels))
	}
}

func TestOnlyAFailedDialCanBlameTheGenerator(t *testing.T) {
	failure := func(errno syscall.Errno) error {
		return &net.OpError{Op: "dial", Err: os.NewSyscallError("connect", errno)}
	}
	for errno, want := range map[syscall.Errno]*shortage{syscall.EADDRNOTAVAIL: lackOfPorts, syscall.EMFILE: lackOfDescriptors, syscall.ECONNREFUSED: nil} {
		if got := shortageOf(dialError{failure(errno)}); got != want || shortageOf(failure(errno)) != nil {
			t.Errorf("%v: got %v, want %v", errno, got, want)
		}
	}
}

func TestLateArrivalsAreDroppedAndBlamedOnCPU(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		cfg.Requests = get(serve(t, answer).URL)
		g := patient(t, cfg)
		defer g.Close()
		g.maxLag = 1
		m := new(memory)
		ending, err := Run(t.Context(), g, &fixedPlan{{Rate: 1000, Duration: time.Minute}}, m)
		if !errors.Is(err, errHopeless) || ending.Reason != results.Aborted || !m.hasEvent("cpu") || m.count(results.Dropped) == 0 {
			t.Errorf("%+v, %v, events %v", ending, err, m.events)
		}
		m.wantSchedule(t, 0)
	})
}

type countingSink struct {
	memory
	count int
	gate  chan struct{}
}

func (c *countingSink) Record(results.Record) error { <-c.gate; c.count++; return nil }

func TestRecorderBoundsItsBacklogAndLosesNothing(t *testing.T) {
	sink := &countingSink{gate: make(chan struct{})}
	r := recorder{sink: sink}
	trouble, stop := r.start()
	added := 0
	for ; !r.overflowed() && added <= 2*maxBacklog; added++ {
		r.add(&results.Record{})
	}
	<-trouble
	close(sink.gate)
	if err := stop(); !errors.Is(err, errOverflow) || sink.count != added || added > maxBacklog+1 || added < maxBacklog/2 {
		t.Errorf("%d of %d records, %v", sink.count, added, err)
	}
}

func TestPoolStaysInsideTheServersIdleTimeout(t *testing.T) {
	p := newPool(&origin{g: new(Generator)}, Backend{})
	p.keepAlive, p.rate, p.size, p.survived = true, 10, 16, 1500*ms

	p.learnIdleTimeout(200 * ms) // a pod that went away
	if p.maxIdle != never || p.wanted() != 16 {
		t.Errorf("a restart left a limit of %v and %d connections", p.maxIdle, p.wanted())
	}
	p.learnIdleTimeout(2 * time.Second)
	if turn := time.Duration(float64(p.wanted()) / p.rate * 1e9); p.maxIdle >= 2*time.Second || turn >= p.maxIdle || turn == 0 {
		t.Errorf("a timeout of 2s left a limit of %v and a turn every %v", p.maxIdle, turn)
	}
}

func TestPoolOpensAheadOnlyWhereConnectingWouldShow(t *testing.T) {
	for _, c := range []struct {
		scheme        string
		dial, latency time.Duration
		ahead         bool
	}{
		{"http", ms / 2, 20 * ms, false},
		{"http", 30 * ms, 50 * ms, true},
		{"https", ms / 2, 20 * ms, true},
	} {
		p := newPool(&origin{g: new(Generator), scheme: c.scheme}, Backend{})
		p.keepAlive, p.size, p.dialTime, p.latency = true, 16, c.dial, c.latency
		idle := &conn{pool: p, users: 1, limit: 2} // in use, so that it is not examined
		p.all[idle] = struct{}{}
		p.queue.pushBack(idle)
		if p.short(0) != c.ahead || (p.take(0) != nil) != c.ahead {
			t.Errorf("%+v: opens ahead: %v", c, p.short(0))
		}
	}
}

func TestStageStartsWhenAsked(t *testing.T) {
	t.Parallel()
	g := patient(t, Config{Requests: get(serve(t, answer).URL)})
	defer g.Close()
	m := new(memory)
	if err := g.Begin(t.Context(), m); err != nil {
		t.Fatal(err)
	}
	stop := make(chan struct{})
	close(stop)
	if err := g.Send(t.Context(), results.Stage{Rate: 100, Start: time.Hour, Warmup: ms, Duration: ms}, stop); err != nil {
		t.Fatal(err)
	}
	if want := (results.Stage{Rate: 100, Start: time.Hour}); m.stages[0] != want || len(m.records) > 0 {
		t.Errorf("got %+v and %d records", m.stages, len(m.records))
	}
}

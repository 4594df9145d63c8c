package loadgen

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/flow"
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
		`no column "key"`:              {Requests: get(u + "{{csv.key}}"), Table: table},
		"no request uses --csv":        {Requests: get(u), Table: table},
		"row 3 of --csv":               {Requests: []Request{{URL: u, Header: http.Header{"X": {"{{csv.id}}"}}}}, Table: table},
		"value of header X":            {Requests: []Request{{URL: u, Header: http.Header{"X": {"hunter2\r\nY: 1"}}}}},
		"bad method":                   {Requests: []Request{{Method: "GET /", URL: u}}},
		"want auto, fast or vegeta":    {Requests: get(u), Engine: "quick"},
		"not support following":        {Requests: get(u), Engine: Fast, Redirects: 1},
		"not support a proxy": {Requests: get(u), Engine: Fast,
			Proxy: http.ProxyURL(&url.URL{Scheme: "http", Host: "127.0.0.1"})},
		"--max-in-flight": {Requests: get(u), MaxInFlight: 1 << 30},
		"shard 2 of 2":    {Requests: get(u), Shard: 2, Shards: 2},
	} {
		if _, err := New(cfg); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestOtherBracesPass(t *testing.T) {
	for body, literal := range map[string]bool{`{"a":{"b":{}}} {{ 1 + 1 }} {{}}`: false, "{{name}} {{seq}}": true,
		"\xff{{name}}": false} {
		g := patient(t, Config{Requests: []Request{{URL: "http://127.0.0.1", Body: []byte(body)}}, Literal: literal})
		if got := g.requests[0].Body.Render(nil, &flow.Values{}); string(got) != body {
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
			labels[request.Endpoint]++
		}
		return labels
	}
	if got := endpoints(5000, func(i int) string {
		return fmt.Sprintf("/v2/orders/%d?key=%d", i, i)
	}); got["GET /v2/orders/{id}"] != 5000 {
		t.Errorf("orders became %v", got)
	}
	if got := endpoints(1, func(int) string {
		return "/internationalisation-settings/x9Fk2LmQ7pZr4TvB8nWc1"
	}); got["GET /internationalisation-settings/{id}"] != 1 {
		t.Errorf("a webhook became %v", got)
	}
	const maxEndpoints = 100
	if got := endpoints(5000, func(i int) string { return "/" + string(rune(0x4e00+i)) }); len(got) != maxEndpoints+1 {
		t.Errorf("%d labels", len(got))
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
	trouble, stop := r.start(0)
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

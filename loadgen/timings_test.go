package loadgen

import (
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// timingSink counts successes, and adds up the timings of a run.
type timingSink struct {
	ok, timed int
	db        time.Duration
}

func (*timingSink) Begin(results.Header) error { return nil }
func (*timingSink) Stage(results.Stage) error  { return nil }
func (*timingSink) End(results.Ending) error   { return nil }

func (s *timingSink) Record(r results.Record) error {
	if r.Outcome == results.OK {
		s.ok++
	}
	return nil
}

func (s *timingSink) Event(e results.Event) error {
	if e.Timings != nil {
		s.timed, s.db = s.timed+e.Timings.Responses, s.db+e.Timings.Parts["db"]
	}
	return nil
}

func TestEveryEngineReadsServerTiming(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Add("Server-Timing", "miss")
		w.Header().Add("Server-Timing", "db;dur=2")
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	defer server.Close()
	for name, cfg := range map[string]Config{"fast": {Engine: Fast}, "HTTP/2": {HTTP2: true}, "vegeta": {Engine: Vegeta}} {
		cfg.Requests, cfg.Seed = []Request{{URL: server.URL}}, 1
		g, err := New(cfg)
		if err != nil {
			t.Fatal(err)
		}
		var sink timingSink
		if err = g.Begin(t.Context(), &sink); err == nil {
			err = g.Send(t.Context(), results.Stage{Rate: 100, Duration: 200 * time.Millisecond}, nil)
		}
		g.Close()
		if err != nil || sink.ok == 0 || sink.timed != sink.ok || sink.db != time.Duration(sink.ok)*2*time.Millisecond {
			t.Errorf("%s: got %+v and %v", name, sink, err)
		}
	}
}

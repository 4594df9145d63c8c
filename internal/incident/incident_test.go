package incident

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

const s = time.Second

// withEvents adds events at the end of a run.
type withEvents struct {
	*measure.Recorder
	events []results.Event
}

func (w withEvents) End(e results.Ending) error {
	for _, event := range w.events {
		_ = w.Event(event)
	}
	return w.Recorder.End(e)
}

// told describes the incidents of M/M/4 at 50 req/s, in stages that are measured from 0:04 to 0:44, 0:48 to 1:28, and so on.
func told(t *testing.T, stages int, events []results.Event, mishaps ...sim.Mishap) string {
	t.Helper()
	sweep := sim.Sweep{
		Service:  sim.Serve(sim.Hold(&sim.Pool{Size: 4}, sim.Call(sim.Exponential(20*time.Millisecond)))),
		Requests: 2000, Timeout: 8 * s, Seed: 1,
	}
	for range stages {
		sweep.Rates = append(sweep.Rates, 50)
	}
	recorder := new(measure.Recorder)
	if err := sweep.WriteWith(withEvents{recorder, events}, mishaps...); err != nil {
		t.Fatal(err)
	}
	var sentences []string
	for _, in := range Merged(Find(recorder.Summary())) {
		sentences = append(sentences, in.Sentences())
	}
	return strings.Join(sentences, " | ")
}

func TestIncidentsAreToldWithTheirSpans(t *testing.T) {
	fail := func(from, until time.Duration, status int) sim.Mishap {
		return sim.During(from, until, sim.Answering(status))
	}
	some := func(share float64, m sim.Mishap) sim.Mishap {
		return sim.Striking(share, rand.New(rand.NewPCG(1, 1)), m)
	}
	late := func(r *results.Record) { r.Sent, r.Finished = r.Sent+2*s, r.Finished+2*s }
	for name, c := range map[string]struct {
		stages  int
		events  []results.Event
		mishaps []sim.Mishap
		want    []string // none for no incident
	}{
		"sound": {1, nil, nil, nil},
		"outage": {1, nil, []sim.Mishap{fail(10*s, 14*s, 500)},
			[]string{"Every request failed from 0:10 to 0:14 (4 s), with status 500."}},
		"to the end": {1, nil, []sim.Mishap{fail(20*s, time.Hour, 0)},
			[]string{`Every request failed from 0:20 to the end (24 s), with "connection refused".`}},
		"three stages": {3, nil, []sim.Mishap{fail(30*s, 100*s, 503)}, []string{"Every request failed from 0:30 to 1:40 (70 s)"}},
		"two": {1, nil, []sim.Mishap{fail(10*s, 12*s, 500), fail(30*s, 35*s, 502)},
			[]string{"from 0:10 to 0:12", "from 0:30 to 0:35 (5 s), with status 502"}},
		"one pod": {1, nil, []sim.Mishap{some(0.33, fail(10*s, 20*s, 502))},
			[]string{"% of requests failed from 0:10 to 0:20"}},
		"amid errors": {1, nil, []sim.Mishap{some(0.03, sim.Answering(500)), fail(10*s, 14*s, 0)}, []string{"from 0:10 to 0:14"}},
		"stall":       {1, nil, []sim.Mishap{sim.Stalling(10*s, 15*s, 0.25)}, []string{"from 0:10 to 0:1"}},
		"timeouts":    {1, nil, []sim.Mishap{sim.Stalling(10*s, 22*s, 0.25)}, []string{`with "timeout"`}},
		"bad start":   {1, nil, []sim.Mishap{sim.During(0, 12*s, sim.Delaying(s/2))}, []string{"from 0:04 to 0:12"}},
		"token":       {1, nil, []sim.Mishap{fail(30*s, time.Hour, http.StatusUnauthorized)}, []string{"probably expired"}},
		"restart": {1, []results.Event{{At: 9 * s, Kind: results.Scaled, Pods: 2}, {At: 13 * s, Kind: results.Restarted}},
			[]sim.Mishap{fail(10*s, 14*s, 0)}, []string{"A container restarted at 0:13."}},
		"scaling": {1, []results.Event{{At: 9 * s, Kind: results.Scaled, Pods: 2}, {At: 40 * s, Kind: results.Restarted}},
			[]sim.Mishap{fail(10*s, 14*s, 0)}, []string{"went to 2 ready pods at 0:09."}},

		"steady errors":    {1, nil, []sim.Mishap{some(0.1, sim.Answering(500))}, nil},
		"a rate limit":     {1, nil, []sim.Mishap{some(0.3, fail(20*s, time.Hour, http.StatusTooManyRequests))}, nil},
		"a late generator": {1, nil, []sim.Mishap{sim.During(10*s, 13*s, late)}, nil},
		"a pause each stage": {3, nil, []sim.Mishap{sim.Stalling(10*s, 12*s, 0.25), sim.Stalling(60*s, 62*s, 0.25),
			sim.Stalling(110*s, 112*s, 0.25)}, nil},
	} {
		got := told(t, c.stages, c.events, c.mishaps...)
		parts := strings.Split(got, " | ")
		if got == "" {
			parts = nil
		}
		if len(parts) != len(c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
			continue
		}
		for i, want := range c.want {
			if !strings.Contains(parts[i], want) {
				t.Errorf("%s: got %q, want %q", name, parts[i], want)
			}
		}
	}
}

func TestSheddingAndOverloadAreNoIncidents(t *testing.T) {
	for _, limit := range []int{0, 4, 20, 200} {
		for seed := range uint64(5) {
			system := queue.System{Workers: 4, Service: queue.Service(0.02, 1), Limit: limit}
			sweep := synth.Sweep{System: system, Rates: []float64{160, 190, 220, 300}, Requests: 3000, Timeout: 2 * s, Seed: seed}
			recorder := new(measure.Recorder)
			if err := sweep.Write(recorder); err != nil {
				t.Fatal(err)
			}
			for _, in := range Find(recorder.Summary()) {
				t.Errorf("a limit of %d, seed %d, stage %d: %s", limit, seed, in.Stage, in.Sentences())
			}
		}
	}
}

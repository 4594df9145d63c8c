package verdict

import (
	"encoding/json"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// mm4 has a capacity of 200 req/s. Its p95 is 60 ms at 40 req/s, 64 ms at 100
// and 172 ms at 180.
var mm4 = queue.System{Workers: 4, Service: queue.Service(0.02, 1)}

// scenario is a simulated run. Its zero value is mm4 at 40 and 100 req/s.
type scenario struct {
	synth.Sweep
	each   func(i int, r *results.Record)
	header func(*results.Header)
	stage  func(*results.Stage)
	event  *results.Event
	ending results.EndReason
}

// editor applies a scenario's changes on the way to a Recorder.
type editor struct {
	*measure.Recorder
	scenario scenario
}

func (e editor) Begin(h results.Header) error {
	if e.scenario.header != nil {
		e.scenario.header(&h)
	}
	return e.Recorder.Begin(h)
}

func (e editor) Stage(st results.Stage) error {
	if e.scenario.stage != nil {
		e.scenario.stage(&st)
	}
	return e.Recorder.Stage(st)
}

func (e editor) End(ending results.Ending) error {
	if e.scenario.event != nil {
		_ = e.Event(*e.scenario.event)
	}
	if e.scenario.ending != "" {
		ending.Reason = e.scenario.ending
	}
	return e.Recorder.End(ending)
}

func (s scenario) summary(t testing.TB, focus ...string) *measure.Summary {
	t.Helper()
	if s.System.Workers == 0 {
		s.System = mm4
	}
	if s.Rates == nil {
		s.Rates = []float64{40, 100}
	}
	if s.Requests == 0 {
		s.Requests = 2000
	}
	if s.each != nil {
		s.Alter = func(_ results.Stage, records []results.Record) {
			for i := range records {
				s.each(i, &records[i])
			}
		}
	}
	recorder := measure.New(measure.Options{Focus: focus})
	if err := s.Write(editor{recorder, s}); err != nil {
		t.Fatal(err)
	}
	return recorder.Summary()
}

func (s scenario) gate(t testing.TB, fitted *fit.Result, texts ...string) *Gate {
	t.Helper()
	slos, err := ParseSLOs(texts)
	if err != nil {
		t.Fatal(err)
	}
	g := Evaluate(slos, s.summary(t, Endpoints(slos)...), fitted)
	if _, err := json.Marshal(g); err != nil {
		t.Fatal(err)
	}
	return g
}

func at(rates ...float64) scenario { return scenario{Sweep: synth.Sweep{Rates: rates}} }

func everyNth(n int, change func(*results.Record)) scenario {
	return scenario{each: func(i int, r *results.Record) {
		if i%n == 0 {
			change(r)
		}
	}}
}

func failFast(r *results.Record) {
	r.Outcome, r.Status, r.Finished = results.BadStatus, http.StatusInternalServerError, r.Sent+time.Millisecond
}

func hang(r *results.Record) {
	r.Outcome, r.Status, r.Finished = results.TimedOut, 0, r.Sent+time.Second
}

func drop(r *results.Record) { r.Outcome, r.Status, r.Finished = results.Dropped, 0, r.Sent }

func withCaveats(c results.Caveats) scenario {
	return scenario{header: func(h *results.Header) { h.Caveats = c }}
}

func TestGate(t *testing.T) {
	slowEndpoint := everyNth(4, func(r *results.Record) { r.Endpoint, r.Finished = "POST /slow", r.Finished+time.Second })
	mostlyErrors := scenario{each: func(i int, r *results.Record) {
		if i%25 != 0 {
			failFast(r)
		}
	}}
	lateSender := everyNth(1, func(r *results.Record) { r.Sent, r.Finished = r.Sent+time.Second, r.Finished+time.Second })
	probing := func(probes int) scenario {
		s := at(240, 100)
		s.stage = func(st *results.Stage) { st.Probe = st.Index < probes }
		return s
	}
	unknownRates := scenario{stage: func(st *results.Stage) { st.Rate = 0 }}

	for name, c := range map[string]struct {
		run  scenario
		slos string
		want Outcome
		says string
	}{
		"well inside":            {scenario{}, "p95<200ms p99<1s mean<40ms max<2s errors<1%", Pass, "All 5 SLOs are met"},
		"well outside":           {scenario{}, "p95<30ms", Fail, "fails at 40 req/s"},
		"at the limit":           {at(100), "p95<64ms", Inconclusive, "undecided at 100 req/s"},
		"a failure outranks":     {scenario{}, "p99.99<1s mean<10ms", Fail, "mean<10ms fails"},
		"max is as observed":     {scenario{}, "max<50ms", Fail, "max is"},
		"too few for the tail":   {scenario{}, "p99.99<1s", Inconclusive, "--duration"},
		"too few for the errors": {scenario{}, "errors<0.1%", Inconclusive, "(--duration 45s)"},
		"no errors at all":       {scenario{}, "errors<=0%", Pass, "0% of"},
		"one error too many":     {everyNth(1000, failFast), "errors<=0%", Fail, "failed"},

		"past the knee":             {at(40, 100, 240), "p95<200ms", Fail, "It holds up to 100 req/s"},
		"up to a rate":              {at(40, 100, 240), "p95<200ms@100", Pass, "at 100 req/s"},
		"shown by a higher rate":    {scenario{}, "p95<200ms@70", Pass, "at 100 req/s"},
		"below every stage":         {scenario{}, "p95<200ms@10", Pass, "at 40 req/s"},
		"rate never reached":        {scenario{}, "p95<200ms@150", Inconclusive, "--rates 150"},
		"unreached and too few":     {scenario{}, "p99.99<1s@150", Inconclusive, "--rates 150"},
		"rate between two stages":   {at(100, 240), "p95<200ms@150", Inconclusive, "not tested at 150 req/s"},
		"counted rate is near":      {unknownRates, "p95<200ms@100", Pass, "is met"},
		"climbing inside the limit": {at(240), "p95<1m", Inconclusive, "no steady state"},

		"probes are not judged": {probing(1), "p95<200ms", Pass, "up to 100 req/s"},
		"nothing but probes":    {probing(2), "p95<200ms", Inconclusive, "before it held any rate"},

		"endpoint passes":       {slowEndpoint, "/:p95<200ms", Pass, "is met"},
		"endpoint fails":        {slowEndpoint, "/slow:p50<200ms", Fail, "/slow:p50<200ms fails"},
		"endpoint never tested": {slowEndpoint, "/slwo:p95<2s", Inconclusive, `"POST /slow"`},

		"fast errors do not flatter": {mostlyErrors, "p95<10ms", Fail, "fails"},
		"errors need their own SLO":  {everyNth(5, failFast), "p95<200ms", Inconclusive, "20% of requests failed"},
		"errors that are allowed":    {everyNth(5, failFast), "p95<200ms errors<30%", Pass, "met"},
		"nothing but errors":         {everyNth(1, failFast), "p95<200ms", Inconclusive, "no request succeeded"},
		"hung requests count":        {everyNth(10, hang), "p95<900ms", Fail, "p95 is 1 s"},
		"limit past the timeout":     {everyNth(10, hang), "p95<5s errors<20%", Inconclusive, "--timeout"},
		"max past the timeout":       {everyNth(1000, hang), "max<5s", Inconclusive, "--timeout"},

		"no samples": {everyNth(1, drop), "p95<1s", Inconclusive, "No request was measured"},
		"no stages": {scenario{Sweep: synth.Sweep{Rates: []float64{}}}, "errors<1%", Inconclusive,
			"No request was measured"},
		"drops":                 {everyNth(500, drop), "p95<1s", Inconclusive, "--max-in-flight"},
		"fails despite drops":   {everyNth(500, drop), "p95<10ms", Fail, "fails"},
		"lag is not the server": {lateSender, "p95<200ms", Inconclusive, "sent requests late"},
		"nor is a little lag": {everyNth(10,
			func(r *results.Record) { r.Sent, r.Finished = r.Sent+time.Second/5, r.Finished+time.Second/5 }),
			"p95<150ms", Inconclusive, "own delay"},
		"lost shard": {scenario{event: &results.Event{Kind: results.FellShort, Message: "Shard 1 was lost."}},
			"p95<1s", Inconclusive, "Shard 1"},
		"interrupted": {scenario{ending: results.Interrupted}, "p95<1s", Inconclusive, "interrupted"},
		"login page": {everyNth(1, func(r *results.Record) {
			r.Outcome, r.Status = results.BadStatus, http.StatusFound
		}), "p95<1s", Inconclusive, "redirects"},
		"failures left out": {withCaveats(results.Caveats{OmitsFailures: true}), "errors<1%", Inconclusive, "leaves out"},
		"closed loop":       {withCaveats(results.Caveats{ClosedLoop: true}), "p95<1s@100", Inconclusive, "Closed-loop"},
		"sampled":           {withCaveats(results.Caveats{Sampled: true}), "p95<1s@100", Inconclusive, "sample"},
		"coarse latencies":  {withCaveats(results.Caveats{LatencyStep: time.Second}), "p95<200ms", Inconclusive, "rounded"},
	} {
		t.Run(name, func(t *testing.T) {
			g := c.run.gate(t, nil, strings.Fields(c.slos)...)
			t.Log(g.Message, g.Highest.Message)
			if g.Verdict != c.want || !strings.Contains(g.Message, c.says) {
				t.Errorf("%s, want %s saying %q", g.Verdict, c.want, c.says)
			}
		})
	}
	if Evaluate(nil, scenario{}.summary(t), nil) != nil {
		t.Error("there is a gate without SLOs")
	}
}

func TestNextStageStandsInForAnUntestedRate(t *testing.T) {
	for slo, want := range map[string][3]bool{
		"p95<200ms@70": {false, false, true}, "p95<200ms@150": {true, false, false},
		"p95<200ms@100": {}, "p95<200ms@300": {}, "p95<200ms": {},
	} {
		for i, s := range at(240, 40, 100).gate(t, nil, slo).Checks[0].Stages {
			if s.StandsIn != want[i] {
				t.Errorf("%s: the stage at %v stands in: %v", slo, s.Rate, s.StandsIn)
			}
		}
	}
}

func TestShortStagePassesOnTheStrengthOfABusierOne(t *testing.T) {
	gate := func(short int, slow time.Duration) Outcome {
		run := scenario{stage: func(st *results.Stage) {
			if st.Index == short {
				st.Warmup, st.Duration = st.Warmup+st.Duration*49/50, st.Duration/50
			}
		}, each: func(_ int, r *results.Record) {
			if r.Stage == short && r.Scheduled%10_000 == 0 {
				r.Finished += slow
			}
		}}
		return run.gate(t, nil, "p99<300ms").Verdict
	}
	if low, high, slow := gate(0, 0), gate(1, 0), gate(0, time.Second); low != Pass || high != Inconclusive || slow == Pass {
		t.Errorf("a short low stage gives %s, a short top stage %s, and a short slow stage %s", low, high, slow)
	}
}

func TestAdvisedLengthUsuallySettlesTheCheck(t *testing.T) {
	var undecided, settled int
	for seed := range uint64(40) {
		run := scenario{Sweep: synth.Sweep{Rates: []float64{100}, Requests: 500, Seed: seed}}
		if s := run.gate(t, nil, "p95<75ms").Checks[0].Stages[0]; s.Needs.Known() && s.Needs < 600_000 {
			undecided++
			run.Requests, run.Seed = int(s.Needs/10), seed+1000
			if run.gate(t, nil, "p95<75ms").Verdict == Pass {
				settled++
			}
		}
	}
	t.Logf("%d of %d settled", settled, undecided)
	if undecided < 10 || settled < undecided*2/3 {
		t.Errorf("%d of %d undecided runs were settled", settled, undecided)
	}
}

func TestStageAboveFittedCapacityCannotPass(t *testing.T) {
	fitted := &fit.Result{Queue: fit.Queue{Capacity: stat.Interval{Value: 80, Low: 75, High: 85}}}
	if g := (scenario{}).gate(t, fitted, "p95<1s"); g.Verdict != Inconclusive || g.Highest.Measured != 40 {
		t.Errorf("%s, up to %v: %s", g.Verdict, g.Highest.Measured, g.Message)
	}
}

func modelOf(system queue.System, top float64) *fit.Result {
	model := &fit.Model{System: system, TopRate: top}
	for _, factor := range []float64{1.01, 0.98, 1.02, 0.99} {
		draw := system
		draw.Service = queue.Service(system.Service.Mean()*factor, 1)
		model.Draws = append(model.Draws, draw)
	}
	return &fit.Result{Model: model}
}

func TestHighestRate(t *testing.T) {
	// In M/M/1 the response time is exponential, with rate μ − λ.
	mm1 := queue.System{Workers: 1, Service: queue.Service(0.01, 1)}
	run := scenario{Sweep: synth.Sweep{System: mm1, Rates: []float64{30, 50, 130}}}
	want := func(mu float64) stat.Number { return stat.Number(mu - math.Log(20)/0.1) }
	h := run.gate(t, modelOf(mm1, 50), "p95<100ms@50", "mean<15ms@10", "errors<1%").Highest
	t.Log(h.Message)
	for what, pair := range map[string][2]stat.Number{
		"measured": {h.Measured, 50}, "required": {h.Required, 50}, "forecast": {h.Forecast, want(100)},
		"low": {h.ForecastRange[0], want(100 / 1.02)}, "high": {h.ForecastRange[1], want(100 / 0.98)},
		"headroom": {50 * h.Headroom, want(100) - 50},
	} {
		if !(math.Abs(float64(pair[0]-pair[1])) < 0.25) {
			t.Errorf("%s = %v, want %v", what, pair[0], pair[1])
		}
	}

	fast := queue.System{Workers: 8, Service: queue.Service(0.01, 1)}
	for says, h := range map[string]Highest{
		"disagrees":        run.gate(t, modelOf(fast, 50), "p95<100ms").Highest,
		"does not predict": run.gate(t, modelOf(mm1, 50), "max<1s").Highest,
		"even an idle":     run.gate(t, modelOf(mm1, 50), "p95<1ms").Highest,
	} {
		if h.Forecast.Known() || !strings.Contains(h.Message, says) {
			t.Errorf("forecast %v: %s; want none, saying %q", h.Forecast, h.Message, says)
		}
	}
}

func TestHighestRateOfAServiceThatShedsLoad(t *testing.T) {
	// M/M/1/1 turns away λ/(λ + μ) of its requests: a fifth at 25 req/s.
	loss := queue.System{Workers: 1, Limit: 1, Service: queue.Service(0.01, 1)}
	h := scenario{Sweep: synth.Sweep{System: loss, Rates: []float64{10, 60}}}.gate(t, modelOf(loss, 60), "errors<20%").Highest
	if h.Measured != 10 || !(math.Abs(float64(h.Forecast)-25) < 1) {
		t.Errorf("measured %v and forecast %v, want 10 and 25", h.Measured, h.Forecast)
	}
	// Its latency is the same at any rate, but p80 leaves room for only that fifth.
	h = scenario{Sweep: synth.Sweep{System: loss, Rates: []float64{10, 60}}}.gate(t, modelOf(loss, 60), "p80<1s").Highest
	if h.Measured != 10 || !(math.Abs(float64(h.Forecast)-25) < 1) {
		t.Errorf("by latency alone, measured %v and forecast %v, want 10 and 25", h.Measured, h.Forecast)
	}
}

package fit_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/results"
)

// oddTrace is a run that no queue would produce.
func oddTrace(t *testing.T, rng *rand.Rand) *fit.Trace {
	t.Helper()
	pick := func(choices ...float64) float64 { return choices[rng.IntN(len(choices))] }
	shapes := []func() float64{
		func() float64 { return 0 }, func() float64 { return 1 }, rng.ExpFloat64, rng.Float64,
		func() float64 { return math.Pow(rng.Float64()+1e-4, -1.5) }, func() float64 { return float64(rng.IntN(2) * 30) },
	}
	var trace fit.Trace
	must(t, trace.Begin(results.Header{Timeout: time.Duration(pick(0, 1e6, 3e10))}))
	now := 0.0
	for index := range 1 + rng.IntN(3) {
		gap, latency, failing := shapes[rng.IntN(len(shapes))], shapes[rng.IntN(len(shapes))], pick(0, 0, 0.05, 0.6, 1)
		gapUnit, latencyUnit, pods := pick(1e3, 1e6, 1e8), pick(1e3, 1e6, 1e8), int(pick(0, 0, 3, 100))
		must(t, trace.Stage(results.Stage{Index: index, Start: time.Duration(now),
			Duration: time.Duration(pick(0, 1e9)), Probe: rng.IntN(8) == 0}))
		for range int(pick(0, 1, 30, 250, 900)) {
			now += gap() * gapUnit
			r := results.Record{Stage: index, Scheduled: time.Duration(now), Sent: time.Duration(now),
				Finished: time.Duration(now + latency()*latencyUnit), Status: 200}
			if rng.Float64() < failing {
				r.Outcome, r.Status = results.Outcome(1+rng.IntN(6)), int(pick(0, 429, 500, 503, 504))
			}
			if pods > 0 {
				r.Backend = string(rune('a' + rng.IntN(pods)))
			}
			must(t, trace.Record(r))
		}
		if rng.IntN(6) == 0 {
			must(t, trace.Event(results.Event{At: time.Duration(now * rng.Float64()), Kind: results.Scaled, Pods: rng.IntN(4)}))
		}
	}
	if rng.IntN(4) > 0 {
		must(t, trace.End(results.Ending{Reason: results.Completed}))
	}
	return &trace
}

func FuzzFitOfAnyTraceIsCoherent(f *testing.F) {
	for seed := range uint64(60) {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, seed uint64) {
		rng := rand.New(rand.NewPCG(seed, 0))
		trace := oddTrace(t, rng)
		known := []fit.Options{{}, {}, {}, {Servers: 1}, {Servers: 6, Pods: 3}, {Pods: 2}, {Servers: 5000}}[rng.IntN(7)]
		r := trace.Fit(known)
		if (r.Diagnosis.Cause == "") && r.Doubt == nil {
			t.Error("neither a cause nor a doubt")
		}
		if r.Doubt != nil && strings.Contains(r.Doubt.Reason, "a bug") {
			t.Error(r.Doubt.Reason)
		}
		for _, i := range []fit.Interval{r.Queue.Mu, r.Queue.Capacity, r.Queue.Delay, r.Queue.ServiceCV2} {
			if i.Low > i.Value || i.Value > i.High || i.Low < 0 || math.IsInf(i.Value, 0) {
				t.Errorf("queue %+v", r.Queue)
			}
		}
		if m := r.Model; m != nil && !(m.System.Capacity() > 0 && m.TopRate > 0 && !math.IsInf(m.System.Capacity(), 0)) {
			t.Errorf("model %s has capacity %g and top rate %g", m.Name, m.System.Capacity(), m.TopRate)
		}
	})
}

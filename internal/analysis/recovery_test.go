package analysis

import (
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// fourWorkers has a capacity of 200 req/s.
func fourWorkers(work func(time.Duration) sim.Time, seed uint64) sim.Sweep {
	service := sim.Serve(sim.Hold(&sim.Pool{Size: 4}, sim.Call(work(20*time.Millisecond))))
	return sim.Sweep{Service: service, Timeout: 30 * time.Second, Seed: seed}
}

// spike leaves a backlog of about (300 − 200) × 10 at 30 s.
func spike(after time.Duration) []results.Stage {
	return []results.Stage{{Rate: 100, Duration: 20 * time.Second}, {Rate: 300, Duration: 10 * time.Second},
		{Rate: 100, Duration: after}}
}

func observedRecovery(t *testing.T, sweep sim.Sweep, stages []results.Stage, alter func(*results.Record)) Recovery {
	t.Helper()
	var recorder measure.Recorder
	if err := sweep.WriteContinuous(&recorder, stages, alter); err != nil {
		t.Fatal(err)
	}
	found := newRecoveries(recorder.Summary(), nil)
	if len(found) != 1 {
		t.Fatalf("recoveries: %+v", found)
	}
	return found[0]
}

func reportOfSeries(t *testing.T, stages []results.Stage, slos ...string) *Report {
	t.Helper()
	var options Options
	for _, text := range slos {
		slo, err := verdict.ParseSLO(text)
		if err != nil {
			t.Fatal(err)
		}
		options.SLOs = append(options.SLOs, slo)
	}
	a := New(options)
	if err := fourWorkers(sim.Exponential, 1).WriteContinuous(a, stages, nil); err != nil {
		t.Fatal(err)
	}
	return a.Report()
}

func TestRecoveryIsBacklogOverSpareCapacity(t *testing.T) {
	for _, work := range []func(time.Duration) sim.Time{sim.Constant, sim.Exponential} {
		var ratio, backlog stat.Moments
		for seed := range uint64(20) {
			r := observedRecovery(t, fourWorkers(work, seed), spike(30*time.Second), nil)
			ratio.Add(float64(r.Time) / 1000 / (float64(r.Backlog) / (200 - 100)))
			backlog.Add(float64(r.Backlog))
		}
		if math.Abs(ratio.Mean()-1) > 0.03 || math.Abs(backlog.Mean()/1000-1) > 0.05 {
			t.Errorf("recovery took %.3f of the closed form, from a backlog of %.0f", ratio.Mean(), backlog.Mean())
		}
	}
}

func TestAServiceThatFailsQuicklyHasNotRecovered(t *testing.T) {
	downUntil := func(back time.Duration) func(*results.Record) {
		return func(r *results.Record) {
			const crash = 29 * time.Second
			if r.Finished > crash && r.Sent < back {
				r.Outcome, r.Status, r.Finished = results.BadStatus, http.StatusBadGateway, max(r.Sent, crash)
			}
		}
	}
	sweep := fourWorkers(sim.Exponential, 1)
	if r := observedRecovery(t, sweep, spike(30*time.Second), downUntil(50*time.Second)); math.Abs(float64(r.Time)-20_000) > 300 {
		t.Errorf("back 20 s after the spike: %+v", r)
	}
	if r := observedRecovery(t, sweep, spike(30*time.Second), downUntil(time.Hour)); r.Recovered {
		t.Errorf("never back: %+v", r)
	}
}

func TestRecoveryThatOutlastsTheLoadIsUnknown(t *testing.T) {
	// The backlog is gone 7 s after the spike, but only because the load ended at 4 s.
	if r := observedRecovery(t, fourWorkers(sim.Exponential, 1), spike(4*time.Second), nil); r.Recovered ||
		r.Time.Known() || r.Watched != 4000 {
		t.Errorf("%+v", r)
	}
}

func TestTheModelPredictsRecovery(t *testing.T) {
	r := reportOfSeries(t, spike(30*time.Second))
	c := r.Recoveries[0]
	if math.Abs(float64(c.Predicted)/10_000-1) > 0.15 || c.Time < c.PredictedRange[0] || c.Time > c.PredictedRange[1] {
		t.Errorf("want about 10 s, within the range: %+v", c)
	}
	if after := r.Stages[2]; after.Steady || after.Departs != nil || !strings.Contains(r.Headline, "recovered") {
		t.Errorf("%s\nthe stage after the spike: %+v", r.Headline, after)
	}
}

func TestSLOsJudgeARampAsAWhole(t *testing.T) {
	r := reportOfSeries(t, []results.Stage{{Rate: 50, Duration: time.Minute}, {Rate: 110, Rise: 120, Duration: time.Minute}},
		"p95<1s", "p95<1s@50", "p95<1s@100", "max<1ms@170")
	for i, want := range []verdict.Outcome{verdict.Pass, verdict.Pass, verdict.Inconclusive, verdict.Fail} {
		if c := r.SLO.Checks[i]; c.Verdict != want || strings.Contains(c.Message, "at 170") || strings.Contains(c.Message, "110") {
			t.Errorf("want %s: %s", want, c.Message)
		}
	}
	if ramp := r.Stages[1]; ramp.Departs != nil || *ramp.Ramp != (Range{50, 170}) {
		t.Errorf("%+v", ramp)
	}
	if r := reportOfSeries(t, []results.Stage{{Rate: 150, Rise: 200, Duration: time.Minute}},
		"p95<200ms"); r.SLO.Verdict != verdict.Fail ||
		r.SLO.Highest.Measured.Known() || !strings.Contains(r.SLO.Message, "50..250 req/s") {
		t.Errorf("%+v", r.SLO)
	}
}

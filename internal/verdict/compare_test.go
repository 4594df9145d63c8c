package verdict

import (
	"encoding/json"
	"math"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

func within(value, share float64) stat.Interval {
	return stat.Interval{Value: value, Low: value * (1 - share), High: value * (1 + share)}
}

// knownFit stands in for a fit that found the truth to within 2%, so that these
// tests judge the comparison alone. The studies run it on real fits.
func knownFit(system queue.System, top float64) *fit.Result {
	f := modelOf(system, top)
	f.Queue = fit.Queue{
		Mu: within(1/system.Service.Mean(), 0.02), Servers: system.Workers, MinServers: system.Workers, MaxServers: system.Workers,
		Capacity: within(system.Capacity(), 0.02), ServiceCV2: within(1, 0.1), Delay: within(system.Delay, 0.02),
	}
	return f
}

func (s scenario) unfitted(t testing.TB, name string, seed uint64) Run {
	t.Helper()
	s.Seed = seed
	return Run{Name: name, Summary: s.summary(t)}
}

func (s scenario) fitted(t testing.TB, name string, seed uint64) Run {
	t.Helper()
	if s.System.Workers == 0 {
		s.System = mm4
	}
	run := s.unfitted(t, name, seed)
	run.Fit = knownFit(s.System, run.Summary.Stages[len(run.Summary.Stages)-1].Rate)
	return run
}

func serving(workers int, mean, delay float64, rates ...float64) scenario {
	return scenario{Sweep: synth.Sweep{System: queue.System{Workers: workers, Service: queue.Service(mean, 1),
		Delay: delay}, Rates: rates}}
}

func onPods(pods int, image string) scenario {
	return scenario{header: func(h *results.Header) { h.Workload = &results.Workload{Pods: pods, Images: []string{image}} }}
}

// text is everything that a candidate's verdict says.
func (c Candidate) text() string {
	parts := append([]string{c.Message}, c.Changes...)
	for _, w := range c.Warnings {
		parts = append(parts, w.Code)
	}
	return strings.Join(parts, " | ")
}

func TestLatencyOfAStageThatOnlyFailedIsNotCompared(t *testing.T) {
	sound := scenario{}.unfitted(t, "sound", 1)
	broken := scenario{each: func(_ int, r *results.Record) {
		if r.Stage == 1 {
			failFast(r)
		}
	}}.unfitted(t, "broken", 1)
	if mended := Compare([]Run{broken}, []Run{sound}, 0.05); mended.Verdict != Pass {
		t.Errorf("serving what had failed fast gave %s", mended.Message)
	}
	worse := Compare([]Run{sound}, []Run{broken}, 0.05).Candidates[0]
	if worse.Verdict != Fail || slices.ContainsFunc(worse.Differences, func(d Difference) bool { return d.Direction == Better }) {
		t.Errorf("failing fast gave %s: %+v", worse.Verdict, worse.Differences)
	}
}

func TestUnseenTailCancelsOnlyBetweenLikeRuns(t *testing.T) {
	// skewed is a run whose service may, for all it saw, be 15% slower.
	skewed := func(mean float64, requests int, seed uint64) Run {
		s := serving(4, mean, 0, 50)
		s.Requests = requests
		run := s.fitted(t, "run", seed)
		run.Fit.Queue.Mu.Low = run.Fit.Queue.Mu.Value / 1.15
		return run
	}
	unsure, heavy := skewed(0.02, 10_000, 1), skewed(0.022, 10_000, 2)
	unsure.Fit.Queue.MaxServers, heavy.Fit.Queue.ServiceCV2.Value = 8, 50
	slower := skewed(0.022, 10_000, 2)
	for name, c := range map[string]struct {
		base, candidate Run
		want            Direction
	}{
		"equal lengths":    {skewed(0.02, 10_000, 1), slower, Worse},
		"a shorter base":   {skewed(0.02, 2000, 1), slower, Noise},
		"workers in doubt": {unsure, slower, Noise},
		"a few freaks":     {skewed(0.02, 10_000, 1), heavy, Noise},
	} {
		rows := Compare([]Run{c.base}, []Run{c.candidate}, 0.05).Candidates[0].Differences
		got := rows[slices.IndexFunc(rows, func(d Difference) bool { return d.Metric == "unloaded_latency" })]
		if got.Direction != c.want {
			t.Errorf("%s: %s (%s), want %s", name, got.Direction, got.IntervalText(), c.want)
		}
	}
}

func TestCompare(t *testing.T) {
	usual, few := scenario{}, scenario{Sweep: synth.Sweep{Requests: 40}}
	collapse := everyNth(2, hang)
	collapse.ending = results.Collapsed
	closedLoop := withCaveats(results.Caveats{ClosedLoop: true})
	errorsAt := func(rates ...float64) scenario {
		s := everyNth(20, failFast)
		s.Rates = rates
		return s
	}
	freeze := scenario{each: func(_ int, r *results.Record) {
		if from := 20 * time.Second; r.Sent > from && r.Sent < from+time.Second {
			r.Finished += 5 * time.Second
		}
	}}

	for name, c := range map[string]struct {
		base, candidate scenario
		fitted          bool
		want            Outcome
		says            string
	}{
		"same":             {usual, usual, true, Pass, "No regression"},
		"faster":           {usual, serving(4, 0.015, 0), true, Pass, "Faster service"},
		"within tolerance": {usual, serving(4, 0.0208, 0), true, Pass, "No regression"},
		"slower": {usual, serving(4, 0.022, 0), true, Fail,
			"Slower service: service time rose from 20 ms to 22 ms (+10%)"},
		"a worker lost": {usual, serving(3, 0.02, 0), true, Fail, "Fewer workers: workers fell from 4 to 3"},
		"further away":  {usual, serving(4, 0.02, 0.01), true, Fail, "More network delay"},
		"overloaded":    {usual, serving(1, 0.02, 0), false, Fail, "p95 at 100 req/s rose"},
		"errors":        {usual, everyNth(50, failFast), false, Fail, "Errors at"},
		"collapse":      {usual, collapse, false, Fail, "Errors at"},

		"same at other rates":    {usual, at(60, 130), true, Pass, "stages-unmatched"},
		"slower at other rates":  {usual, serving(4, 0.024, 0, 60, 130), true, Fail, "by the models"},
		"other rates, no models": {usual, at(60, 130), false, Inconclusive, "share no rate"},
		"errors at a lower rate": {usual, errorsAt(70), false, Fail, "Errors at 70 req/s"},
		"errors at a new height": {usual, errorsAt(140), true, Inconclusive, "never reached"},

		"a busier generator": {usual, everyNth(1, func(r *results.Record) {
			r.Sent, r.Finished = r.Sent+7*time.Millisecond, r.Finished+7*time.Millisecond
		}),
			true, Pass, "No regression"},

		"too few requests": {few, few, false, Inconclusive, "too few requests"},
		"one long freeze":  {usual, freeze, false, Fail, "from 0:20 to 0:21"},
		"drops":            {usual, everyNth(100, drop), true, Inconclusive, "new: The generator fell short"},
		"interrupted":      {usual, scenario{ending: results.Interrupted}, true, Inconclusive, "interrupted"},
		"base all errors":  {everyNth(1, failFast), usual, false, Inconclusive, "nothing to compare with"},
		"base logged out": {everyNth(1, func(r *results.Record) { failFast(r); r.Status = http.StatusUnauthorized }),
			usual, false, Inconclusive, "old: "},
		"one closed loop": {closedLoop, usual, false, Inconclusive, "closed-loop"},

		"other endpoints": {usual, everyNth(2, func(r *results.Record) { r.Endpoint = "GET /b" }), true, Pass,
			"endpoints-differ"},
		"new image": {onPods(4, "shop:1"), onPods(4, "shop:2"), true, Pass, "Images changed from shop:1 to shop:2"},
		"more pods hide loss": {onPods(2, "shop"), onPods(4, "shop"), true, Fail,
			"Capacity per pod fell from 100 req/s to 50 req/s"},
	} {
		t.Run(name, func(t *testing.T) {
			run := scenario.unfitted
			if c.fitted {
				run = scenario.fitted
			}
			got := Compare([]Run{run(c.base, t, "old", 1)}, []Run{run(c.candidate, t, "new", 2)}, 0.05)
			text := got.Candidates[0].text()
			t.Log(text)
			if got.Verdict != c.want || !strings.Contains(text, c.says) {
				t.Errorf("%s, want %s saying %q", got.Verdict, c.want, c.says)
			}
			if _, err := json.Marshal(got); err != nil {
				t.Error(err)
			}
			for _, d := range got.Candidates[0].Differences {
				if !(d.Interval[0] <= d.Change && d.Change <= d.Interval[1]) ||
					(d.ChangeText() == "~") != (d.Interval[0] <= 0 && d.Interval[1] >= 0) {
					t.Errorf("%s: %s, %s", d.sentence(), d.ChangeText(), d.IntervalText())
				}
			}
		})
	}
}

func TestToleranceDecidesWhatCounts(t *testing.T) {
	base, slower := scenario{}.fitted(t, "old", 1), serving(4, 0.024, 0).fitted(t, "new", 2)
	if strict, lax := Compare([]Run{base}, []Run{slower}, 0.05), Compare([]Run{base}, []Run{slower},
		1); strict.Verdict != Fail || lax.Verdict != Pass {
		t.Errorf("20%% slower gives %s at 5%% and %s at 100%%", strict.Verdict, lax.Verdict)
	}
}

func TestDoubtfulFitNeitherConvictsNorClears(t *testing.T) {
	slower := serving(4, 0.0215, 0).fitted(t, "new", 2)
	slower.Fit.Diagnosis.Cause = fit.Unexplained
	if c := Compare([]Run{scenario{}.fitted(t, "old", 1)}, []Run{slower}, 0.05); c.Verdict != Inconclusive ||
		!strings.Contains(c.Message, "no one queue explains") ||
		len(c.Candidates[0].Changes) > 0 {
		t.Errorf("%s: %s", c.Verdict, c.Message)
	}
}

func TestWorstCandidateDecides(t *testing.T) {
	candidates := []Run{scenario{}.fitted(t, "same", 2), serving(3, 0.02, 0).fitted(t, "worse", 3),
		everyNth(9, drop).fitted(t, "short", 4)}
	c := Compare([]Run{scenario{}.fitted(t, "old", 1)}, candidates, 0.05)
	got := []Outcome{c.Verdict, c.Candidates[0].Verdict, c.Candidates[1].Verdict, c.Candidates[2].Verdict}
	if !slices.Equal(got, []Outcome{Fail, Pass, Fail, Inconclusive}) || !strings.Contains(c.Message, "worse is worse than old") {
		t.Errorf("%v: %s", got, c.Message)
	}
}

func TestNearbyRatesAreNotARegression(t *testing.T) {
	// From 75% load to 82%, the mean latency of M/M/4 rises by a quarter.
	long := func(rate float64) scenario {
		return scenario{Sweep: synth.Sweep{Rates: []float64{rate}, Requests: 200_000}}
	}
	base, candidate := long(150).fitted(t, "old", 1), long(164).fitted(t, "new", 2)
	corrected := Compare([]Run{base}, []Run{candidate}, 0.05).Candidates[0]
	mean := corrected.Differences[0]
	if corrected.Verdict != Pass || mean.Candidate < 1.15*mean.Base || math.Abs(float64(mean.Change)) > 0.08 ||
		!strings.Contains(corrected.text(), "rates-differ") {
		t.Errorf("%s; %s", corrected.text(), mean.sentence())
	}
	base.Fit = nil
	if widened := Compare([]Run{base}, []Run{candidate}, 0.05); widened.Verdict == Fail {
		t.Errorf("without a model: %s", widened.Message)
	}
}

func TestClosedLoopsMatchByCallers(t *testing.T) {
	// Both runs keep two requests in flight, so the slower one sends fewer.
	run := func(mean float64, name string) Run {
		s := serving(64, mean, 0, 2/mean)
		s.header = func(h *results.Header) { h.Caveats.ClosedLoop = true }
		s.Requests = 20_000
		return s.unfitted(t, name, uint64(1000*mean))
	}
	if c := Compare([]Run{run(0.02, "old")}, []Run{run(0.04, "new")}, 0.05); c.Verdict != Fail {
		t.Error(c.Message)
	}
}

func TestNoiseIsSeldomARegressionAmongManyStagesAndCandidates(t *testing.T) {
	const trials = 40
	run, alarms := at(40, 80, 120, 150, 170), 0
	run.Requests = 1000
	for trial := range uint64(trials) {
		candidates := []Run{run.unfitted(t, "a", 4*trial+1), run.unfitted(t, "b", 4*trial+2), run.unfitted(t, "c", 4*trial+3)}
		if Compare([]Run{run.unfitted(t, "old", 4*trial)}, candidates, 0).Verdict == Fail {
			alarms++
		}
	}
	if alarms > trials/20 {
		t.Errorf("%d false alarms in %d comparisons", alarms, trials)
	}
}

func TestDifferenceOfSharesIsNewcombes(t *testing.T) {
	// Newcombe (1998), Statistics in Medicine 17, 873–890: 56/70 less 48/80,
	// from the Wilson interval of each.
	got := subtract(stat.Interval{Value: 0.6, Low: 0.4905, High: 0.7004}, stat.Interval{Value: 0.8, Low: 0.6918, High: 0.8770})
	if math.Abs(got.Low-0.0524) > 2e-4 || math.Abs(got.High-0.3339) > 2e-4 {
		t.Errorf("interval = %v, want 0.0524 to 0.3339", got)
	}
}

package calculator

import (
	"encoding/json"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/text"
)

var aMinute = Surge{Duration: time.Minute}

func question(lambda, mu float64, servers int) Question {
	return Question{Lambda: lambda, Mu: mu, Servers: servers, CV2: 1, Balancing: queue.Random, Surge: aMinute}
}

// sound checks what every answer must do.
func sound(t *testing.T, a Answer, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := json.Marshal(a); err != nil {
		t.Fatal(err)
	}
	if text := a.Brief().String(); a.Gist().Headline == "" || strings.Contains(text, "NaN") ||
		strings.Contains(text, "%!") || strings.Contains(text, "\x1b") {
		t.Errorf("the text is\n%s", text)
	}
}

func solve(t *testing.T, q Question) *Steady {
	t.Helper()
	a, err := Queue(q)
	sound(t, a, err)
	return a
}

func near(t *testing.T, what string, got *float64, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(figure(got)-want) <= tolerance*want) {
		t.Errorf("%s = %v, want %v", what, figure(got), want)
	}
}

func warned(a Answer, code string) bool {
	return slices.ContainsFunc(a.Gist().Warnings, func(w text.Warning) bool { return w.Code == code })
}

func TestExactQueue(t *testing.T) {
	pooled := question(100, 20, 6)
	pooled.Pods, pooled.Balancing = 3, queue.Shared
	for _, q := range []Question{question(100, 20, 6), pooled} {
		a := solve(t, q)
		near(t, "p_wait", a.PWait, 0.5875164505, 1e-9)
		near(t, "Lq", a.MeanQueueLength, 2.937582252, 1e-9)
		near(t, "p95", a.LatencyMS.P95, 212.3570817, 1e-9)
		near(t, "shortcut", a.ShortcutP95MS, 138, 0.002)
	}
}

func TestSeparatePods(t *testing.T) {
	q := question(100, 20, 10)
	q.Pods, q.States, q.Delay = 10, 3, 30*time.Millisecond
	a := solve(t, q)
	near(t, "mean", a.LatencyMS.Mean, 130, 1e-12)
	near(t, "waiting in all pods", a.MeanQueueLength, 5, 1e-12)
	near(t, "P(2)", &a.States[2], 0.125, 1e-12)
	if *a.Model != "10 × M/M/1, random" {
		t.Errorf("the model is %s", *a.Model)
	}
}

func TestLimitGivesASteadyStateInOverload(t *testing.T) {
	// Erlang's loss formula holds for any distribution of service times.
	for cv2, tolerance := range map[float64]float64{1: 1e-12, 0: 0.005} {
		q := question(30, 10, 1)
		q.Limit, q.CV2 = 1, cv2
		a := solve(t, q)
		near(t, "blocking", a.PBlock, 0.75, tolerance)
		near(t, "goodput", a.Goodput, 7.5, tolerance)
		near(t, "mean", a.LatencyMS.Mean, 100, tolerance)
	}
}

func TestMG1MeansAreExact(t *testing.T) {
	q := question(80, 100, 1)
	q.CV2 = 4
	a := solve(t, q)
	near(t, "Lq", a.MeanQueueLength, 8, 1e-12)
	near(t, "mean", a.LatencyMS.Mean, 110, 1e-12)
	if a.Method != "exact-means" || a.ShortcutP95MS != nil || !(*a.LatencyMS.P95 > 110) {
		t.Errorf("got\n%s", a.Brief())
	}
}

func TestOverloadHasNoSteadyFigures(t *testing.T) {
	for _, q := range []Question{question(250, 50, 4), question(200, 50, 4), question(0.3, 0.1, 3)} {
		a := solve(t, q)
		if *a.Stable || a.PWait != nil || a.MeanQueueLength != nil || a.LatencyMS != (Latency[*float64]{}) ||
			a.ShortcutP95MS != nil {
			t.Errorf("got\n%s", a.Brief())
		}
	}
	last := solve(t, question(250, 50, 4)).Overload.Moments[3]
	near(t, "backlog", &last.Backlog, 3000, 0.002)
	near(t, "latency", &last.LatencyMS, 15_000, 0.005)
	near(t, "recovery", last.RecoveryMS, 30_000, 0.002)
}

func TestContention(t *testing.T) {
	q := question(300, 50, 100)
	q.Law = queue.USL{Sigma: 0.04, Kappa: 0.0024}
	a := solve(t, q)
	near(t, "peak", a.Scaling.PeakConcurrency, 20, 1e-9)
	near(t, "capacity", a.Capacity, 1000/2.672, 1e-9)
	if !warned(a, "collapse") {
		t.Errorf("100 busy workers complete 174 a second, but there is no warning")
	}
}

func TestCollapseBelowThePeakHasNoSteadyState(t *testing.T) {
	// Throughput peaks at 65.4 a second, but is 640/22.39 with all 32 workers busy.
	q := question(60, 20, 32)
	q.Law = queue.USL{Sigma: 0.05, Kappa: 0.02}
	a := solve(t, q)
	if *a.Stable || a.LatencyMS.P95 != nil || a.MeanInSystem != nil || a.Goodput != nil ||
		!strings.Contains(a.Headline, "28.6 req/s") {
		t.Fatalf("want no steady state, got\n%s", a.Brief())
	}
	near(t, "growth", &a.Overload.Growth, 60-640/22.39, 1e-9)
}

func TestBadQuestions(t *testing.T) {
	for want, change := range map[string]func(*Question){
		"--lambda must":   func(q *Question) { q.Lambda = math.Inf(1) },
		"--mu must":       func(q *Question) { q.Mu = 0 },
		"either":          func(q *Question) { q.Workers = 2 },
		"at most 1,000,0": func(q *Question) { q.Servers = math.MaxInt },
		"does not divide": func(q *Question) { q.Pods = 3 },
		"at least 4":      func(q *Question) { q.Limit = 3 },
		"--cv2":           func(q *Question) { q.CV2 = math.NaN() },
		"--sigma":         func(q *Question) { q.Law.Sigma = 2 },
		"--states needs":  func(q *Question) { q.States, q.CV2 = 3, 0 },
		"--duration":      func(q *Question) { q.Surge.Duration = 0 },
	} {
		q := question(100, 50, 4)
		change(&q)
		if _, err := Queue(q); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func fittedRun() fitted.Run {
	system := func(mu float64) queue.System { return queue.System{Workers: 1, Service: queue.Service(1/mu, 1)} }
	return fitted.Run{Cause: fit.None, Model: &fit.Model{Name: "M/M/1", System: system(100),
		Draws: []queue.System{system(95), system(105)}, TopRate: 60}}
}

func TestForecast(t *testing.T) {
	forecast := func(run fitted.Run, rate float64) *Steady {
		a, err := Forecast(run, rate, aMinute)
		sound(t, a, err)
		return a
	}
	a := forecast(fittedRun(), 80)
	near(t, "mean", a.LatencyMS.Mean, 50, 1e-9)
	// The draws give 40 and 66.7 ms; the allowance for model error adds a little.
	if low, high := *a.LatencyRangeMS.Mean[0], *a.LatencyRangeMS.Mean[1]; low > 40 || low < 39 || high < 1e3/15 || high > 68 {
		t.Errorf("the range is %v to %v", low, high)
	}
	near(t, "Lq", a.MeanQueueLength, 3.2, 1e-9)
	if len(a.Warnings) > 0 || a.Inconclusive {
		t.Errorf("got %+v", a.Summary)
	}
	if a = forecast(fittedRun(), 97); a.LatencyRangeMS.P95[1] != nil || !warned(a, "far-beyond-data") ||
		!warned(a, "near-capacity") {
		t.Errorf("near capacity: %+v", a.Summary)
	}
	if a = forecast(fittedRun(), 150); *a.Stable || a.LatencyMS.P95 != nil || a.Overload.Growth != 50 {
		t.Errorf("in overload:\n%s", a.Brief())
	}
	if a = forecast(fitted.Run{Doubt: "Run it again."}, 80); !a.Inconclusive || a.Rho != nil ||
		!strings.HasSuffix(a.Headline, "Run it again.") {
		t.Errorf("without a model: %+v", a.Summary)
	}
}

package analysis

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// shop simulates flows of three steps on four workers of 20 ms: a capacity of 200 requests, or 66.7 flows, a second.
// A flow thinks once, and each response begins half-way through its service.
type shop struct {
	rates           []float64 // flows
	think, duration time.Duration
	failing         float64 // the share of first steps
}

func (s shop) report(t *testing.T, slos ...string) *Report {
	t.Helper()
	const steps = 3
	parsed, err := verdict.ParseSLOs(slos)
	a, random := New(Options{SLOs: parsed}), rand.New(rand.NewPCG(1, 2))
	exponential := func(mean float64) time.Duration {
		return time.Duration(1+random.ExpFloat64()*mean*1e6) * time.Microsecond
	}
	err = cmp.Or(err, a.Begin(results.Header{Tool: "loadfit", RequestsPerFlow: steps, FlowThink: s.think}))

	type call struct {
		at, began time.Duration
		step      int
	}
	var now time.Duration
	for index, rate := range s.rates {
		stage := results.Stage{Index: index, Rate: rate, Start: now, Warmup: s.think + time.Second, Duration: s.duration}
		err = cmp.Or(err, a.Stage(stage))
		var due []call
		for at := now + exponential(1/rate); at < now+stage.Warmup+stage.Duration; at += exponential(1 / rate) {
			due = append(due, call{at, at, 0})
		}
		for free := make([]time.Duration, 4); len(due) > 0; slices.Sort(free) {
			c, service := due[0], exponential(0.02)
			due, free[0] = due[1:], max(free[0], c.at)+service
			r := results.Record{
				Stage: index, Scheduled: c.at, Sent: c.at, Finished: free[0], FirstByte: free[0] - service/2 - c.at,
				Status: 200, Endpoint: "GET /" + "abc"[c.step:c.step+1], FlowAge: c.at - c.began,
			}
			if c.step == 0 && random.Float64() < s.failing {
				r.Outcome, r.Error = results.BadStatus, "check failed"
			}
			if now = max(now, r.Finished); r.Outcome != results.OK || c.step == steps-1 {
				r.EndsFlow = "buy"
			} else {
				next := call{r.Finished + s.think*time.Duration(1-c.step), c.began, c.step + 1}
				at, _ := slices.BinarySearchFunc(due, next, func(a, b call) int { return cmp.Compare(a.at, b.at) })
				due = slices.Insert(due, at, next)
			}
			err = cmp.Or(err, a.Record(r))
		}
	}
	if err = cmp.Or(err, a.End(results.Ending{At: now, Reason: results.Completed})); err != nil {
		t.Fatal(err)
	}
	return a.Report()
}

func wantVerdicts(t *testing.T, r *Report, want ...verdict.Outcome) {
	t.Helper()
	for i, c := range r.SLO.Checks {
		if c.Verdict != want[i] {
			t.Errorf("got %s, want %s: %s", c.Verdict, want[i], c.Message)
		}
	}
}

func TestFlowsAndRequestsAreNeverMixed(t *testing.T) {
	r := shop{rates: []float64{20, 35, 50}, think: time.Second, duration: time.Minute}.report(t,
		"buy:p50<1.2s@35", "buy:p50<1s", "flow buy:errors<1%", "/b:p95<1s@50", "p95<1s@100", "ttfb.p50<10ms@20",
		"p50<10ms@20", "/c:ttfb.mean<5ms")
	wantVerdicts(t, r, verdict.Pass, verdict.Fail, verdict.Pass, verdict.Pass, verdict.Inconclusive, verdict.Pass,
		verdict.Fail, verdict.Fail)
	if c := r.SLO.Checks[4]; c.SLO != "p95<1s@100" || !strings.Contains(c.Message, "--rates 100.") ||
		!strings.Contains(c.Message, "150 req/s") {
		t.Errorf("got %+v", c)
	}
	if r.Fit.Servers != 4 || math.Abs(float64(r.Fit.Capacity)/200-1) > 0.05 || len(r.Warnings) > 0 || r.Departure != nil {
		t.Errorf("got %+v, departure %+v and warnings %v", r.Fit, r.Departure, r.Warnings)
	}
	top := r.Stages[2]
	if top.OfferedRate != 50 || top.Rate != 150 || math.Abs(float64(top.Lambda)/150-1) > 0.06 ||
		math.Abs(float64(top.Rho)-0.75) > 0.06 {
		t.Errorf("got %+v", top)
	}
	if runs := r.Flows[0].Sent; r.Total.Sent != 3*runs || r.Endpoints[2].Sent != runs {
		t.Errorf("%d flows, but the endpoints are %+v", runs, r.Endpoints)
	}
}

func TestTheNextRunOfAScenarioIsInFlows(t *testing.T) {
	r := shop{rates: []float64{4}, duration: 5 * time.Second}.report(t)
	if got := r.NextRun; got == nil || got.Rates[0] != 4 || !strings.Contains(got.Command, "--scenario FILE --rates 4 ") {
		t.Errorf("got %+v", got)
	}
}

func TestAStageThatIsShortForItsFlowsPassesNoLimitOnLatency(t *testing.T) {
	r := shop{rates: []float64{40}, think: 10 * time.Second, duration: 10 * time.Second}.report(t, "p95<10s")
	if wantVerdicts(t, r, verdict.Inconclusive); !r.Warnings.Has("long-flows") || r.Summary.FellShort() {
		t.Errorf("got %v", r.Warnings)
	}
}

func TestFailedStepsAreNotBlamedOnTheGenerator(t *testing.T) {
	r := shop{rates: []float64{30}, duration: 20 * time.Second, failing: 0.5}.report(t, "buy:errors<40%", "errors<40%")
	if wantVerdicts(t, r, verdict.Fail, verdict.Pass); !r.Warnings.Has("flows-cut-short") || r.Summary.FellShort() {
		t.Errorf("got %v", r.Warnings)
	}
}

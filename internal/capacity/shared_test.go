package capacity

import (
	"slices"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// atCounts has runs of M/M/1 pods at 1, 2, 4 and 8, whose capacity together is as given.
func atCounts(capacity func(pods float64) float64) []fitted.Run {
	var runs []fitted.Run
	for _, pods := range []int{4, 1, 8, 2} {
		c := capacity(float64(pods))
		run := measured(pods, 1, c/float64(pods))
		run.Capacity, run.Header.Target = stat.Interval{Value: c, Low: 0.98 * c, High: 1.02 * c}, "http://shop.staging.svc/orders"
		run.Workload = &results.Workload{Namespace: "staging", Service: "shop", Pods: pods}
		runs = append(runs, run)
	}
	return runs
}

func linear(n float64) float64     { return 100 * n }
func ceiling(n float64) float64    { return min(100*n, 300) }
func amdahl(n float64) float64     { return 100 * n / (1 + 0.05*(n-1)) }
func retrograde(n float64) float64 { return 100 * n / (1 + 0.08*n*(n-1)) }

// An M/M/1 pod meets p95<1s while it has ln 20 = 3 req/s to spare, so n pods need 3n together.
func TestPlansAcrossPodCounts(t *testing.T) {
	for _, c := range []struct {
		capacity    func(float64) float64
		rate        float64
		exit        int
		least, most int
		says, next  string
	}{
		{linear, 500, 0, 6, 6, "6 pods meet p95<1s at 500 req/s.",
			"/orders --service staging/shop --replicas 6 --rates 500 --duration 2m --slo 'p95<1s'"},
		{linear, 1500, 0, 16, 16, "measured up to 8 pods, and is extrapolated", "--replicas 16 "},
		{ceiling, 1000, 1, 0, 0, "No number of pods can serve 1,000 req/s. Something that the pods share limits them to 30", ""},
		{ceiling, 150, 0, 2, 2, "2 pods meet", "--replicas 2 "},
		{ceiling, 295, 3, 0, 0, "none of those tested does", "--replicas 4,8,32 --max-rate 590"},
		{amdahl, 420, 0, 6, 6, "6 pods meet", "--replicas 6 "}, // 5 serve 417, and 6 serve 480
		{amdahl, 600, 0, 9, 11, "extrapolated", "--rates 600"}, // 8 serve 593, and 9 serve 643
		{amdahl, 5000, 1, 0, 0, "No number of pods", ""},
		{retrograde, 180, 0, 3, 4, "pods meet", "--rates 180"}, // 3 and 4 serve 203, and 8 only 146
		{retrograde, 260, 1, 0, 0, "No number of pods", ""},
	} {
		p := mustPlan(t, Compared(atCounts(c.capacity)), request(c.rate, "p95<1s"))
		pods, next := 0, ""
		if p.Pods != nil {
			pods = *p.Pods
		}
		if p.NextRun != nil {
			next = *p.NextRun
		}
		if p.ExitStatus() != c.exit || pods < c.least || pods > c.most || !strings.Contains(p.Headline, c.says) ||
			!strings.Contains(next, c.next) {
			t.Errorf("want exit %d, %d to %d pods, %q and %q; got %d and\n%s", c.exit, c.least, c.most, c.says, c.next,
				p.ExitStatus(), p.Text())
		}
	}
}

func TestOneCountSaysThatScalingIsAssumed(t *testing.T) {
	runs := atCounts(linear)[:1]
	p := mustPlan(t, Compared(runs), request(1500, "p95<1s"))
	if !strings.HasSuffix(p.Headline, "linear scaling is assumed, not measured.") ||
		!strings.HasSuffix(*p.NextRun, "--replicas 4,8,16 --max-rate 3200") {
		t.Errorf("got\n%s", p.Text())
	}
	runs[0].Workload.Service, runs[0].Header.Target = "a;reboot", "http://a.svc/$(reboot)"
	if p := mustPlan(t, Compared(runs), request(1500, "p95<1s")); strings.Contains(*p.NextRun, "reboot") {
		t.Errorf("the command to paste is %s", *p.NextRun)
	}
}

func TestAFlawedCountGivesNoVerdict(t *testing.T) {
	for _, rate := range []float64{150, 1000} {
		runs := atCounts(ceiling)
		runs[2].Flawed = true
		if p := mustPlan(t, Compared(runs), request(rate, "p95<1s")); p.ExitStatus() != 3 {
			t.Errorf("got exit %d and\n%s", p.ExitStatus(), p.Text())
		}
	}
}

func TestHPAStopsWherePodsStopHelping(t *testing.T) {
	p := mustPlan(t, Compared(atCounts(ceiling)), request(150, "p95<1s"))
	if h := p.HPA; h.MinPods != 2 || h.MaxPods < 3 || h.MaxPods > 4 {
		t.Errorf("got\n%s", p.Text())
	}
}

func TestOneNarrowStageBehindSeveralPodsNeedsAnExperiment(t *testing.T) {
	runs := slices.DeleteFunc(atCounts(linear), func(r fitted.Run) bool { return r.Pods == 1 })
	for i, run := range runs {
		runs[i].Cause, run.Model.System.Pods, run.Model.System.Workers = fit.InnerBottleneck, 1, run.Pods
	}
	if p := mustPlan(t, Compared(runs[:1]), request(500, "p95<1s")); p.ExitStatus() != 3 ||
		!strings.Contains(*p.NextRun, "--replicas 1,3,8") {
		t.Errorf("one count gave\n%s", p.Text())
	}
	if p := mustPlan(t, Compared(runs), request(500, "p95<1s")); p.ExitStatus() != 0 || *p.Pods != 6 ||
		warned(p, "inner-bottleneck") {
		t.Errorf("counts that scale gave\n%s", p.Text())
	}
}

// An M/M/1 pod with μ = 100 meets p95<100ms up to 100 − 10 ln 20 = 70 req/s, and with μ = 50 up to 20.
func TestWhatAFleetInheritsFromItsPods(t *testing.T) {
	others, slow := measured(2, 1, 100), measured(2, 1, 100)
	others.Model.System.OtherTraffic, slow.Model.System.SlowPod = 120, 2
	p := mustPlan(t, Measured(others), request(200, "p95<100ms"))
	if *p.Pods != 5 || p.HPA.LimitRate < 64 || p.HPA.LimitRate > 71 {
		t.Errorf("320 req/s in all need 5 pods, but got\n%s", p.Text())
	}
	if p := mustPlan(t, Measured(slow), request(590, "p95<100ms")); *p.BestEstimatePods < 29 || !warned(p, "slow-pod") {
		t.Errorf("slow pods may be many, which makes 30, but got\n%s", p.Text())
	}
}

package capacity

import (
	"encoding/json"
	"flag"
	"math"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

func TestMain(m *testing.M) {
	_ = flag.Set("rapid.seed", "1") // the command line may still override it
	os.Exit(m.Run())
}

func typed(mu float64, workers int, cv2 float64) Pod {
	pod, err := Typed(mu, workers, cv2, 0)
	if err != nil {
		panic(err)
	}
	return pod
}

func request(rate float64, texts ...string) Request {
	slos, err := verdict.ParseSLOs(texts)
	if err != nil {
		panic(err)
	}
	return Request{Rate: rate, SLOs: slos, Balancing: queue.Random}
}

func mustPlan(t rapid.TB, pod Pod, r Request) *Plan {
	t.Helper()
	p, err := New(pod, r)
	if err != nil {
		t.Fatal(err)
	}
	if _, err := json.Marshal(p); err != nil {
		t.Fatal(err)
	}
	if !strings.HasPrefix(strings.ReplaceAll(p.Text(), "\n", " "), p.Headline) {
		t.Errorf("the text does not lead with the answer:\n%s", p.Text())
	}
	return p
}

func warned(p *Plan, code string) bool {
	return slices.ContainsFunc(p.Warnings, func(w text.Warning) bool { return w.Code == code })
}

// measured is a run of pods × M/M/workers whose μ may be any of those given; the first is likeliest.
func measured(pods, workers int, mus ...float64) fitted.Run {
	model := &fit.Model{Name: "test", TopRate: 100}
	for _, mu := range mus {
		model.Draws = append(model.Draws, queue.System{Pods: pods, Workers: workers, Service: queue.Service(1/mu, 1)})
	}
	model.System, model.Draws = model.Draws[0], model.Draws[1:]
	return fitted.Run{Model: model, Pods: pods}
}

func TestBalancingDecidesTheCount(t *testing.T) {
	// Round robin: E₉/M/1 has p95 = 219 ms, and E₁₀/M/1 has 198 ms.
	for balancing, want := range map[queue.Balancing]int{queue.Random: 20, queue.Shared: 7, queue.RoundRobin: 10} {
		r := request(100, "p95<200ms")
		r.Balancing = balancing
		if p := mustPlan(t, typed(20, 1, 1), r); *p.Pods != want || *p.SharedQueuePods != 7 || p.ExitStatus() != 0 {
			t.Errorf("%s: want %d pods against 7, got\n%s", balancing, want, p.Text())
		}
	}
}

// M/M/1 has an exponential response time, so the count has a closed form.
func TestSingleWorkerPodsMatchTheClosedForm(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		mu, rate := rapid.Float64Range(16, 2000).Draw(t, "mu"), rapid.Float64Range(0.1, 50_000).Draw(t, "rate")
		want := int(rate/(mu-math.Log(20)/0.2)) + 1
		p := mustPlan(t, typed(mu, 1, 1), request(rate, "p95<200ms"))
		if *p.Pods != want || *p.SharedQueuePods > want {
			t.Fatalf("want %d pods, got\n%s", want, p.Text())
		}
		for _, row := range p.Table {
			if row.Meets != (row.Pods >= want) {
				t.Fatalf("the row for %d is wrong in\n%s", row.Pods, p.Text())
			}
		}
	})
}

func TestSimulatedPlanMatchesPollaczekKhinchine(t *testing.T) {
	// The mean of M/D/1 is 50 ms × (1 + ρ/(2(1 − ρ))), which is 80 ms at ρ = 6/11.
	if p := mustPlan(t, typed(20, 1, 0), request(100, "mean<80ms")); *p.Pods != 10 {
		t.Errorf("want 10 pods, got\n%s", p.Text())
	}
}

func TestFewest(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		most, answer, steps := rapid.IntRange(1, 1e6).Draw(t, "most"), rapid.IntRange(1, 1e6).Draw(t, "answer"), 0
		got := fewest(rapid.IntRange(-5, 2e6).Draw(t, "guess"), most, func(n int) bool { steps++; return n >= answer })
		if answer > most {
			answer = 0
		}
		if got != answer || steps > 42 {
			t.Fatalf("found %d in %d steps, want %d", got, steps, answer)
		}
	})
}

func TestNoPlan(t *testing.T) {
	failing, hanging, flawed := measured(1, 1, 20), measured(1, 1, 20), measured(1, 1, 20)
	failing.Failures = stat.Interval{Value: 0.02, Low: 0.015, High: 0.02}
	hanging.Timeouts = 0.1
	flawed.Flawed = true
	shared := measured(1, 2, 20)
	shared.Pods = 5
	delayed, _ := Typed(20, 1, 1, 60*time.Millisecond)
	for _, c := range []struct {
		pod       Pod
		slo, says string
		exit      int
	}{
		{typed(20, 1, 1), "p95<149ms", "with no queue at all, p95 is 150 ms", 1},
		{typed(20, 1, 1), "p95<149.8ms", "No practical number", 1},
		{delayed, "p95<200ms", "p95 is 210 ms", 1},
		{Measured(failing), "errors<1%", "2% of requests fail", 1},
		{Measured(failing), "errors<1.8%", "Cannot tell", 3},
		{Measured(hanging), "p95<1s", "10% of requests timed out", 3},
		{Measured(flawed), "p95<100ms", "Cannot tell", 3},
		{Measured(measured(1, 1, 20, 19, 21)), "p95<152ms", "Cannot tell whether any number", 3},
		{Measured(shared), "p95<1s", "something that they share", 3},
		{Measured(fitted.Run{Doubt: "Run it again."}), "p95<1s", "Run it again.", 3},
	} {
		p := mustPlan(t, c.pod, request(100, c.slo))
		if rates, _, _ := p.Grid(); p.Pods != nil || p.HPA != nil || rates != nil || p.ExitStatus() != c.exit ||
			!strings.Contains(p.Headline, c.says) {
			t.Errorf("want exit %d and %q, got %d and\n%s", c.exit, c.says, p.ExitStatus(), p.Text())
		}
	}
	if p := mustPlan(t, Measured(flawed), request(100, "p95<200ms")); p.ExitStatus() != 3 || *p.BestEstimatePods != 20 {
		t.Errorf("a flawed run gives figures but no verdict; got\n%s", p.Text())
	}
}

func TestPlanCoversTheFitsUncertainty(t *testing.T) {
	// At μ = 18, a pod may take 18 − ln(20)/0.2 = 3.02 a second, which
	// makes 34 pods. A forecast's allowance for model error may add a little.
	p := mustPlan(t, Measured(measured(3, 1, 20, 22, 18, 19)), request(100, "p95<200ms"))
	if *p.Pods < 34 || *p.Pods > 36 || *p.BestEstimatePods != 20 || !warned(p, "wide-range") ||
		warned(p, "pods-assumed") || p.HPA.LimitRate > 3.022 {
		t.Errorf("want 34 to 36 pods for an estimate of 20, got\n%s", p.Text())
	}
}

func TestWhatAPodIs(t *testing.T) {
	for _, c := range []struct {
		queues, workers, told int
		workersInPod, want    int
		warning               string
	}{
		{1, 6, 0, 6, 2, "pods-assumed"},
		{1, 6, 6, 1, 20, "one-queue"},
		{1, 7, 6, 1, 20, "pods-mismatch"},
		{4, 1, 0, 1, 20, "pods-assumed"},
		{4, 1, 1, 4, 5, "pods-mismatch"},
	} {
		run := measured(c.queues, c.workers, 20)
		run.Pods = c.told
		p := mustPlan(t, Measured(run), request(100, "p95<200ms"))
		if p.Pod.Workers != c.workersInPod || *p.BestEstimatePods != c.want || !warned(p, c.warning) ||
			strings.Contains(p.Headline, "if the run tested") != (c.told == 0) {
			t.Errorf("%+v gave\n%s", c, p.Text())
		}
	}
}

func TestSheddingCannotMeetALatencyLimit(t *testing.T) {
	// Blocking in M/M/4/4 is 0.14% at 0.48 erlangs and 0.08% at 0.41.
	run := measured(1, 4, 50)
	run.Model.System.Limit = 4
	p := mustPlan(t, Measured(run), request(145, "p95<200ms"))
	if *p.Pods != 7 || !warned(p, "shedding") {
		t.Errorf("want 7 pods, got\n%s", p.Text())
	}
	if row := p.Table[0]; row.Meets || len(row.Checks) != 2 || row.Checks[1].Meets || !strings.Contains(p.Headline, "errors<0.1%") {
		t.Errorf("the plan does not show that errors decide it:\n%s", p.Text())
	}
}

func TestPlanStaysBelowTheRateOfCollapse(t *testing.T) {
	// Throughput peaks at 353 a second, but is 92 with all 100 workers busy.
	run := measured(1, 100, 50)
	run.Model.System.Slowdown = queue.USL{Sigma: 0, Kappa: 0.0054}.Slowdown
	if p := mustPlan(t, Measured(run), request(200, "p95<1s")); *p.Pods != 3 || !warned(p, "contention") {
		t.Errorf("want 3 pods, got\n%s", p.Text())
	}
}

func TestGridMatchesTheClosedForm(t *testing.T) {
	pod, _ := Typed(20, 1, 1, 50*time.Millisecond)
	rates, mus, pods := mustPlan(t, pod, request(100, "p95<250ms")).Grid()
	if !slices.Contains(rates, 100) || !slices.Contains(mus, 20) {
		t.Fatalf("the plan is not on the grid of %v by %v", rates, mus)
	}
	for i, mu := range mus {
		for j, rate := range rates {
			spare := mu - math.Log(20)/0.2
			if got, want := pods[i][j], math.Ceil(rate/spare); got != want && !(spare < 0 && math.IsNaN(got)) {
				t.Errorf("μ %v, rate %v: %v pods, want %v", mu, rate, got, want)
			}
		}
	}
}

func TestSpares(t *testing.T) {
	for _, c := range []struct {
		spares       Spares
		needed, want int
	}{
		{Spares{}, 20, 20},
		{Spares{Pods: 2}, 20, 22},
		{Spares{Zones: 3}, 20, 30},
		{Spares{Zones: 3}, 7, 11}, // 4 + 4 + 3
		{Spares{Zones: 2, Pods: 1}, 3, 8},
		{Spares{Availability: 0.9999, PodAvailability: 0.99}, 1, 2},  // both are down 0.01² of the time
		{Spares{Availability: 0.999, PodAvailability: 0.99}, 20, 23}, // 3 of 22 are down 0.13% of the time
		{Spares{Pods: 5, Availability: 0.999, PodAvailability: 0.99}, 20, 25},
	} {
		if got := c.spares.total(c.needed); got != c.want || c.spares.survivors(got) < c.needed ||
			c.spares.survivors(got-1) >= c.needed {
			t.Errorf("%+v: %d pods need %d in all, want %d", c.spares, c.needed, got, c.want)
		}
	}
}

func TestBadRequests(t *testing.T) {
	for want, change := range map[string]func(*Request){
		"--rate must":           func(r *Request) { r.Rate = math.NaN() },
		"check the rate":        func(r *Request) { r.Rate = 1e300 },
		"--slo must":            func(r *Request) { r.SLOs = nil },
		"the maximum grows":     func(r *Request) { r.SLOs[0].Metric = verdict.Max },
		"leave out the endpo":   func(r *Request) { r.SLOs[0].Endpoint = "/a" },
		"does not apply":        func(r *Request) { r.SLOs[0].UpTo = 50 },
		"--balancing":           func(r *Request) { r.Balancing = "fair" },
		"--zones":               func(r *Request) { r.Spares.Zones = 1 },
		"--availability":        func(r *Request) { r.Spares.Availability = 1 },
		"--name":                func(r *Request) { r.Scaling.Name = "a: b" },
		"--namespace":           func(r *Request) { r.Scaling.Namespace = "a\nb" },
		"give at least 20":      func(r *Request) { r.Scaling.MaxPods = 19 },
		"leaves no pod":         func(r *Request) { r.Scaling.MinPods, r.Spares.Pods = 2, 2 },
		"no HPA can aim for":    func(r *Request) { r.Scaling.CPUPerRequest = 1e-9 },
		"--surge must be from ": func(r *Request) { r.Scaling.Surge = -0.1 },
	} {
		r := request(100, "p95<200ms")
		change(&r)
		if _, err := New(typed(20, 1, 1), r); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

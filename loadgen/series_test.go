package loadgen

import (
	"math"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func TestRampsArePoissonAtTheRisingRate(t *testing.T) {
	const warmup, length = 20.0, 200.0 // seconds
	for _, c := range []struct{ first, last float64 }{{50, 200}, {0, 300}, {300, 0}, {100, 100.001}} {
		stage := results.Stage{Rate: (c.first + c.last) / 2, Rise: c.last - c.first, Warmup: seconds(warmup),
			Duration: seconds(length)}
		expected := func(at float64) float64 {
			ramping := max(at-warmup, 0)
			return c.first*at + (c.last-c.first)/length*ramping*ramping/2
		}
		// Measured in expected arrivals, the gaps of such a process are exponential with a mean of 1.
		var gaps []float64
		arrivals, before := newSchedule(7, 0, stage), 0.0
		for _, at := arrivals.advance(1); at < stage.End(); _, at = arrivals.advance(1) {
			now := expected(at.Seconds())
			gaps, before = append(gaps, now-before), now
		}
		slices.Sort(gaps)
		n, distance := float64(len(gaps)), 0.0
		for i, gap := range gaps {
			distance = max(distance, math.Abs(-math.Expm1(-gap)-float64(i)/n))
		}
		// Kolmogorov and Smirnov's critical value at 1%.
		if want := expected(warmup + length); distance > 1.63/math.Sqrt(n) || math.Abs(n-want) > 3*math.Sqrt(want) || gaps[0] < 0 {
			t.Errorf("%v: %.0f arrivals, want %.0f; the gaps are %.4f from exponential", c, n, want, distance)
		}
	}
}

func TestARampThatIsCutKeepsItsSlope(t *testing.T) {
	ramp := results.Stage{Start: time.Second, Warmup: 2 * time.Second, Duration: 100 * time.Second, Rate: 150, Rise: 200}
	if first, last := ramp.CutAt(28 * time.Second).Rates(); first != 50 || last != 100 {
		t.Errorf("a quarter of 50..250 is %g..%g", first, last)
	}
}

func TestASeriesDoesNotWaitForItsRequests(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		steps := []Step{
			{Rate: 100, Duration: 100 * ms, NoDrain: true}, {Rate: 300, Rise: 400, Duration: 100 * ms, NoDrain: true},
			{Rate: 500, Duration: 100 * ms, NoDrain: true}, {Rate: 100, Duration: 100 * ms, NoDrain: true},
		}
		var all int64
		for i, step := range steps {
			arrivals := newSchedule(cfg.Seed, 0, step.Stage(i))
			for _, at := arrivals.advance(1); at < step.Duration; _, at = arrivals.advance(1) {
				all++
			}
		}
		// Nothing is answered until the last request of the last stage has come.
		var came atomic.Int64
		last := make(chan struct{})
		release := sync.OnceFunc(func() { close(last) })
		defer release()
		cfg.Requests = get(serve(t, func(http.ResponseWriter, *http.Request) {
			if came.Add(1) == all {
				release()
			}
			<-last
		}).URL)
		m := new(memory)
		if _, err := loadInto(t.Context(), t, cfg, new(fixedPlan(steps)), m); err != nil {
			t.Fatal(err)
		}
		m.wantAll(t, results.OK, "")
		for i, stage := range m.stages {
			if stage.Start != m.stages[0].Start+time.Duration(i)*100*ms || stage.Recovering != (i == 3) ||
				stage.NoDrain != (i < 3) {
				t.Errorf("stage %d is %+v", i, stage)
			}
		}
	})
}

package loadgen_test

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/sim/sweepsim"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// stuckGauge always reads the same capacity, give or take a share of it.
type stuckGauge struct{ capacity, within float64 }

func (g stuckGauge) Capacity() (value, low, high float64) {
	return g.capacity, g.capacity * (1 - g.within), g.capacity * (1 + g.within)
}

var silentGauge = stuckGauge{capacity: math.NaN()}

func exponentialPool(workers int, mean float64) sweepsim.Service {
	service := sim.Serve(sim.Hold(&sim.Pool{Size: workers}, sim.Call(sim.Exponential(time.Duration(mean*1e9)))))
	return sweepsim.Service{Sweep: sim.Sweep{Service: service, Timeout: 30 * time.Second, Seed: 1}}
}

type sweepOutcome struct {
	stages  []sweepsim.Stage
	warning string
}

func simulateSweep(t *testing.T, sweep loadgen.Sweep, service sweepsim.Service) sweepOutcome {
	t.Helper()
	var o sweepOutcome
	sweep.Warn = func(code, _ string) { o.warning = code }
	planner, err := loadgen.Adaptive(sweep)
	if err != nil {
		t.Fatal(err)
	}
	if o.stages, err = sweepsim.Run(planner, service, results.NewWriter(io.Discard)); err != nil {
		t.Fatal(err)
	}
	for _, s := range o.stages {
		if s.Stage.Rate > sweep.MaxRate || s.Stage.Start+s.Stage.Warmup+s.Stage.Duration > sweep.Budget {
			t.Errorf("stage %d breaks the limits of %g req/s and %v\n%v", s.Stage.Index, sweep.MaxRate, sweep.Budget, o)
		}
	}
	return o
}

func (o sweepOutcome) String() string {
	var text strings.Builder
	for _, s := range o.stages {
		fmt.Fprintf(&text, "at %6.1f s: %6g req/s or %d in flight for %5.1f s, probe %-5t, %d failed, at most %d in flight\n",
			s.Stage.Start.Seconds(), s.Stage.Rate, s.Stage.InFlight, (s.Stage.Warmup + s.Stage.Duration).Seconds(),
			s.Stage.Probe, s.Failed, s.MostInFlight)
	}
	return text.String() + "warning: " + o.warning
}

func (o sweepOutcome) measured() []float64 {
	var rates []float64
	for _, s := range o.stages {
		if !s.Stage.Probe {
			rates = append(rates, s.Stage.Rate)
		}
	}
	return rates
}

// secondsAbove is the time spent sending faster than the rate.
func (o sweepOutcome) secondsAbove(rate float64) (total float64) {
	for _, s := range o.stages {
		if s.Stage.Rate > rate {
			total += (s.Stage.Warmup + s.Stage.Duration).Seconds()
		}
	}
	return total
}

func TestSweepMapsTheKneeAtAnyScale(t *testing.T) {
	for _, c := range []struct {
		workers int
		mean    float64
	}{{1, 0.001}, {3, 0.001}, {1, 0.02}, {4, 0.02}, {64, 0.02}, {1, 1}, {64, 1}} {
		service := exponentialPool(c.workers, c.mean)
		service.Timeout = 0
		capacity := service.Service.Capacity()
		o := simulateSweep(t, loadgen.Sweep{Gauge: stuckGauge{capacity, 0.02}, MaxRate: 1e5, Budget: 10 * time.Minute}, service)
		loads := o.measured()
		for i := range loads {
			loads[i] = math.Round(100 * loads[i] / capacity)
		}
		if !slices.Equal(loads, []float64{50, 70, 85}) || o.stages[0].Stage.Rate > 2 || o.warning != "" {
			t.Errorf("%+v: measured at %v%% of capacity\n%v", c, loads, o)
		}
	}
}

func TestSweepDoesNotRunAwayWithAWrongGauge(t *testing.T) {
	for _, workers := range []int{1, 4, 32} {
		service := exponentialPool(workers, 0.02)
		capacity := service.Service.Capacity()
		for _, gauge := range []stuckGauge{silentGauge, {math.Inf(1), 0}, {100 * capacity, 0.01},
			{1.6 * capacity, 0.01}, {capacity / 10, 0.01}, {-1, 0}} {
			for service.Seed = range uint64(2) {
				o := simulateSweep(t, loadgen.Sweep{Gauge: gauge, MaxRate: 1e6, Budget: 5 * time.Minute}, service)
				longestWait := 0.0
				for _, s := range o.stages {
					longestWait = max(longestWait, float64(s.MostInFlight)/capacity)
				}
				if o.secondsAbove(2*capacity) > 0 || o.secondsAbove(1.2*capacity) > 15 || longestWait > 3 ||
					len(o.measured()) == 0 {
					t.Errorf("capacity %g, gauge %v:\n%v", capacity, gauge, o)
				}
			}
		}
	}
}

func TestSweepFindsTheKneeWithoutTheGauge(t *testing.T) {
	o := simulateSweep(t, loadgen.Sweep{Gauge: silentGauge, MaxRate: 1e6, Budget: 5 * time.Minute}, exponentialPool(16, 0.02))
	if top := slices.Max(o.measured()) / 800; top < 0.7 || top > 0.95 || o.warning != "sweep-unpinned" {
		t.Errorf("top load %.2f\n%v", top, o)
	}
}

func TestSweepDoesNotSwampASlowService(t *testing.T) {
	service := exponentialPool(1, 1)
	const sweeps = 50
	swamped := 0
	for service.Seed = range uint64(sweeps) {
		o := simulateSweep(t, loadgen.Sweep{Gauge: silentGauge, MaxRate: 1000, Budget: 5 * time.Minute}, service)
		if slices.ContainsFunc(o.stages, func(s sweepsim.Stage) bool { return s.Failed > 0 }) {
			swamped++
		}
	}
	// Even at 85% load, one request in a hundred would time out.
	if swamped > sweeps/5 {
		t.Errorf("requests timed out in %d of %d sweeps", swamped, sweeps)
	}
}

func TestSweepSaysThatMaxRateStoppedIt(t *testing.T) {
	for _, gauge := range []stuckGauge{silentGauge, {3200, 0.02}} {
		for _, limit := range []float64{1, 100, 1234.5} {
			o := simulateSweep(t, loadgen.Sweep{Gauge: gauge, MaxRate: limit, Budget: 5 * time.Minute}, exponentialPool(64, 0.02))
			if slices.Max(o.measured()) < 0.99*limit || o.warning != "sweep-max-rate" {
				t.Errorf("limit %g, gauge %v:\n%v", limit, gauge, o)
			}
		}
	}
}

func TestSweepKeepsToItsBudget(t *testing.T) {
	for _, mean := range []float64{0.001, 0.02, 0.3} {
		for _, budget := range []time.Duration{10 * time.Second, 30 * time.Second} {
			o := simulateSweep(t, loadgen.Sweep{Gauge: stuckGauge{4 / mean, 0.2}, MaxRate: 1e5, Budget: budget},
				exponentialPool(4, mean))
			if len(o.measured()) == 0 || o.warning != "sweep-budget" {
				t.Errorf("%g s service, budget %v:\n%v", mean, budget, o)
			}
		}
	}
}

func failAbove(rate float64) func(results.Stage, []results.Record) {
	return func(stage results.Stage, records []results.Record) {
		for i := range records {
			if stage.Rate > rate && i%2 == 0 || rate == 0 {
				records[i].Outcome, records[i].Status = results.BadStatus, 500
			}
		}
	}
}

func TestSweepBacksOffAtOnceOnErrors(t *testing.T) {
	service := exponentialPool(64, 0.02)
	service.Alter = failAbove(150)
	o := simulateSweep(t, loadgen.Sweep{Gauge: stuckGauge{3200, 0.01}, MaxRate: 1e5, Budget: 5 * time.Minute}, service)
	if top := slices.Max(o.measured()); o.secondsAbove(150) > 0.5 || top < 75 || o.warning != "sweep-backed-off" {
		t.Error(o)
	}
}

func TestSweepStaysGentleWithABrokenService(t *testing.T) {
	failing, hung := exponentialPool(4, 0.02), exponentialPool(1, 1e6)
	failing.Alter = failAbove(0)
	for _, service := range []sweepsim.Service{failing, hung} {
		o := simulateSweep(t, loadgen.Sweep{Gauge: silentGauge, MaxRate: 1e5, Budget: 5 * time.Minute}, service)
		if o.secondsAbove(2) > 0 || o.secondsAbove(0) > 30 || len(o.measured()) != 1 || o.warning != "sweep-backed-off" {
			t.Error(o)
		}
	}
}

func TestSweepMeasuresIncludedRatesThatTheServiceCanTake(t *testing.T) {
	sweep := loadgen.Sweep{Gauge: stuckGauge{200, 0.02}, MaxRate: 1000, Budget: 5 * time.Minute,
		Include: []float64{500, 30}, Duration: 7 * time.Second}
	o := simulateSweep(t, sweep, exponentialPool(4, 0.02))
	if !slices.Equal(o.measured(), []float64{30, 100, 140, 170}) || o.stages[len(o.stages)-1].Stage.Duration != sweep.Duration {
		t.Error(o)
	}
}

func TestAdaptiveRefusesBadLimits(t *testing.T) {
	for want, sweep := range map[string]loadgen.Sweep{
		"Gauge":      {MaxRate: 1, Budget: time.Minute},
		"--max-rate": {Gauge: silentGauge, MaxRate: math.NaN(), Budget: time.Minute},
		"--budget":   {Gauge: silentGauge, MaxRate: 1, Budget: time.Second},
		"--warmup":   {Gauge: silentGauge, MaxRate: 1, Budget: time.Minute, Warmup: -1},
	} {
		if _, err := loadgen.Adaptive(sweep); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}

func ExampleAdaptive() {
	// A real Gauge reads the Capacity of a fit.Trace's Estimate.
	planner, err := loadgen.Adaptive(loadgen.Sweep{Gauge: silentGauge, MaxRate: 500, Budget: 2 * time.Minute})
	if err != nil {
		panic(err)
	}
	// loadgen.Run makes these calls.
	first, _ := planner.Next(loadgen.Progress{})
	fmt.Println(first.Rate, "req/s, probe:", first.Probe)
	// Output: 2 req/s, probe: true
}

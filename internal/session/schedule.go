package session

import (
	"fmt"
	"slices"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/live"
	"github.com/loadfit/loadfit/loadgen"
)

// What a Schedule holds where the user leaves it open.
const (
	DefaultWarmup   = 2 * time.Second
	DefaultDuration = 20 * time.Second
	DefaultMaxRate  = 1000
	DefaultBudget   = 5 * time.Minute
)

// Schedule says which stages to run: the Rates, or with none an adaptive sweep.
type Schedule struct {
	Rates []float64
	// Warmup and Duration are per stage. An adaptive sweep chooses them if they are 0.
	Warmup, Duration time.Duration
	MaxRate          float64       // with Rates, 0 means no limit
	Budget           time.Duration // of an adaptive sweep
	Saturate         bool          // measure capacity: after the Rates, or first in a sweep
}

func (s Schedule) planner(options analysis.Options, analyzer *analysis.Analyzer, warn func(code, message string)) (loadgen.Planner, live.Plan, error) {
	if len(s.Rates) > 0 {
		if top := slices.Max(s.Rates); s.MaxRate != 0 && !(top <= s.MaxRate) {
			return nil, live.Plan{}, fmt.Errorf("--rates goes up to %g, above --max-rate %g; lower the one or raise the other", top, s.MaxRate)
		}
		planner, err := loadgen.Fixed(s.Rates, s.Warmup, s.Duration)
		if err == nil && s.Saturate {
			planner, err = loadgen.Saturate(planner, s.MaxRate)
		}
		return planner, live.Plan{Stages: len(s.Rates), Length: time.Duration(len(s.Rates)) * (s.Warmup + s.Duration)}, err
	}
	sweep := loadgen.Sweep{
		Gauge: Gauge{analyzer.Trace, options.Fit}, MaxRate: s.MaxRate, Budget: s.Budget, Saturate: s.Saturate,
		Warmup: s.Warmup, Duration: s.Duration, Warn: warn,
	}
	for _, slo := range options.SLOs {
		if slo.UpTo > s.MaxRate {
			return nil, live.Plan{}, fmt.Errorf("--slo '%v' needs a stage at a rate of %g, above --max-rate %g; raise --max-rate", slo, slo.UpTo, s.MaxRate)
		}
		if slo.UpTo > 0 {
			sweep.Include = append(sweep.Include, slo.UpTo)
		}
	}
	planner, err := loadgen.Adaptive(sweep)
	return planner, live.Plan{Length: s.Budget, AtMost: true}, err
}

// Gauge shows the fit to an adaptive sweep. It is read between stages, when
// nothing is being sent.
type Gauge struct {
	Snapshot func() *fit.Trace
	Options  fit.Options
}

// Capacity implements loadgen.Gauge.
func (g Gauge) Capacity() (value, low, high float64) {
	trace := g.Snapshot()
	capacity := trace.Estimate(g.Options).Queue.Capacity
	// The quick estimate stops narrowing as a run grows. A full fit costs
	// less than the stage that a range too wide would call for.
	if capacity.High-capacity.Low > 0.1*capacity.Value {
		capacity = trace.Fit(g.Options).Queue.Capacity
	}
	return capacity.Value, capacity.Low, capacity.High
}

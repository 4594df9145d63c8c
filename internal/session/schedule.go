package session

import (
	"cmp"
	"fmt"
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

// Schedule says which stages to run: the Stages, or with none an adaptive sweep.
type Schedule struct {
	Stages     []Stage
	Continuous bool // no drain between the Stages, and a warm-up only before the first
	// Warmup and Duration are per stage. An adaptive sweep chooses them if they are 0.
	Warmup, Duration time.Duration
	MaxRate          float64       // with Stages, 0 means no limit
	Budget           time.Duration // of an adaptive sweep
	Saturate         bool          // measure capacity: after the Stages, or first in a sweep
}

func (s Schedule) planner(options analysis.Options, analyzer *analysis.Analyzer,
	warn func(code, message string)) (loadgen.Planner, live.Plan, error) {
	if len(s.Stages) > 0 {
		return s.givenStages()
	}
	sweep := loadgen.Sweep{
		Gauge: Gauge{analyzer.Trace, options.Fit}, MaxRate: s.MaxRate, Budget: s.Budget, Saturate: s.Saturate,
		Warmup: s.Warmup, Duration: s.Duration, Warn: warn,
	}
	for _, slo := range options.SLOs {
		if slo.UpTo > s.MaxRate {
			return nil, live.Plan{}, fmt.Errorf("--slo '%v' needs a stage at a rate of %g, above --max-rate %g; "+
				"raise --max-rate", slo, slo.UpTo, s.MaxRate)
		}
		if slo.UpTo > 0 {
			sweep.Include = append(sweep.Include, slo.UpTo)
		}
	}
	planner, err := loadgen.Adaptive(sweep)
	return planner, live.Plan{Length: s.Budget, AtMost: true}, err
}

func (s Schedule) givenStages() (planner loadgen.Planner, plan live.Plan, err error) {
	var steps []loadgen.Step
	for i, stage := range s.Stages {
		if top := max(stage.From, stage.To); s.MaxRate != 0 && !(top <= s.MaxRate) {
			return nil, plan, fmt.Errorf("--rates goes up to %g, above --max-rate %g; lower the one or raise the other",
				top, s.MaxRate)
		}
		step := loadgen.Step{
			Rate: (stage.From + stage.To) / 2, Rise: stage.To - stage.From, Duration: cmp.Or(stage.Duration, s.Duration),
			NoDrain: s.Continuous && i < len(s.Stages)-1,
		}
		if i == 0 || !s.Continuous {
			step.Warmup = s.Warmup
		}
		steps, plan.Stages = append(steps, step), append(plan.Stages, step.Warmup+step.Duration)
		plan.Length += step.Warmup + step.Duration
	}
	if planner, err = loadgen.InOrder(steps...); err == nil && s.Saturate {
		planner, err = loadgen.Saturate(planner, s.MaxRate)
	}
	return planner, plan, err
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

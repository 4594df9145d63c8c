package loadgen

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Limits on a run, well above real use.
const (
	MaxRate   = 10_000_000 // requests a second
	MaxStages = 1000

	maxStageLength = 7 * 24 * time.Hour
)

// Step is a stage that has yet to run.
type Step struct {
	Name             string
	Rate             float64 // requests a second
	Warmup, Duration time.Duration
	Probe            bool // as in results.Stage

	// InFlight and MaxRate describe a saturation stage, as in results.Stage. It has no Rate.
	InFlight int
	MaxRate  float64

	// Rise makes a ramp whose mean is Rate, as in results.Stage.
	Rise float64
	// NoDrain starts the next stage as this one ends. The Planner is asked for
	// that stage at once, and its Progress then counts the whole series.
	NoDrain bool
}

// Stage returns the step as a run's stage of that index, with no Start yet.
func (s Step) Stage(index int) results.Stage {
	return results.Stage{
		Index: index, Name: s.Name, Probe: s.Probe || s.InFlight > 0, Rate: s.Rate, Warmup: s.Warmup, Duration: s.Duration,
		InFlight: s.InFlight, MaxRate: s.MaxRate, Rise: s.Rise, NoDrain: s.NoDrain,
	}
}

func stepOf(s results.Stage) Step {
	return Step{
		Rate: s.Rate, Warmup: s.Warmup, Duration: s.Duration,
		InFlight: s.InFlight, MaxRate: s.MaxRate, Rise: s.Rise, NoDrain: s.NoDrain,
	}
}

func (s Step) check() error {
	switch {
	case s.InFlight < 0 || s.InFlight > 0 && (s.Rate != 0 || s.NoDrain || !(s.MaxRate >= 0)):
		return fmt.Errorf("%d in flight: want a positive number, no Rate, a drain, and a MaxRate of 0 or more", s.InFlight)
	case s.InFlight == 0 && !(s.Rate > 0 && s.Rate <= MaxRate):
		return fmt.Errorf("rate %g: want more than 0 and at most %d requests a second", s.Rate, MaxRate)
	case !(math.Abs(s.Rise)/2 <= min(s.Rate, MaxRate-s.Rate)):
		return fmt.Errorf("a rise of %g about a mean rate of %g: want a ramp within 0 to %d requests a second", s.Rise,
			s.Rate, MaxRate)
	case s.Duration <= 0 || s.Duration > maxStageLength:
		return fmt.Errorf("duration %v: want a positive time, at most %v", s.Duration, maxStageLength)
	case s.Warmup < 0 || s.Warmup > maxStageLength:
		return fmt.Errorf("warmup %v: want 0 to %v", s.Warmup, maxStageLength)
	}
	return nil
}

// Progress counts the requests of one stage so far, its warm-up included.
type Progress struct {
	Stage   results.Stage
	Elapsed time.Duration // since Stage.Start

	Sent     int // Finished + InFlight
	InFlight int
	Finished int // with any outcome
	Failed   int // of those finished
	Dropped  int // never sent: results.Dropped and results.Unsent

	Latency time.Duration // the mean of the successes, from their sending; 0 without any
}

// now is the time in the run.
func (p Progress) now() time.Duration { return p.Stage.Start + p.Elapsed }

// Planner chooses the stages of a run. Its methods are called from one
// goroutine, while the Sink is called from another. They never delay sending.
//
// A Planner that is also a [results.Sink] is sent the run too, as those that
// measure capacity must be. One that wraps such a Planner passes it on.
type Planner interface {
	// Next returns the next stage, or false to end the run. The Sink has every
	// record of the last stage, which is the zero Progress at first.
	Next(last Progress) (Step, bool)
	// Continue is asked five times a second while a stage sends; false ends it.
	Continue(Progress) bool
}

// Fixed returns a Planner that runs one stage at each rate, in order.
func Fixed(rates []float64, warmup, duration time.Duration) (Planner, error) {
	steps := make([]Step, len(rates))
	for i, rate := range rates {
		steps[i] = Step{Rate: rate, Warmup: warmup, Duration: duration}
	}
	return InOrder(steps...)
}

// InOrder returns a Planner that runs the given steps.
func InOrder(steps ...Step) (Planner, error) {
	if len(steps) == 0 {
		return nil, errors.New("no rates to run")
	}
	if len(steps) > MaxStages {
		return nil, fmt.Errorf("%d rates: a run has at most %d stages", len(steps), MaxStages)
	}
	for _, step := range steps {
		if err := step.check(); err != nil {
			return nil, err
		}
	}
	return new(fixedPlan(slices.Clone(steps))), nil
}

type fixedPlan []Step

func (p *fixedPlan) Next(Progress) (Step, bool) {
	if len(*p) == 0 {
		return Step{}, false
	}
	step := (*p)[0]
	*p = (*p)[1:]
	return step, true
}

func (*fixedPlan) Continue(Progress) bool { return true }

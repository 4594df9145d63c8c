package loadgen

import (
	"math"

	"github.com/loadfit/loadfit/internal/saturation"
)

// reading is what the gauge or the saturation stage says of capacity; it is zero if there is none.
type reading struct{ capacity, error float64 }

func (r reading) known() bool  { return r.capacity > 0 }
func (r reading) pinned() bool { return r.known() && r.error <= pinnedWithin }

// read prefers the measurement, and spares the gauge its work while that will do.
func (a *adaptive) read() reading {
	if a.saturated.pinned() || a.saturated.known() && len(a.measured) < len(knee) {
		return a.saturated
	}
	if fit := a.readingOf(a.Gauge.Capacity()); !a.saturated.known() || fit.known() && fit.error < a.saturated.error {
		return fit
	}
	return a.saturated
}

func (a *adaptive) readingOf(value, low, high float64) reading {
	if !(value > 0.8*a.proven) || math.IsInf(value, 0) {
		return reading{}
	}
	if !(high >= low) {
		return reading{value, math.Inf(1)}
	}
	return reading{value, (high - low) / 2 / value}
}

// nextSaturation follows the first probe, unless the service was in trouble even then.
func (a *adaptive) nextSaturation(last Progress) (Step, bool) {
	const shareOfBudget = 0.4
	switch {
	case a.saturating && last.Stage.InFlight == 1:
		a.unloaded.add(last)
	case !a.saturating && a.Saturate && a.learnt == 1 && a.backOffs == 0 && a.unloaded.seconds() > 0:
		a.saturating = true
		a.allow(last, a.unloaded.seconds(), scaled(a.Budget, shareOfBudget))
	case !a.saturating:
		return Step{}, false
	}
	if step, ok := a.nextLevel(last); ok {
		return step, true
	}
	a.saturating, a.saturatedAt = false, a.spent
	switch r, ok := a.reading(); {
	case !ok:
	case !r.LowerBound():
		a.saturated = a.readingOf(r.Throughput.Value, r.Throughput.Low, r.Throughput.High)
		a.searching, a.held = false, r.Throughput.Value
	case r.Limit == saturation.MaxRate:
		a.searching, a.held, a.guess = false, a.MaxRate, math.Inf(1)
	case r.Limit == saturation.NoPlateau: // a slow service ran out of time, so the probes go on from what it served
		a.held = max(a.held, r.Throughput.Low)
	}
	return Step{}, false
}

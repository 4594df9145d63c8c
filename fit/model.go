package fit

import (
	"math"

	"github.com/loadfit/loadfit/fit/queue"
)

// Model is the queueing system that explains a run.
type Model struct {
	Name   string // such as "M/G/4" or "3 × M/M/2, random"
	System queue.System
	// Draws are equally plausible versions of System: their spread is the
	// fit's uncertainty. Carry a calculation through each to get its range.
	Draws []queue.System
	// TopRate is the highest rate that the model was fitted on.
	TopRate float64
	// Holdout is nil if the lower stages alone support no fit.
	Holdout *Holdout
}

// Holdout is how well a model, fitted on the lower stages alone, predicts the
// p95 of the top stage.
type Holdout struct {
	Rate      float64
	Observed  float64
	Predicted Interval
}

// Forecast is the steady state at one rate, with the fit's uncertainty.
type Forecast struct {
	Rho float64 // rate over capacity
	// Far is set when the rate lies so far beyond the run that the service
	// may meet a limit that the run never showed.
	Far bool

	best  []queue.Prediction // of System, by seed
	base  []queue.Prediction // the same, as briefly as the draws
	draws []queue.Prediction // draw i has seed i % forecastSeeds
}

const (
	forecastSeeds    = 4
	forecastRequests = 100_000 // for each seed
	drawRequests     = 25_000
	// farBeyond is how many times the top rate tested a forecast may reach
	// before it is Far.
	farBeyond = 1.5
)

// Forecast predicts the steady state at a rate. It is seeded, and takes a tenth
// of a second or so where the model has to be simulated.
func (m *Model) Forecast(rate float64) Forecast {
	f := Forecast{Rho: rate / m.System.Capacity(), Far: rate > farBeyond*m.TopRate}
	for seed := range uint64(forecastSeeds) {
		f.best = append(f.best, m.System.Predict(rate, forecastRequests, seed))
		f.base = append(f.base, m.System.Predict(rate, drawRequests, seed))
	}
	for i, draw := range m.Draws {
		f.draws = append(f.draws, draw.Predict(rate, drawRequests, uint64(i%forecastSeeds)))
	}
	return f
}

// Quantile is the latency that a share p of served requests do not exceed. It
// is +Inf where there is no steady state.
func (f Forecast) Quantile(p float64) Interval {
	return f.interval(func(q queue.Prediction) float64 { return q.Quantile(p) })
}

// Mean is the mean latency of served requests.
func (f Forecast) Mean() Interval {
	return f.interval(func(q queue.Prediction) float64 { return q.Mean })
}

// Rejected is the share of requests that the service sheds.
func (f Forecast) Rejected() Interval {
	return f.interval(func(q queue.Prediction) float64 { return q.Rejected })
}

// interval measures each draw against System under the same seed, which
// cancels most of a brief simulation's noise, and then adds the noise of the
// long simulations themselves.
func (f Forecast) interval(of func(queue.Prediction) float64) Interval {
	var runs moments
	for _, p := range f.best {
		runs.add(of(p))
	}
	value := runs.mean()
	low, high := value, value
	for i, draw := range f.draws {
		v := of(draw)
		if scale := value / of(f.base[i%forecastSeeds]); scale > 0 && !math.IsInf(scale, 1) {
			v *= scale
		}
		low, high = min(low, v), max(high, v)
	}
	if math.IsInf(value, 1) {
		return Interval{value, low, high}
	}
	// No real service follows its model more closely than this.
	const modelError = 0.02
	noise := math.Hypot(2*math.Sqrt(runs.variance()/runs.n), modelError*value)
	return Interval{value, max(0, value-math.Hypot(value-low, noise)), value + math.Hypot(high-value, noise)}
}

// Estimate is the quick part of a fit, for display and for choosing the next
// rate while a run goes on.
type Estimate struct {
	Queue Queue
	// The rest describes the latest stage so far.
	Lambda, Rho float64
	P95, MMCP95 float64
}

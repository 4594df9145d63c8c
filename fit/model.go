package fit

import (
	"math"
	"slices"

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

	best  queue.Prediction
	base  queue.Prediction // System again, as briefly as the draws and with their seed
	draws []queue.Prediction
}

const (
	forecastRequests = 400_000
	drawRequests     = 30_000
)

// Forecast predicts the steady state at a rate. It is seeded, and takes some
// tenths of a second where the model has to be simulated.
func (m *Model) Forecast(rate float64) Forecast {
	f := Forecast{Rho: rate / m.System.Capacity(), Far: rate > 1.5*m.TopRate}
	f.best = m.System.Predict(rate, forecastRequests, 1)
	f.base = m.System.Predict(rate, drawRequests, 1)
	for _, draw := range m.Draws {
		f.draws = append(f.draws, draw.Predict(rate, drawRequests, 1))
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

func (f Forecast) interval(of func(queue.Prediction) float64) Interval {
	value := of(f.best)
	scale := value / of(f.base)
	if math.IsNaN(scale) || math.IsInf(scale, 0) {
		scale = 1
	}
	values := []float64{value}
	for _, draw := range f.draws {
		values = append(values, scale*of(draw))
	}
	return Interval{value, slices.Min(values), slices.Max(values)}
}

// Estimate is the quick part of a fit, for display and for choosing the next
// rate while a run goes on.
type Estimate struct {
	Queue Queue
	// The rest describes the latest stage so far.
	Lambda, Rho float64
	P95, MMCP95 float64
}

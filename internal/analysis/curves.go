package analysis

import (
	"math"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Curve is a function that a chart samples. Times are in milliseconds, and the
// value is NaN where the model is unknown and +Inf where it has no steady state.
type Curve func(x float64) float64

// curveRequests is how many requests are simulated for one point of a chart:
// few enough to draw a page in a moment, and never used for a reported figure.
const curveRequests = 60_000

func none(float64) float64 { return math.NaN() }

// MMCQuantile returns the latency of plain M/M/c at a rate, by percentile.
func (f Fit) MMCQuantile(rate float64) Curve {
	if !f.Servers.Known() || !(f.Mu > 0) || !f.Mu.Known() || !(rate > 0) {
		return none
	}
	q, delay := queue.MMC{Lambda: rate, Mu: float64(f.Mu), Servers: int(f.Servers)}, f.Delay.Or(0)
	return func(p float64) float64 { return 1000*q.Quantile(p) + delay }
}

// MMCCompletions is the rate at which M/M/c completes requests with n in flight.
func (f Fit) MMCCompletions(n float64) float64 {
	return min(n, f.Servers.Or(n)) * float64(f.Mu)
}

// ExponentialService returns the service time that M/M/c assumes, by percentile.
func (f Fit) ExponentialService() Curve {
	return func(p float64) float64 { return -1000 * math.Log1p(-p) / float64(f.Mu) }
}

// HasBetterModel reports whether a model other than plain M/M/c explains the run.
func (r *Report) HasBetterModel() bool {
	return r.Result.Model != nil && r.Result.Diagnosis.Cause != fit.None && r.Result.Model.Name != r.Fit.Name()
}

// ModelQuantile is MMCQuantile for the model that explains the run. It may
// simulate, so only charts should call it.
func (r *Report) ModelQuantile(rate float64) Curve {
	if r.Result.Model == nil || !(rate > 0) {
		return none
	}
	prediction := r.Result.Model.System.Predict(rate, curveRequests, 1)
	return func(p float64) float64 { return 1000 * prediction.Quantile(p) }
}

// ServiceQuantile returns the reconstructed service time, by percentile.
func (r *Report) ServiceQuantile() Curve {
	if r.Result.Service == nil {
		return none
	}
	return func(p float64) float64 { return 1000 * r.Result.Service.Quantile(p) }
}

// Share is the part of a distribution, given by percentile, from low to high.
func (c Curve) Share(low, high float64) float64 { return c.below(high) - c.below(low) }

func (c Curve) below(value float64) float64 {
	const halvings = 24
	share, _ := stat.Bisect(0, 1, halvings, func(p float64) bool { return !(c(p) < value) })
	return share
}

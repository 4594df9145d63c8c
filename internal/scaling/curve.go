package scaling

import (
	"iter"
	"math"
)

// Law is a way in which capacity can grow with the number of pods.
type Law string

// The laws, simplest first.
const (
	Unknown Law = "unknown" // capacity was found at fewer than two counts
	Linear  Law = "linear"  // the pods share nothing that is near its limit
	Ceiling Law = "ceiling" // linear until something that they share is full
	Amdahl  Law = "amdahl"  // a fixed share of the work is done one request at a time
	USL     Law = "usl"     // the Universal Scalability Law: past a peak, more pods serve less
)

// curve is capacity against pods under one law.
type curve struct {
	law  Law
	unit float64 // the capacity of a pod that shares nothing

	// Amdahl and USL: n / (1 + σ(n − 1) + κn(n − 1)) units (Gunther, Guerrilla Capacity Planning).
	sigma, kappa float64
	// Ceiling: min(n, knee) units. Requests queue at a shared pool before it is
	// full, which rounds that corner off; the lower the sharpness, the more so.
	knee, sharpness float64

	misfit float64 // χ² against the measurements
}

func (c curve) at(pods float64) float64 {
	if c.law != Ceiling {
		return c.unit * pods / (1 + c.sigma*(pods-1) + c.kappa*pods*(pods-1))
	}
	lesser, greater := min(pods, c.knee), max(pods, c.knee)
	return c.unit * lesser / math.Pow(1+math.Pow(lesser/greater, c.sharpness), 1/c.sharpness)
}

// limit is the capacity that no number of pods exceeds.
func (c curve) limit() float64 {
	switch {
	case c.law == Ceiling:
		return c.unit * c.knee
	case c.kappa > 0:
		return c.at(max(math.Sqrt((1-c.sigma)/c.kappa), 1))
	}
	return c.unit / c.sigma
}

// The search is a grid, which is fine beside the doubt in any measured capacity.
const (
	kneeStep   = 1.005
	lossStep   = 1.02
	leastLoss  = 0.005
	kappaSteps = 20
)

// sharpnesses run from a corner to about that of a pool of two among few workers.
var sharpnesses = []float64{math.Inf(1), 8, 4}

// shapes yields every curve worth trying, with a unit of 1, for counts up to most.
func shapes(most float64) iter.Seq[curve] {
	return func(yield func(curve) bool) {
		more := yield(curve{law: Linear, unit: 1})
		for _, sharpness := range sharpnesses {
			for knee := 2 * most; more && knee >= 1; knee /= kneeStep {
				more = yield(curve{law: Ceiling, unit: 1, knee: knee, sharpness: sharpness})
			}
		}
		// The loss at the largest count is divided between σ and κ in every proportion.
		for loss := leastLoss; loss < 10*most; loss *= lossStep {
			for step := 0.0; more && step <= kappaSteps; step++ {
				share := step / kappaSteps
				c := curve{law: USL, unit: 1, sigma: loss * (1 - share) / (most - 1), kappa: loss * share / most / (most - 1)}
				if step == 0 {
					c.law = Amdahl
				}
				more = c.sigma > 1 || yield(c)
			}
		}
	}
}

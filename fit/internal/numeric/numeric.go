// Package numeric holds the searches, deviates and averages that the parts of the fit share.
package numeric

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
)

// Maximise searches [low, high] on a grid and then halves the step about the best point. Likelihoods here are jagged
// and may have a narrow peak, which defeats methods that assume a smooth or single one.
func Maximise(f func(float64) float64, low, high float64, grid, halvings int) (at, value float64) {
	at, value = low, f(low)
	if high <= low {
		return at, value
	}
	try := func(x float64) {
		if x < low || x > high {
			return
		}
		if v := f(x); v > value {
			at, value = x, v
		}
	}
	step := (high - low) / float64(grid)
	for i := 1; i <= grid; i++ {
		try(min(low+float64(i)*step, high))
	}
	for range halvings {
		step /= 2
		centre := at
		try(centre - step)
		try(centre + step)
	}
	return at, value
}

// PlausibleRange widens from the peak of a log-likelihood until it has fallen clearly, and scales that reach to a 95%
// range as if the peak were normal.
func PlausibleRange(f func(float64) float64, peak, low, high float64) (from, to float64) {
	const clearFall = 8     // in log-likelihood, well beyond its jaggedness
	const leastScale = 0.35 // so that a cliff does not make the range vanish
	const fall95 = 3        // the fall at the edge of a 95% range, for two parameters
	top := f(peak)
	reach := func(limit float64) float64 {
		for share := 1.0 / 512; share <= 1; share *= 2 {
			if fall := top - f(peak+share*(limit-peak)); fall > clearFall {
				return peak + share*(limit-peak)*max(leastScale, math.Sqrt(fall95/fall))
			}
		}
		return limit
	}
	return reach(low), reach(high)
}

// Average is a sum over a count, or over any other weight.
type Average struct{ Sum, N float64 }

// Add counts one value.
func (c *Average) Add(v float64) { c.Sum, c.N = c.Sum+v, c.N+1 }

// Count counts a case, so that the mean is the share of cases in which something held.
func (c *Average) Count(held bool) {
	if c.N++; held {
		c.Sum++
	}
}

// Mean is NaN without values.
func (c Average) Mean() float64 { return c.Sum / c.N }

// RoughLog2 is a smooth, rising stand-in for the log of x ≥ 1: its exponent, and a parabola in its fraction. A fit
// takes many millions of these.
func RoughLog2(x float64) float64 {
	const fractionBits, bitsOfOne = 52, 0x3FF << 52
	bits := math.Float64bits(x)
	fraction := math.Float64frombits(bits&(1<<fractionBits-1)|bitsOfOne) - 1
	return float64(int64(bits-bitsOfOne)>>fractionBits) + fraction*(4-fraction)*(1.0/3)
}

// Spread is the middle of the values, a little wider than 95% since they are themselves a sample, stretched to include
// the estimate.
func Spread(estimate float64, values []float64) stat.Interval {
	const tail = 0.02 // on each side
	slices.Sort(values)
	return stat.Interval{Value: estimate, Low: min(estimate, stat.Percentile(values, tail)),
		High: max(estimate, stat.Percentile(values, 1-tail))}
}

// Towards scales a normal deviate so that ±1.96 reaches the two offsets.
func Towards(deviate, below, above float64) float64 {
	if deviate < 0 {
		return -deviate / stat.Z95 * below
	}
	return deviate / stat.Z95 * above
}

// NormalDeviates returns evenly spaced quantiles of the normal, shuffled.
func NormalDeviates(n int, rng *rand.Rand) []float64 {
	deviates := make([]float64, n)
	for i, rank := range rng.Perm(n) {
		deviates[i] = distuv.UnitNormal.Quantile((float64(rank) + 0.5) / float64(n))
	}
	return deviates
}

// InProportion returns n indexes, each about as often as its weight says.
func InProportion(weights []float64, n int) []int {
	total := 0.0
	for _, w := range weights {
		total += w
	}
	indexes := make([]int, n)
	i, passed := 0, weights[0]
	for k := range indexes {
		for (float64(k)+0.5)/float64(n)*total > passed && i+1 < len(weights) {
			i++
			passed += weights[i]
		}
		indexes[k] = i
	}
	return indexes
}

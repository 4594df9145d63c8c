// Package stat holds the small numerical tools that the fit, the measurements and the reports share.
package stat

import (
	"math"
	"slices"
)

// Z95 is the normal deviate of a two-sided 95% range.
const Z95 = 1.96

// Interval is an estimate with its 95% range. High is +Inf where the data set no upper bound.
// The public fit.Interval is defined by it, so a field added here is exported for good. It is an alias so that either
// can be assigned to the other.
type Interval = struct{ Value, Low, High float64 }

// UnknownInterval is the interval of a figure that cannot be estimated.
func UnknownInterval() Interval { return Interval{math.NaN(), math.NaN(), math.NaN()} }

// Bisect halves [low, high] about the point where past turns true, and returns what is left of it. It stops early
// once the ends differ by little more than rounding, and never evaluates the two ends.
func Bisect(low, high float64, halvings int, past func(float64) bool) (before, after float64) {
	const rounding = 1e-13
	for ; halvings > 0 && high-low > rounding*math.Abs(high); halvings-- {
		if mid := (low + high) / 2; past(mid) {
			high = mid
		} else {
			low = mid
		}
	}
	return low, high
}

// Crossing is the middle of what Bisect leaves.
func Crossing(low, high float64, halvings int, past func(float64) bool) float64 {
	low, high = Bisect(low, high, halvings, past)
	return (low + high) / 2
}

// Percentile interpolates the p-quantile, 0 ≤ p ≤ 1, in sorted values. It is NaN if there are none.
func Percentile(sorted []float64, p float64) float64 {
	if len(sorted) == 0 {
		return math.NaN()
	}
	position := p * float64(len(sorted)-1)
	i := int(position)
	if i+1 >= len(sorted) || sorted[i] == sorted[i+1] || position == float64(i) {
		return sorted[i]
	}
	return sorted[i] + (position-float64(i))*(sorted[i+1]-sorted[i])
}

// Sorted returns a sorted copy.
func Sorted(values []float64) []float64 {
	values = slices.Clone(values)
	slices.Sort(values)
	return values
}

// Moments accumulates a mean and a variance. The zero value is empty.
type Moments struct{ N, Sum, Squares float64 }

// Add counts one value.
func (m *Moments) Add(v float64) { m.N, m.Sum, m.Squares = m.N+1, m.Sum+v, m.Squares+v*v }

// Mean is NaN without values.
func (m Moments) Mean() float64 { return m.Sum / m.N }

// Variance is that of a sample, and NaN with fewer than two values.
func (m Moments) Variance() float64 { return max(0, (m.Squares-m.Sum*m.Sum/m.N)/(m.N-1)) }

// CV2 is the squared coefficient of variation: 0 for constant values, 1 for exponential ones.
func (m Moments) CV2() float64 { return m.Variance() / (m.Mean() * m.Mean()) }

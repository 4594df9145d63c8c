package measure

import (
	"math"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/gonum/stat/distuv"
)

// designEffect is how many correlated values are worth one independent value
// in estimating their mean. totals has the sum of the values in each block, and
// variance is that of a single value. The result is raised to allow for its own
// uncertainty, as Korn and Graubard do, and lies between 1 and the count.
func designEffect(totals []float64, blocks []sketch, variance, miss float64) float64 {
	var sum, count float64
	for i, total := range totals {
		sum += total
		count += float64(blocks[i].count)
	}
	if !(variance > 0) || count < 2 {
		return 1
	}
	residuals := make([]float64, len(totals))
	for i, total := range totals {
		residuals[i] = total - sum/count*float64(blocks[i].count)
	}
	ofSum, freedom := varianceOfSum(residuals)
	doubt := student(freedom, miss) / distuv.UnitNormal.Quantile(1-miss)
	// Only the part that is due to correlation had to be estimated.
	excess := max(ofSum/(count*variance)-1, 0)
	return min(1+excess*doubt*doubt, count)
}

// shareEffect is the design effect of a yes-or-no property, given how many
// values in each block have it.
func shareEffect(hits []float64, blocks []sketch, miss float64) float64 {
	var sum, count float64
	for i, n := range hits {
		sum += n
		count += float64(blocks[i].count)
	}
	return designEffect(hits, blocks, sum/count*(1-sum/count), miss)
}

// varianceOfSum estimates the variance of the sum of a correlated series from
// its deviations from its mean, and gives the estimate's degrees of freedom. It
// adds autocovariances in pairs while they stay positive and keep falling: the
// initial monotone sequence of Geyer (1992).
func varianceOfSum(residuals []float64) (variance, freedom float64) {
	covariance := func(lag int) float64 {
		sum := 0.0
		for i := lag; i < len(residuals); i++ {
			sum += residuals[i] * residuals[i-lag]
		}
		return sum
	}
	own, previous, lags := covariance(0), math.Inf(1), 1
	variance = -own
	for lag := 0; lag == 0 || lag+1 < len(residuals)/4; lag += 2 {
		pair := min(covariance(lag)+covariance(lag+1), previous)
		if pair <= 0 {
			break
		}
		variance, previous, lags = variance+2*pair, pair, 2*lag+3
	}
	if variance <= own {
		variance, lags = own, 1
	}
	// Centring on the series' own mean took this share of the variance away.
	n := float64(len(residuals))
	lost := min(float64(lags)/n, 0.5)
	return variance / (1 - lost), max(n/float64(lags), 2)
}

// climbing reports whether latency rose steadily through a stage. A stable
// queue wanders too, but seldom in a line from start to end.
func climbing(blocks []sketch) bool {
	const (
		parts        = 16
		fewestValues = 100
		straightness = 0.75 // correlation of latency with time
		growth       = 1.5  // of the last quarter over the first
		leastRise    = 5000 // microseconds: a fast service drifts by less
	)
	var sums, counts [parts]float64
	for i, b := range blocks {
		sums[i*parts/len(blocks)] += float64(b.sum)
		counts[i*parts/len(blocks)] += float64(b.count)
	}
	var times, means []float64
	var count float64
	for i, n := range counts {
		if count += n; n > 0 {
			times, means = append(times, float64(i)), append(means, sums[i]/n)
		}
	}
	if count < fewestValues || len(means) < parts*3/4 {
		return false
	}
	first, last := stat.Mean(means[:len(means)/4], nil), stat.Mean(means[len(means)-len(means)/4:], nil)
	return last > max(growth*first, first+leastRise) && stat.Correlation(times, means, nil) > straightness
}

package fit

import "math"

// ruler scores reconstructed times without assuming their distribution. Under
// the right model they are independent draws from one density, and any wrong
// model smears them; so the log-likelihood under their own histogram, which is
// minus their entropy, ranks models whatever that density is.
//
// Bins are finest at the least latency, where the density has the edge or the
// spike that says most, and widen geometrically on both sides.
type ruler struct {
	edge, unit float64
	logWidth   [rulerBins]float64
	prior      [rulerBins]float64 // Dirichlet weights, so that a stray value pays for its bin
	logGamma   [rulerBins]float64 // of prior
}

const (
	rulerShift  = 52 - 3 // eight bins to a doubling
	rulerSide   = 8 * 24
	rulerBins   = 2 * rulerSide
	bitsOfOne   = 0x3FF << 52
	priorWeight = 20
)

func newRuler(sortedTimes []float64, resolution float64) *ruler {
	edge := percentile(sortedTimes, 0.01)
	spread := percentile(sortedTimes, 0.5) - edge
	r := &ruler{edge: edge, unit: max(0.1*spread, 0.02*math.Abs(edge), 8*resolution)}
	scale := max(spread, r.unit, 0.25*edge)
	for k := range rulerSide {
		from := r.unit * (math.Float64frombits(bitsOfOne+uint64(k)<<rulerShift) - 1)
		to := r.unit * (math.Float64frombits(bitsOfOne+uint64(k+1)<<rulerShift) - 1)
		mass := priorWeight * (to/(to+scale) - from/(from+scale))
		above, below := rulerSide+k, rulerSide-1-k
		r.logWidth[above], r.logWidth[below] = math.Log(to-from), math.Log(to-from)
		r.prior[above], r.prior[below] = mass, mass/10
		r.logGamma[above], _ = math.Lgamma(mass)
		r.logGamma[below], _ = math.Lgamma(mass / 10)
	}
	return r
}

func (r *ruler) bin(t float64) int {
	distance := (t - r.edge) / r.unit
	k := int(min((math.Float64bits(math.Abs(distance)+1)-bitsOfOne)>>rulerShift, rulerSide-1))
	if distance < 0 {
		return rulerSide - 1 - k
	}
	return rulerSide + k
}

type binCounts [rulerBins]int32

func (r *ruler) logLikelihood(counts *binCounts) float64 {
	sum, n := 0.0, 0.0
	for b, count := range counts {
		if count > 0 {
			logGamma, _ := math.Lgamma(float64(count) + r.prior[b])
			sum += logGamma - r.logGamma[b] - float64(count)*r.logWidth[b]
			n += float64(count)
		}
	}
	all, _ := math.Lgamma(n + 1.1*priorWeight)
	none, _ := math.Lgamma(1.1 * priorWeight)
	return sum - all + none
}

// logDensities is the log of the fitted density in each bin, up to a constant.
func (r *ruler) logDensities(counts *binCounts) (densities [rulerBins]float64) {
	for b, count := range counts {
		densities[b] = math.Log(float64(count)+r.prior[b]) - r.logWidth[b]
	}
	return densities
}

package reconstruct

import (
	"math"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/internal/stat"
)

// Binning scores reconstructed times without assuming their distribution. Under the right model they are independent
// draws from one density, and any wrong model smears them; so the log-likelihood under their own histogram, which is
// minus their entropy, ranks models whatever that density is.
//
// Bins are finest at the least latency, where the density has the edge or the spike that says most, and widen
// geometrically on both sides.
type Binning struct {
	Edge, Unit float64
	logWidth   [binCount]float64
	prior      [binCount]float64 // Dirichlet weights, so that a stray value pays for its bin
	logGamma   [binCount]float64 // of prior
}

const (
	binsPerDoubling = 8
	sideBins        = binsPerDoubling * 24 // from microseconds to minutes
	binCount        = 2 * sideBins
	priorWeight     = 20 // requests: slight beside the fewest that are fitted
)

func newBinning(sortedTimes []float64, resolution float64) *Binning {
	const ofSpread = 0.1 // the finest bins resolve the body of the distribution
	const ofEdge = 0.02  // but not the drift of the least latency
	const ticks = 8      // nor the clock's rounding
	edge := stat.Percentile(sortedTimes, 0.01)
	spread := stat.Percentile(sortedTimes, 0.5) - edge
	r := &Binning{Edge: edge, Unit: max(ofSpread*spread, ofEdge*math.Abs(edge), ticks*resolution)}
	scale := max(spread, r.Unit, 0.25*edge)
	boundary := func(k int) float64 { // inverts roughLog2
		fraction := float64(k%binsPerDoubling) / binsPerDoubling
		return r.Unit * (math.Ldexp(3-math.Sqrt(4-3*fraction), k/binsPerDoubling) - 1)
	}
	for k := range sideBins {
		from, to := boundary(k), boundary(k+1)
		mass := priorWeight * (to/(to+scale) - from/(from+scale))
		above, below := sideBins+k, sideBins-1-k
		r.logWidth[above], r.logWidth[below] = math.Log(to-from), math.Log(to-from)
		r.prior[above], r.prior[below] = mass, mass/10
		r.logGamma[above], _ = math.Lgamma(mass)
		r.logGamma[below], _ = math.Lgamma(mass / 10)
	}
	return r
}

// position is the bin of a time, and how far through that bin it lies.
func (r *Binning) position(t float64) float64 {
	distance := (t - r.Edge) / r.Unit
	bins := binsPerDoubling * numeric.RoughLog2(math.Abs(distance)+1)
	if !(bins < sideBins-4) {
		bins = sideBins - 4
	}
	return sideBins + math.Copysign(bins, distance)
}

// Histogram shares each time between the two nearest bins, so that the likelihood does not jump when a time crosses a
// boundary.
type Histogram [binCount]float64

func (h *Histogram) add(position float64) {
	bin := int(position - 0.5)
	share := position - 0.5 - float64(bin)
	h[bin] += 1 - share
	h[bin+1] += share
}

func (h *Histogram) total() (n float64) {
	for _, count := range h {
		n += count
	}
	return n
}

// blurred trades sharpness for less noise. A parameter that stretches every time a little needs that; one that moves a
// few times a long way does not.
func (h *Histogram) blurred() *Histogram {
	var out Histogram
	for b := 2; b < binCount-2; b++ {
		out[b] = (h[b-2] + 2*h[b-1] + 3*h[b] + 2*h[b+1] + h[b+2]) / 9
	}
	return &out
}

// logLikelihood takes the shape of the density from shape, and where each time lies from counts.
func (r *Binning) logLikelihood(counts, shape *Histogram) float64 {
	sum := 0.0
	for b, count := range shape {
		if count > 0 {
			logGamma, _ := math.Lgamma(count + r.prior[b])
			sum += logGamma - r.logGamma[b] - counts[b]*r.logWidth[b]
		}
	}
	return sum
}

// logDensities is the log of the fitted density in each bin, up to a constant.
func (r *Binning) logDensities(counts *Histogram) (densities [binCount]float64) {
	for b, count := range counts {
		densities[b] = math.Log(count+r.prior[b]) - r.logWidth[b]
	}
	return densities
}

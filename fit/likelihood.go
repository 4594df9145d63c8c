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
	binsPerDoubling = 8
	rulerSide       = binsPerDoubling * 24
	rulerBins       = 2 * rulerSide
	priorWeight     = 20
)

func newRuler(sortedTimes []float64, resolution float64) *ruler {
	edge := percentile(sortedTimes, 0.01)
	spread := percentile(sortedTimes, 0.5) - edge
	r := &ruler{edge: edge, unit: max(0.1*spread, 0.02*math.Abs(edge), 8*resolution)}
	scale := max(spread, r.unit, 0.25*edge)
	boundary := func(k int) float64 { // inverts roughLog2
		fraction := float64(k%binsPerDoubling) / binsPerDoubling
		return r.unit * (math.Ldexp(3-math.Sqrt(4-3*fraction), k/binsPerDoubling) - 1)
	}
	for k := range rulerSide {
		from, to := boundary(k), boundary(k+1)
		mass := priorWeight * (to/(to+scale) - from/(from+scale))
		above, below := rulerSide+k, rulerSide-1-k
		r.logWidth[above], r.logWidth[below] = math.Log(to-from), math.Log(to-from)
		r.prior[above], r.prior[below] = mass, mass/10
		r.logGamma[above], _ = math.Lgamma(mass)
		r.logGamma[below], _ = math.Lgamma(mass / 10)
	}
	return r
}

// roughLog2 is a smooth, rising stand-in for the log of x ≥ 1: its exponent,
// and a parabola in its fraction. A fit takes many millions of these.
func roughLog2(x float64) float64 {
	const fractionBits, bitsOfOne = 52, 0x3FF << 52
	bits := math.Float64bits(x)
	fraction := math.Float64frombits(bits&(1<<fractionBits-1)|bitsOfOne) - 1
	return float64(int64(bits-bitsOfOne)>>fractionBits) + fraction*(4-fraction)*(1.0/3)
}

// position is the bin of a time, and how far through that bin it lies.
func (r *ruler) position(t float64) float64 {
	distance := (t - r.edge) / r.unit
	bins := binsPerDoubling * roughLog2(math.Abs(distance)+1)
	if !(bins < rulerSide-4) {
		bins = rulerSide - 4
	}
	return rulerSide + math.Copysign(bins, distance)
}

// histogram shares each time between the two nearest bins, so that the
// likelihood does not jump when a time crosses a boundary.
type histogram [rulerBins]float64

func (h *histogram) add(position float64) {
	bin := int(position - 0.5)
	share := position - 0.5 - float64(bin)
	h[bin] += 1 - share
	h[bin+1] += share
}

func (h *histogram) total() (n float64) {
	for _, count := range h {
		n += count
	}
	return n
}

// blurred trades sharpness for less noise. A parameter that stretches every
// time a little needs that; one that moves a few times a long way does not.
func (h *histogram) blurred() *histogram {
	var out histogram
	for b := 2; b < rulerBins-2; b++ {
		out[b] = (h[b-2] + 2*h[b-1] + 3*h[b] + 2*h[b+1] + h[b+2]) / 9
	}
	return &out
}

// logLikelihood takes the shape of the density from shape, and where each
// time lies from counts.
func (r *ruler) logLikelihood(counts, shape *histogram) float64 {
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
func (r *ruler) logDensities(counts *histogram) (densities [rulerBins]float64) {
	for b, count := range counts {
		densities[b] = math.Log(count+r.prior[b]) - r.logWidth[b]
	}
	return densities
}

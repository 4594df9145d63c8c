package indirect

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat/distuv"
)

// normal is a multivariate normal distribution.
type normal struct {
	mean       Point
	covariance *mat.SymDense
}

// root is the Cholesky factor of the covariance, widened by the given factor.
func (n normal) root(widened float64) *mat.TriDense {
	var factors mat.Cholesky
	var root mat.TriDense
	if !factors.Factorize(n.covariance) {
		return nil
	}
	factors.LTo(&root)
	root.ScaleTri(widened, &root)
	return &root
}

// Draw returns equally plausible points, from the belief widened by the given
// factor and kept within bounds. It returns nil if no point is possible.
func (s *Search) Draw(n int, widened float64) []Point {
	const oversampling = 10 // enough that few points are picked twice
	root := s.belief.root(widened)
	var points []Point
	var totals []float64
	total := 0.0
	for range oversampling * n {
		if p, weight := s.walk(s.belief, root, s.rng.Float64); p != nil {
			total += weight
			points, totals = append(points, p), append(totals, total)
		}
	}
	if points == nil {
		return nil
	}
	picked := make([]Point, n)
	for k := range picked {
		i, _ := slices.BinarySearch(totals, (float64(k)+0.5)/float64(n)*total)
		picked[k] = points[min(i, len(points)-1)]
	}
	return picked
}

// centre returns the possible point nearest the mean of those that are plausible, or nil if none is possible.
func (s *Search) centre() Point {
	const averaged = 60 // points, for a mean within a tenth of their spread or so
	points := s.Draw(averaged, 1)
	if points == nil {
		return nil
	}
	if best, _ := s.walk(normal{meanOf(points), s.belief.covariance}, s.belief.root(1), nil); best != nil {
		return best
	}
	return points[0]
}

// walk draws each axis in turn, given the earlier ones and within its bounds,
// and returns the point with its importance weight (the GHK simulator).
// Without uniform deviates, it takes the mean of each.
func (s *Search) walk(from normal, root *mat.TriDense, uniform func() float64) (p Point, weight float64) {
	// A bound this many deviations away is treated as no further, so that no weight is 0.
	const far = 6
	if root == nil {
		return nil, 0
	}
	p, weight = make(Point, 0, len(s.axes)), 1
	deviates := make([]float64, len(s.axes))
	for k, axis := range s.axes {
		low, high := axis.Low, axis.High
		if axis.Bounds != nil {
			low, high = axis.Bounds(p)
		}
		if axis.RootOfCount { // each count owns the values that round to it
			low, high = math.Sqrt(max(math.Ceil(low*low-1e-9), 1)-0.49), math.Sqrt(math.Floor(high*high+1e-9)+0.49)
		}
		if !(low <= high) {
			return nil, 0
		}
		mean, deviation := from.mean[k], root.At(k, k)
		for earlier := range k {
			mean += root.At(k, earlier) * deviates[earlier]
		}
		v := mean
		if uniform != nil {
			below := distuv.UnitNormal.CDF(min(max((low-mean)/deviation, -far-1), far-1))
			within := distuv.UnitNormal.CDF(min(max((high-mean)/deviation, 1-far), far+1)) - below
			v += deviation * distuv.UnitNormal.Quantile(min(max(below+uniform()*within, 1e-15), 1-1e-15))
			if high > low {
				weight *= within + 1e-12
			}
		}
		if v = min(max(v, low), high); axis.RootOfCount {
			v = math.Sqrt(math.Round(v * v))
		}
		p, deviates[k] = append(p, v), min(max((v-mean)/deviation, -far), far)
	}
	return p, weight
}

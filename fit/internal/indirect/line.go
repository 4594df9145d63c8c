package indirect

import (
	"math"

	"gonum.org/v1/gonum/mat"
)

// line is the regression of misses on points, in coordinates in which the points are uncorrelated and have unit
// variance.
type line struct {
	centre    Point
	root      *mat.TriDense // of the points' covariance
	intercept *mat.VecDense // the misses at the centre
	slopes    *mat.Dense    // by axis, then by statistic
	residuals *mat.Dense    // by point, then by statistic
	freedom   float64
}

// regress gives each round an intercept of its own, since the caller may adjust the simulation between rounds. The line
// has that of the last.
func regress(rounds []Round, axes []Axis) (l line, ok bool) {
	const leastSpread = 0.02 // of an axis's first range: a count on which all points agree may yet be one more or less
	const ridge = 0.02       // keeps such an axis from taking a wild slope
	var xs, ys, meanMisses []float64
	for _, r := range rounds {
		l.centre, meanMisses = meanOf(r.Points), meanOf(r.Misses)
		for i, p := range r.Points {
			for k := range p {
				xs = append(xs, p[k]-l.centre[k])
			}
			for c, miss := range r.Misses[i] {
				ys = append(ys, miss-meanMisses[c])
			}
		}
	}
	d, n := len(axes), len(xs)/len(axes)
	x, y := mat.NewDense(n, d, xs), mat.NewDense(n, len(meanMisses), ys)
	var spread mat.SymDense
	spread.SymOuterK(1/float64(n), x.T())
	for k, axis := range axes {
		least := leastSpread * (axis.High - axis.Low)
		spread.SetSym(k, k, spread.At(k, k)+least*least+leastVariance)
	}
	var factors mat.Cholesky
	if !factors.Factorize(&spread) {
		return l, false
	}
	l.root, l.slopes, l.residuals = new(mat.TriDense), new(mat.Dense), new(mat.Dense)
	factors.LTo(l.root)
	var white, gram, moment mat.Dense
	if white.Solve(l.root, x.T()) != nil {
		return l, false
	}
	gram.Mul(&white, white.T())
	for k := range d {
		gram.Set(k, k, gram.At(k, k)+ridge*float64(n))
	}
	moment.Mul(&white, y)
	if l.slopes.Solve(&gram, &moment) != nil {
		return l, false
	}
	l.residuals.Mul(white.T(), l.slopes)
	l.residuals.Sub(y, l.residuals)
	l.intercept, l.freedom = mat.NewVecDense(len(meanMisses), meanMisses), float64(max(n-d-len(rounds), 1))
	return l, true
}

// misfitAt is the mean square of the misses that the line expects at a point.
func (l line) misfitAt(p Point) float64 {
	offset := mat.NewVecDense(len(p), nil)
	offset.SubVec(mat.NewVecDense(len(p), p), mat.NewVecDense(len(p), l.centre))
	var step, misses mat.VecDense
	if step.SolveVec(l.root, offset) != nil {
		return math.Inf(1)
	}
	misses.MulVec(l.slopes.T(), &step)
	misses.AddVec(&misses, l.intercept)
	return mat.Dot(&misses, &misses) / float64(misses.Len())
}

func meanOf[Row ~[]float64](rows []Row) Row {
	mean := make(Row, len(rows[0]))
	for _, row := range rows {
		for k, v := range row {
			mean[k] += v / float64(len(rows))
		}
	}
	return mean
}

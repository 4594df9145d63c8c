// Package indirect fits the parameters of a simulation that has no likelihood.
//
// It simulates a few dozen sets of parameters, and regresses on them how far each simulation's summary statistics miss
// the observed ones. The regression averages out the simulations' own noise and gives a normal likelihood, from which
// the next round's parameters are drawn. This is indirect inference (Gouriéroux, Monfort and Renault, 1993) with a
// locally linear binding function.
package indirect

import (
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/mat"
)

// Point has a value for each Axis.
type Point []float64

// Axis is one parameter.
type Axis struct {
	// Low to High is where the search begins.
	Low, High float64
	// Bounds, if set, gives the values that are possible, given those of the earlier axes. Otherwise they are Low to
	// High.
	Bounds func(earlier Point) (low, high float64)
	// RootOfCount restricts the parameter to the square roots of whole numbers.
	RootOfCount bool
}

// Round is some simulations.
type Round struct {
	Points []Point
	// Misses has, for each point, how far each statistic missed the observed one. Their unit is the deviation of that
	// statistic's noise and of how far a real service may stray from any model, together.
	Misses [][]float64
}

// Search is a fit in progress.
type Search struct {
	axes   []Axis
	rng    *rand.Rand
	belief normal
	learnt bool

	// Best is the estimate so far, or nil if no point is possible.
	Best Point
	// Misfit is the mean square of the misses that are expected at Best.
	Misfit float64
}

// leastVariance keeps a covariance invertible along an axis that is pinned.
const leastVariance = 1e-8

// New starts a search.
func New(axes []Axis) *Search {
	const deviations = 3 // across the first range of an axis
	s := &Search{axes: axes, rng: rand.New(rand.NewPCG(17, 18))}
	s.belief = normal{make(Point, len(axes)), mat.NewSymDense(len(axes), nil)}
	for k, axis := range axes {
		s.belief.mean[k] = (axis.Low + axis.High) / 2
		deviation := (axis.High - axis.Low) / deviations
		s.belief.covariance.SetSym(k, k, deviation*deviation+leastVariance)
	}
	return s
}

// Propose returns the points to simulate next, or nil if none is possible.
func (s *Search) Propose(n int) []Point {
	const reach = 1.8 // times the belief's spread, so that slopes stand out from the noise
	if !s.learnt {
		return s.Draw(n, 1)
	}
	return s.Draw(n, reach)
}

// Learn takes the latest rounds that are near enough for one line, and the share of each statistic's unit variance that
// is noise.
func (s *Search) Learn(noise []float64, rounds ...Round) {
	s.learnt, s.Best, s.Misfit = true, nil, math.Inf(1)
	if l, ok := regress(rounds, s.axes); ok && s.update(l, noise) {
		if s.Best = s.centre(); s.Best != nil {
			s.Misfit = l.misfitAt(s.Best)
		}
	}
}

// update combines the line's likelihood with a belief that the answer lies near the points, which keeps the line from
// being followed far beyond them.
func (s *Search) update(l line, noise []float64) (ok bool) {
	const trust = 3       // the variance of that belief, in units of the points' own
	const longestStep = 3 // of the points' deviations
	n, statistics := l.residuals.Dims()
	d := len(s.axes)
	var simulated mat.SymDense
	simulated.SymOuterK(1/l.freedom, l.residuals.T())
	var factors mat.Cholesky
	var weighted, chance, product mat.Dense
	if !factors.Factorize(covarianceOf(&simulated, noise)) || factors.SolveTo(&weighted, l.slopes.T()) != nil ||
		factors.SolveTo(&chance, &simulated) != nil {
		return false
	}
	product.Mul(l.slopes, &weighted)
	var gradient mat.VecDense
	gradient.MulVec(weighted.T(), l.intercept)
	var eigen mat.EigenSym
	if !eigen.Factorize(mat.NewSymDense(d, product.RawMatrix().Data), true) {
		return false
	}
	var directions, axes mat.Dense
	eigen.VectorsTo(&directions)
	axes.Mul(l.root, &directions)

	// Noise in the slopes passes for information, this much in every direction.
	spurious := chance.Trace() / float64(n) * (1 + math.Sqrt(float64(d)/float64(statistics)))
	s.belief = normal{slices.Clone(l.centre), mat.NewSymDense(d, nil)}
	for e, information := range eigen.Values(nil) {
		genuine := max(information-spurious, 0)
		precision := genuine + 1.0/trust
		move := -mat.Dot(directions.ColView(e), &gradient) * genuine / max(information, 1e-12) / precision
		for k := range s.belief.mean {
			s.belief.mean[k] += min(max(move, -longestStep), longestStep) * axes.At(k, e)
		}
		s.belief.covariance.SymRankOne(s.belief.covariance, 1/precision, axes.ColView(e))
	}
	return true
}

// covarianceOf is that of the misses. Their variances come from both the simulations and the run, and their
// correlations from the simulations alone.
func covarianceOf(simulated *mat.SymDense, noise []float64) *mat.SymDense {
	const believed = 0.5 // of each correlation, since there are fewer simulations than statistics
	covariance, scale := mat.NewSymDense(len(noise), nil), make([]float64, len(noise))
	for c := range noise {
		variance := (simulated.At(c, c) + noise[c]) / 2
		scale[c] = math.Sqrt(variance / (simulated.At(c, c) + 1e-12))
		for other := range c {
			covariance.SetSym(c, other, believed*scale[c]*scale[other]*simulated.At(c, other))
		}
		covariance.SetSym(c, c, variance+1-noise[c])
	}
	return covariance
}

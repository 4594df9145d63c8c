package queue

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/optimize"
)

// USL is Gunther's Universal Scalability Law. Sigma is the share of work that
// is serial, and Kappa the cost of each pair of workers keeping in step. Both
// lie from 0 to 1. With Kappa at 0 it is Amdahl's law.
type USL struct{ Sigma, Kappa float64 }

func (u USL) slowdown(n float64) float64 { return 1 + u.Sigma*(n-1) + u.Kappa*n*(n-1) }

// Slowdown is the factor by which service stretches while busy workers work
// at once: 1 + σ(n − 1) + κn(n − 1). It suits [System.Slowdown].
func (u USL) Slowdown(busy int) float64 { return u.slowdown(float64(busy)) }

// Peak is the concurrency at which throughput is greatest, and that throughput
// as a multiple of one worker's. With Kappa at 0 the concurrency is +Inf, and
// the speed-up is the limit 1/σ.
func (u USL) Peak() (concurrency, speedup float64) {
	if u.Kappa == 0 {
		return math.Inf(1), 1 / u.Sigma
	}
	n := max(math.Sqrt((1-u.Sigma)/u.Kappa), 1)
	return n, n / u.slowdown(n)
}

// FitUSL fits the law, and the throughput of a single worker, to throughputs
// measured at three or more concurrencies of at least 1. It minimises squared
// error in throughput with both coefficients held from 0 to 1.
func FitUSL(concurrency, throughput []float64) (law USL, single float64, err error) {
	if err := checkScaling(concurrency, throughput); err != nil {
		return USL{}, 0, err
	}
	widest, greatest := slices.Max(concurrency), slices.Max(throughput)
	// Given the coefficients, the best single throughput is a linear fit.
	assess := func(u USL) (single, misfit float64) {
		var xy, xx float64
		for i, n := range concurrency {
			speedup := n / u.slowdown(n)
			xy, xx = xy+speedup*throughput[i], xx+speedup*speedup
		}
		for i, n := range concurrency {
			residual := (xy/xx*n/u.slowdown(n) - throughput[i]) / greatest
			misfit += residual * residual
		}
		return xy / xx, misfit
	}
	// Squaring and folding keep the search within bounds, and the scaling
	// makes a step in either direction matter about equally.
	bounded := func(x float64) float64 { return math.Pow(math.Sin(x), 2) }
	lawAt := func(x []float64) USL { return USL{bounded(x[0] / math.Sqrt(widest)), bounded(x[1] / widest)} }
	problem := optimize.Problem{Func: func(x []float64) float64 {
		_, misfit := assess(lawAt(x))
		return misfit
	}}
	least := math.Inf(1)
	for _, start := range [][]float64{{0.3, 0.3}, {1, 1}, {3, 0.3}} {
		settings := &optimize.Settings{FuncEvaluations: 5000, Converger: &optimize.FunctionConverge{Absolute: 1e-20,
			Iterations: 100}}
		if found, err := optimize.Minimize(problem, start, settings, &optimize.NelderMead{}); err == nil && found.F < least {
			law, least = lawAt(found.X), found.F
		}
	}
	if math.IsInf(least, 1) {
		return USL{}, 0, errors.New("the fit did not converge")
	}
	// The search only approaches a bound, and a κ just above 0 would invent a peak.
	for _, simpler := range []USL{{}, {Sigma: law.Sigma}, {Kappa: law.Kappa}} {
		if _, misfit := assess(simpler); misfit <= least*(1+1e-9)+1e-16 {
			law = simpler
			break
		}
	}
	single, _ = assess(law)
	return law, single, nil
}

func checkScaling(concurrency, throughput []float64) error {
	if len(concurrency) != len(throughput) {
		return fmt.Errorf("%d concurrencies do not match %d throughputs", len(concurrency), len(throughput))
	}
	for i, n := range concurrency {
		if !(n >= 1 && throughput[i] > 0) || math.IsInf(n+throughput[i], 0) {
			return fmt.Errorf("point %d needs a finite concurrency of at least 1 and a throughput above 0, "+
				"not %v and %v", i+1, n, throughput[i])
		}
	}
	if len(slices.Compact(slices.Sorted(slices.Values(concurrency)))) < 3 {
		return errors.New("the law has three parameters, so it needs at least three different concurrencies")
	}
	return nil
}

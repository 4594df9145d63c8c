package fit

import (
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// z95 is the normal deviate of a two-sided 95% interval.
const z95 = 1.96

// percentile interpolates in sorted values; it is NaN if there are none.
func percentile(sorted []float64, p float64) float64 {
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

func sorted(values []float64) []float64 {
	values = slices.Clone(values)
	slices.Sort(values)
	return values
}

// moments accumulates a mean and a variance.
type moments struct{ n, sum, squares float64 }

func (m *moments) add(v float64) { m.n, m.sum, m.squares = m.n+1, m.sum+v, m.squares+v*v }
func (m moments) mean() float64  { return m.sum / m.n }
func (m moments) variance() float64 {
	return max(0, (m.squares-m.sum*m.sum/m.n)/(m.n-1))
}
func (m moments) cv2() float64 { return m.variance() / (m.mean() * m.mean()) }

// maximise searches [low, high] on a grid and then halves the step about the
// best point. Likelihoods here are jagged and may have a narrow peak, which
// defeats methods that assume a smooth or single one.
func maximise(f func(float64) float64, low, high float64, grid, halvings int) (at, value float64) {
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

// plausibleRange widens from the peak of a log-likelihood until it has fallen
// clearly, and scales that reach to a 95% range as if the peak were normal.
func plausibleRange(f func(float64) float64, peak, low, high float64) (from, to float64) {
	const clearFall = 8
	top := f(peak)
	reach := func(limit float64) float64 {
		for share := 1.0 / 512; share <= 1; share *= 2 {
			if fall := top - f(peak+share*(limit-peak)); fall > clearFall {
				return peak + share*(limit-peak)*max(0.35, math.Sqrt(3/fall))
			}
		}
		return limit
	}
	return reach(low), reach(high)
}

// workers runs independent jobs. A fit of a run in progress keeps to one
// goroutine, so that it leaves the other cores to the generator.
type workers struct{ parallel bool }

func (w workers) each(n int, job func(i int)) {
	var next atomic.Int64
	drain := func() {
		for i := int(next.Add(1)) - 1; i < n; i = int(next.Add(1)) - 1 {
			job(i)
		}
	}
	var others sync.WaitGroup
	var fault atomic.Pointer[error]
	if w.parallel {
		for range min(n, runtime.GOMAXPROCS(0)) - 1 {
			others.Go(func() {
				defer func() { // hand a panic to the caller, who can recover it
					if value := recover(); value != nil {
						fault.Store(new(fmt.Errorf("%v", value)))
					}
				}()
				drain()
			})
		}
	}
	drain()
	others.Wait()
	if err := fault.Load(); err != nil {
		panic(*err)
	}
}

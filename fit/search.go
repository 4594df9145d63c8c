package fit

import (
	"cmp"
	"math"
	"slices"
)

const (
	// plausibleFall is how far below the best a station's log-likelihood may
	// lie and the station still be possible. It is twice the 95% point for two
	// parameters, since a histogram's likelihood is jagged.
	plausibleFall = 6
	// queueingGain is how much better than unlimited workers some number must
	// fit before the run counts as having shown a queue.
	queueingGain = 12
)

// guess is a station and how well it fits.
type guess struct {
	station
	logLik float64

	curve    contentionCurve
	strength float64
	typical  int
}

func bestOf(guesses []guess) guess {
	return slices.MaxFunc(guesses, func(a, b guess) int { return cmp.Compare(a.logLik, b.logLik) })
}

// plainDelay is the delay to assume where queueing does not reveal it: the
// least latency if what lies above that looks exponential, otherwise none.
func plainDelay(sortedLatencies []float64, maxDelay float64) float64 {
	least := min(percentile(sortedLatencies, 0.001), maxDelay)
	above := func(p float64) float64 { return percentile(sortedLatencies, p) - least }
	// For an exponential these ratios are 0.15 and 2.
	if low, high := above(0.1)/above(0.5), above(0.75)/above(0.5); low > 0.1 && low < 0.2 && high < 2.5 && above(0.5) > 0.02*least {
		return least
	}
	return 0
}

// withBestDelay fits the delay, holding the rest of the guess.
func (r *reconstructor) withBestDelay(g guess, halvings int) guess {
	logLik := func(delay float64) float64 {
		g.delay = delay
		return r.logLikelihood(g.station)
	}
	// The search need go no finer than the ruler can see.
	for halvings > 0 && r.maxDelay/float64(int(4)<<halvings) < r.ruler.unit/40 {
		halvings--
	}
	grid := 4
	if r.maxDelay < r.ruler.unit/4 {
		grid = 1
	}
	delay, best := maximise(logLik, 0, r.maxDelay, grid, halvings)
	// A small preference, so that noise does not choose on a flat likelihood.
	if plain := logLik(r.usualDelay) + 2; plain > best {
		delay, best = r.usualDelay, plain
	}
	g.delay, g.logLik = delay, best
	return g
}

// workerSearch remembers the guess at each number of workers tried.
type workerSearch struct {
	most  int // any more would never all have been busy
	fit   func(workers int) guess
	tried map[int]guess
}

func (r *reconstructor) newWorkerSearch(fit func(workers int) guess) *workerSearch {
	return &workerSearch{most: r.mostSeen, fit: fit, tried: map[int]guess{}}
}

func (w *workerSearch) at(workers int) guess {
	if workers = max(workers, 1); workers >= w.most {
		workers = unlimited
	}
	g, done := w.tried[workers]
	if !done {
		g = w.fit(workers)
		w.tried[workers] = g
	}
	return g
}

func (w *workerSearch) guesses() []guess {
	guesses := make([]guess, 0, len(w.tried))
	for _, g := range w.tried {
		guesses = append(guesses, g)
	}
	slices.SortFunc(guesses, func(a, b guess) int { return cmp.Compare(a.workers, b.workers) })
	return guesses
}

// scan tries a geometric series of counts, and returns the best.
func (w *workerSearch) scan(ratio float64) guess {
	none := w.at(unlimited)
	best := none
	for workers := 1; workers < w.most; workers = max(workers+1, int(float64(workers)*ratio)) {
		g := w.at(workers)
		if g.logLik > best.logLik {
			best = g
		}
		if gain := best.logLik - none.logLik; gain > 500 && workers > 2*best.workers+2 && g.logLik-none.logLik < gain/2 {
			break
		}
	}
	return best
}

// climb finds the peak near a count, and how far the plausible counts reach.
func (w *workerSearch) climb(from int, ratio float64) {
	best := w.at(from)
	if best.workers != unlimited {
		for step := max(1, int(float64(from)*(ratio-1)/2+0.5)); ; {
			centre := best.workers
			best = bestOf([]guess{best, w.at(centre - step), w.at(centre + step)})
			if best.workers == unlimited || (best.workers == centre && step == 1) {
				break
			}
			if best.workers == centre {
				step /= 2
			}
		}
	}
	for _, direction := range []int{-1, 1} {
		workers := min(best.workers, w.most)
		for step := 1; workers+direction >= 1 && workers+direction < w.most; step += (step + 2) / 4 {
			if workers += direction * step; w.at(workers).logLik < best.logLik-plausibleFall {
				break
			}
		}
	}
	w.at(unlimited)
}

// searchWorkers fits the number of workers and the delay of a station that
// queues in order, or shares its processors. pinned fixes the number.
func (r *reconstructor) searchWorkers(sharing bool, pinned int) []guess {
	search := func(halvings int) *workerSearch {
		return r.newWorkerSearch(func(workers int) guess {
			g := guess{station: station{workers: workers, sharing: sharing}}
			if workers == unlimited {
				g.delay = r.usualDelay
				g.logLik = r.logLikelihood(g.station) + 2
				return g
			}
			return r.withBestDelay(g, halvings)
		})
	}
	fine := search(8)
	if pinned > 0 {
		return []guess{fine.fit(pinned)}
	}
	ratio := 1.13
	if sharing {
		ratio = 1.4
	}
	fine.climb(search(2).scan(ratio).workers, ratio)
	return fine.guesses()
}

// searchContention fits a station whose workers slow one another. It starts
// from the best station without contention.
func (r *reconstructor) searchContention(plain guess, pinned int) []guess {
	withBestStrength := func(g guess, around float64, halvings int) guess {
		g.typical = min(g.workers, r.heavyLoad)
		low, high, grid := 0.01, math.Log(float64(max(g.typical, 2)))+0.3, 5
		if around > 0 {
			low, high, grid = max(low, around*0.6), around*1.4, 2
		}
		strength, logLik := maximise(func(strength float64) float64 { return r.logLikelihood(r.withStrength(g, strength).station) }, low, high, grid, halvings)
		g = r.withStrength(g, strength)
		g.logLik = logLik
		return g
	}
	overCurves := func(g guess, halvings int) (guesses []guess) {
		for _, g.curve = range contentionCurves {
			guesses = append(guesses, withBestStrength(g, 0, halvings))
		}
		return guesses
	}
	var best guess
	if pinned > 0 {
		plain.workers = pinned
		best = bestOf(overCurves(plain, 2))
	} else {
		free := plain
		free.workers = unlimited
		best = bestOf(append(overCurves(plain, 1), overCurves(free, 1)...))
	}
	best = r.withBestDelay(best, 4)
	if pinned > 0 {
		return overCurves(r.withBestDelay(withBestStrength(best, 0, 5), 7), 6)
	}
	search := func(halvings int) *workerSearch {
		from := best
		return r.newWorkerSearch(func(workers int) guess {
			g := from
			g.workers = workers
			// Keep the curve where it was while the point that scales it moves.
			return withBestStrength(g, math.Log(from.slowdown.factor(max(2, min(workers, r.heavyLoad))))+0.01, halvings)
		})
	}
	best = search(1).scan(1.35)
	best = r.withBestDelay(bestOf(overCurves(best, 4)), 7)
	fine := search(4)
	fine.climb(best.workers, 1.35)
	guesses := fine.guesses()
	return append(guesses, overCurves(r.withBestDelay(bestOf(guesses), 7), 6)...)
}

func (r *reconstructor) withStrength(g guess, strength float64) guess {
	g.strength, g.slowdown = strength, g.curve.at(strength, g.typical, r.mostSeen)
	return g
}

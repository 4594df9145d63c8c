package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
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
	for workers := 1; workers < w.most; workers = max(workers+1, int(float64(workers)*max(ratio, 1+float64(min(workers, 1000))/2500))) {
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
// Among thousands of workers it stops at a few in a thousand.
func (w *workerSearch) climb(from int, ratio float64) {
	const mostMoves = 24
	best, finest := w.at(from), 1+min(from, w.most)/300
	step := max(finest, int(float64(from)*(ratio-1)/2+0.5))
	for moves := 0; best.workers != unlimited && step >= finest && moves < mostMoves; moves++ {
		centre := best.workers
		if best = bestOf([]guess{best, w.at(centre - step), w.at(centre + step)}); best.workers == centre {
			step /= 2
		}
	}
	for _, direction := range []int{-1, 1} {
		centre := min(best.workers, w.most)
		for reach := finest; centre+direction*reach >= 1 && centre+direction*reach < w.most; reach += max(finest, reach/3) {
			if w.at(centre+direction*reach).logLik < best.logLik-plausibleFall {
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

// withBestStrength fits the strength of contention: near a value if one is
// given, and otherwise anywhere up to complete serialisation.
func (r *reconstructor) withBestStrength(g guess, near float64, halvings int) guess {
	low, high, grid := 0.01, math.Log(float64(g.typical))+0.3, 5
	if near > 0 {
		low, high, grid = max(low, near*0.6), near*1.4, 2
	}
	strength, logLik := maximise(func(strength float64) float64 { return r.logLikelihood(r.withStrength(g, strength).station) }, low, high, grid, halvings)
	g = r.withStrength(g, strength)
	g.logLik = logLik
	return g
}

// onCurve moves a guess to a curve and a number of workers, keeping its
// slowdown under load if it has one, and fits the strength.
func (r *reconstructor) onCurve(g guess, curve contentionCurve, workers, halvings int) guess {
	typical, near := max(2, min(workers, r.heavyLoad)), 0.0
	if !g.slowdown.none() {
		near = math.Log(g.slowdown.factor(typical)) + 0.01
	}
	g.curve, g.workers, g.typical = curve, workers, typical
	return r.withBestStrength(g, near, halvings)
}

func (r *reconstructor) overCurves(g guess, halvings int) []guess {
	guesses := make([]guess, len(contentionCurves))
	for i, curve := range contentionCurves {
		guesses[i] = r.onCurve(g, curve, g.workers, halvings)
	}
	return guesses
}

func (r *reconstructor) contendedWorkers(from guess, halvings int) *workerSearch {
	return r.newWorkerSearch(func(workers int) guess { return r.onCurve(from, from.curve, workers, halvings) })
}

// roughContention finds roughly the station whose workers slow one another.
// Contention can mislead the plain fit in both its workers and its delay.
func (r *reconstructor) roughContention(plain guess, pinned int) guess {
	from := []station{{workers: cmp.Or(pinned, plain.workers), delay: plain.delay}, {workers: cmp.Or(pinned, unlimited)}}
	if r.maxDelay > 2*r.ruler.unit {
		from = append(from, station{workers: cmp.Or(pinned, unlimited), delay: max(r.usualDelay, r.maxDelay/2)})
	}
	var starts []guess
	for _, st := range from {
		starts = append(starts, r.onCurve(guess{station: st}, contentionCurve{coherency: 0.25}, st.workers, 2))
	}
	best := r.withBestDelay(bestOf(r.overCurves(bestOf(starts), 2)), 3)
	if pinned == 0 {
		best = r.contendedWorkers(best, 1).scan(1.4)
	}
	if best = bestOf(r.overCurves(best, 3)); r.maxDelay > 2*r.ruler.unit {
		best = r.alongDelayRidge(best, pinned)
	}
	return r.withBestDelay(best, 5)
}

// alongDelayRidge moves time between service and delay. Requests on the
// network hold no worker, so the workers and the strength must move with it.
func (r *reconstructor) alongDelayRidge(best guess, pinned int) guess {
	maximise(func(delay float64) float64 {
		from := best
		from.delay, from.slowdown = delay, contention{}
		from.workers = max(2, best.workers-int(math.Round((delay-best.delay)*r.system(best.station, queue.Service(r.meanWork(best.station), 1)).Capacity())))
		if pinned > 0 || best.workers == unlimited {
			from.workers = best.workers
		}
		g := r.onCurve(from, from.curve, from.workers, 3)
		if step := 1 + g.workers/16; pinned == 0 && g.workers != unlimited {
			g = bestOf([]guess{g, r.onCurve(g, g.curve, max(2, g.workers-step), 2), r.onCurve(g, g.curve, g.workers+step, 2)})
		}
		best = bestOf([]guess{best, g})
		return g.logLik
	}, 0, r.maxDelay, 5, 2)
	return bestOf(r.overCurves(best, 3))
}

// refineContention returns the guesses around a rough one.
func (r *reconstructor) refineContention(rough guess, pinned int) (guesses []guess) {
	if pinned == 0 {
		search := r.contendedWorkers(rough, 3)
		search.climb(rough.workers, 1.4)
		guesses = search.guesses()
		rough = bestOf(guesses)
	}
	rough = r.withBestDelay(rough, 7)
	if math.Abs(rough.delay-r.usualDelay) > r.ruler.unit/4 {
		// Delay and strength lie along a ridge, on which the search can stick.
		usual := rough
		usual.delay = r.usualDelay
		guesses = append(guesses, r.overCurves(usual, 5)...)
	}
	return append(guesses, r.overCurves(rough, 5)...)
}

func (r *reconstructor) withStrength(g guess, strength float64) guess {
	g.strength, g.slowdown = strength, g.curve.at(strength, g.typical, r.mostSeen)
	return g
}

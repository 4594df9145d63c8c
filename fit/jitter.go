package fit

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

// Network jitter blurs the service times of requests that waited differently
// from those of requests that did not. Forced to look alike, the two are best
// fitted by too many workers, each too slow. So where the network may matter,
// the fit is repeated with a histogram for each, held only to the same mean.

// meanDelay is the time that a request of the system spends on the network.
func meanDelay(s queue.System) float64 { return s.Delay + 2*s.Jitter }

// jitterGuess is a station fitted by the two histograms.
type jitterGuess struct {
	guess
	waited, direct moments // their service times
}

func (r *reconstructor) guessThroughJitter(workers int, delay float64) jitterGuess {
	g := jitterGuess{guess: guess{station: station{workers: workers, delay: delay}, logLik: math.Inf(-1)}}
	before := r.predecessorsOf(workers)
	var waited, direct histogram
	const rounds = 5
	for round := range rounds {
		if round > 0 {
			g.delay = max(0, g.delay+g.direct.mean()-g.waited.mean())
		}
		g.waited, g.direct = moments{}, moments{}
		work, _ := r.serviceTimes(g.station)
		for k, i := range r.used {
			times, counts, counted := &g.direct, &direct, work[k]
			if j := before[i]; j >= 0 && r.finish(int(j))-r.sent[i] > g.delay {
				times, counts, counted = &g.waited, &waited, max(work[k], 0)
			}
			if times.add(counted); round == rounds-1 && !r.info[i].censored {
				counts.add(r.ruler.position(work[k] + g.delay))
			}
		}
		if min(g.waited.n, g.direct.n) < fewestToFit || g.waited.mean() <= 0 {
			return g
		}
	}
	// Each histogram's likelihood lacks a term that depends on its size.
	size := func(n float64) float64 {
		all, _ := math.Lgamma(n + 1.1*priorWeight)
		none, _ := math.Lgamma(1.1 * priorWeight)
		return all - none
	}
	n, m := waited.total(), direct.total()
	g.logLik = r.ruler.logLikelihood(&waited, &waited) + r.ruler.logLikelihood(&direct, &direct) - size(n) - size(m) + size(n+m)
	return g
}

// fitJittered explains the sample as one queue behind a network with jitter.
// It returns nil if the plain explanation is clearly better.
func (a *account) fitJittered(r *reconstructor, plain guess) *explanation {
	if plain.workers == unlimited || plain.delay < 0.1*a.plain.law.mean {
		return nil
	}
	tried := map[int]jitterGuess{}
	search := r.newWorkerSearch(func(workers int) guess {
		tried[workers] = r.guessThroughJitter(workers, plain.delay)
		return tried[workers].guess
	})
	best := search.at(plain.workers)
	if a.known.Servers == 0 {
		for workers := plain.workers; workers > plain.workers/3; workers = min(workers-1, workers*9/10) {
			best = bestOf([]guess{best, search.at(workers)})
		}
		search.climb(best.workers, 1.1)
		best = bestOf(search.guesses())
	}
	// Without jitter, a second histogram costs much more than this.
	if math.IsInf(best.logLik, -1) || (best.logLik < plain.logLik-3*queueingGain && !a.plain.mayHideJitter()) {
		return nil
	}

	g := tried[best.workers]
	blurred := r.law(g.station).withMean(g.waited.mean())
	e := &explanation{mechanism: inOrder, saturates: true, minWorkers: best.workers, maxWorkers: best.workers, misfit: math.Inf(1)}
	deviation := math.Sqrt(g.direct.variance() / 2) // all the variance is jitter at this much
	if deviation < 0.01*blurred.mean {
		return nil
	}
	maximise(func(logJitter float64) float64 {
		jitter, misfit := math.Exp(logJitter), math.Inf(1)
		law := blurred.narrowed(2 * jitter * jitter)
		law.count = g.waited.n
		services := []queue.Distribution{law}
		if math.Abs(math.Log((g.direct.variance()-2*jitter*jitter)/(law.mean*law.mean))) < 0.08+6/math.Sqrt(g.waited.n) {
			services = []queue.Distribution{queue.Service(law.mean, 1), law}
		}
		for i, service := range services {
			system := r.system(g.station, service)
			system.Delay, system.Jitter = g.delay-2*jitter, jitter
			a.shedding.applyTo(&system)
			if misfit = min(misfit, a.judge.misfit(a.judge.replay(system, 2)...)+0.2*float64(i)); misfit < e.misfit {
				e.system, e.law, e.misfit = system, law, misfit
			}
		}
		return -misfit
	}, math.Log(min(deviation, g.delay/2)/16), math.Log(min(deviation, g.delay/2)), 3, 1)
	bias := r.jitterBias(e.system)
	e.system.Delay, e.system.Service = max(0, e.system.Delay+bias), rescaled(e.system.Service, e.law.mean-bias)
	e.law = e.law.withMean(e.law.mean - bias)
	if e.misfit = a.judge.score(e.system); e.misfit > a.plain.misfit+0.3 {
		return nil
	}

	// The two histograms place c less sharply than their likelihood says.
	plausible := slices.DeleteFunc(search.guesses(), func(other guess) bool { return other.logLik < best.logLik-2*plausibleFall })
	weights := make([]float64, len(plausible))
	for i, other := range plausible {
		weights[i] = math.Exp((other.logLik - best.logLik) / 4)
		e.minWorkers, e.maxWorkers = min(e.minWorkers, other.workers), max(e.maxWorkers, other.workers)
	}
	deviates := normalDeviates(variantCount, rand.New(rand.NewPCG(11, 12)))
	for v, i := range inProportion(weights, variantCount) {
		other, variant := tried[plausible[i].workers], e.system
		shift := deviates[v]*(e.system.Jitter/4+0.002*e.law.mean) - bias
		variant.Workers, variant.Delay = other.workers, max(0, other.delay-2*variant.Jitter-shift)
		variant.Service = rescaled(variant.Service, other.waited.mean()+shift)
		e.variants = append(e.variants, variant)
	}
	if best.logLik < plain.logLik+queueingGain && a.plain.misfit < e.misfit+0.5 { // too close to call
		if a.known.Servers == 0 && a.plain.mayHideJitter() {
			e.allowForJitter()
		}
		e.admit(a.plain)
	}
	return e
}

// jitterBias is how much too long the two histograms make the service time of
// a system, as found by fitting replays of it.
func (r *reconstructor) jitterBias(system queue.System) float64 {
	var bias cell
	for seed := range uint64(finalReplays) {
		replayed := *r.sample
		replayed.latency, replayed.byFinish = system.Replay(r.sent, seed), nil
		replayed.used = slices.DeleteFunc(slices.Clone(r.used), func(i int32) bool { return !replayed.admitted(int(i)) })
		if g := newReconstructor(&replayed).guessThroughJitter(system.Workers, meanDelay(system)); !math.IsInf(g.logLik, -1) {
			bias.add(meanDelay(system) - g.delay)
		}
	}
	if bias.n == 0 {
		return 0
	}
	return min(bias.mean(), system.Service.Mean()/2)
}

// mayHideJitter reports whether requests behind a delay overtook one another.
// Where waits are no longer than the jitter, no fit can tell the two apart.
func (e *explanation) mayHideJitter() bool {
	return e.mechanism == inOrder && e.maxWorkers > 1 && e.system.Jitter == 0 && e.system.Delay > 0.1*e.law.mean && e.outOfOrder > 0.0025
}

// allowForJitter widens the ranges towards fewer, faster workers.
func (e *explanation) allowForJitter() {
	for v := 0; v < len(e.variants); v += 2 {
		variant, share := &e.variants[v], float64(v)/float64(len(e.variants))
		workers := int(math.Ceil(float64(variant.Workers) * (1 - 0.3*share)))
		mean := variant.Service.Mean() * math.Pow(float64(workers)/float64(variant.Workers), 0.65)
		variant.Workers, variant.Delay, variant.Service = workers, variant.Delay+variant.Service.Mean()-mean, rescaled(variant.Service, mean)
		e.minWorkers = min(e.minWorkers, workers)
	}
}

// narrowed draws the law in towards its mean, taking out the given variance.
func (l *serviceLaw) narrowed(variance float64) *serviceLaw {
	keep := math.Sqrt(max(0, 1-variance/(l.cv2*l.mean*l.mean+1e-300)))
	times := make([]float64, len(l.times))
	for k, t := range l.times {
		times[k] = l.mean + keep*(t-l.mean)
	}
	return newServiceLaw(l.shares, times, l.count)
}

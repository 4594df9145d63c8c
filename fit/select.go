package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

const (
	// searchSample is how many requests choose among models. The service times
	// of a plain queue are then taken from all that were kept.
	searchSample = 24_000
	// roughSample is how many are enough to find the neighbourhood of a fit.
	roughSample = 8000
	// fewestToFit is the least on which a fit is tried.
	fewestToFit = 200
)

// account is the chosen explanation of a span of time in which the service
// stayed the same.
type account struct {
	*explanation
	from, until float64
	sample      *sample // as observed, pauses and all
	known       Options
	partOf      *account

	plain      *explanation // as one queue, in order
	plainGuess guess
	heavyLoad  int // a number in flight that one arrival in ten exceeded
	judge      *judge
	shedding   shedding
	pauses     *pauses
	// throughputFits is set if the account explains how busy the service is,
	// though not every request's latency.
	throughputFits bool
	rivals         []queue.System // that fit about as well
	// pinRefuted is the number of workers that the run shows, if that
	// contradicts the number that the user gave.
	pinRefuted int

	summary summary
}

// complexity is the misfit that a mechanism must save to be worth believing.
var complexity = map[mechanism]float64{inOrder: 0, timeShared: 0.1, unordered: 0.1, contended: 0.25, balanced: 0.25}

// account explains a sample. It returns nil if the sample is too small. If the
// sample is part of another account, it tries only that one's family of
// mechanisms: a service may gain workers in a run, but not a new design.
func (w workers) account(s *sample, known Options, budget int, partOf *account) *account {
	if len(s.used) < fewestToFit {
		return nil
	}
	a := &account{sample: s, known: known, partOf: partOf, from: math.Inf(-1), until: math.Inf(1)}
	r := newReconstructor(s.thin(budget))
	if a.shedding = findShedding(r); a.shedding.rule == noShedding && len(s.finishOrder()) < len(s.sent) {
		a.sample = s.filter(s.admitted)
		r = newReconstructor(a.sample.thin(budget))
	}
	guesses := r.searchWorkers(false, known.Servers)
	whole := r
	if r.sample != a.sample {
		whole = newReconstructor(a.sample)
	}
	found := findPauses(whole, bestOf(guesses))
	if found == nil {
		w.fitPlain(a, r, whole, guesses)
		w.choose(a, r)
		return a
	}

	paused := &account{sample: a.sample, known: known, partOf: partOf, from: a.from, until: a.until, shedding: a.shedding, pauses: found}
	running := newReconstructor(found.removeFrom(a.sample, bestOf(guesses).delay))
	part := running.thinned(budget)
	w.fitPlain(paused, part, running, part.searchWorkers(false, known.Servers))
	if !found.certain || paused.misfit > adequateFit {
		// Other mechanisms leave gaps too, so they have their say.
		w.fitPlain(a, r, whole, guesses)
		if w.choose(a, r); a.mechanism != inOrder && a.misfit < adequateFit {
			return a
		}
	}
	if w.choose(paused, part); a.explanation != nil && a.mechanism != inOrder && a.misfit < 1.5*paused.misfit {
		return a
	}
	found.applyTo(paused.explanation)
	return paused
}

// thinned returns a reconstructor of about the given number of requests.
func (r *reconstructor) thinned(most int) *reconstructor {
	if part := r.thin(most); part != r.sample {
		return newReconstructor(part)
	}
	return r
}

// fitPlain explains an account as one queue, in order. r is the part of whole
// on which the guesses were made.
func (w workers) fitPlain(a *account, r, whole *reconstructor, guesses []guess) {
	a.plainGuess, a.heavyLoad = bestOf(guesses), r.heavyLoad
	a.plain = a.explainShedding(r, inOrder, guesses)
	if whole != r {
		a.plain.useAll(whole)
	}
	a.judge = newJudge(r.sample, a.plain.law.mean)
	a.plain.misfit = a.judge.score(a.plain.system)
	if a.known.Servers > 0 && a.plain.misfit > adequateFit {
		free := a.explainShedding(r, inOrder, r.searchWorkers(false, 0))
		if misfit := a.judge.score(free.system); free.maxWorkers > 0 && misfit < min(adequateFit, a.plain.misfit/2) {
			a.pinRefuted = free.system.Workers
		}
	}
	if jittered := a.fitJittered(r, a.plainGuess); jittered != nil {
		a.plain = jittered
	} else if a.known.Servers == 0 && a.plain.mayHideJitter() {
		a.plain.allowForJitter()
	}
	a.explanation = a.plain
}

// choose keeps the plain explanation if it leaves nothing to explain, and
// otherwise takes the mechanism that fits best.
func (w workers) choose(a *account, r *reconstructor) {
	backends := r.backends()
	podsKnown := a.known.Pods > 1 || len(backends) > 1
	if a.pinRefuted > 0 {
		return // any other mechanism would only be covering for the wrong number
	}
	if a.plain.misfit < 0.9 && a.plain.outOfOrder < 0.005 && (!podsKnown || !a.plain.saturates) {
		return
	}

	var pods *explanation
	var podRivals []queue.System
	switch {
	case a.partOf != nil && a.partOf.mechanism != balanced && a.partOf.mechanism != inOrder:
	case len(backends) > 1:
		pods = w.fitBackends(a, r.sample, backends)
	default:
		pods, podRivals = w.fitPods(a.judge, a.shedding, a.known, nil)
	}
	candidates, toBeat := []*explanation{a.plain}, a.plain.misfit
	if pods != nil {
		candidates, toBeat = append(candidates, pods), min(toBeat, pods.misfit)
	}
	podsSuffice := pods != nil && podsKnown && pods.misfit < max(adequateFit, a.plain.misfit/4)
	if !podsSuffice && (a.partOf == nil || a.partOf.mechanism != balanced) {
		candidates = append(candidates, w.singleQueues(a, r.sample, a.plainGuess, a.known.Servers, toBeat)...)
	}
	cost := func(e *explanation) float64 {
		switch {
		case e.mechanism == balanced && podsKnown:
			return 0.8 * e.misfit
		case e.mechanism == inOrder:
			return e.misfit
		}
		if e.mechanism == unordered && e.system.Workers > 1 {
			return 1.5*e.misfit + 2*complexity[balanced] // it passes for pods too easily
		}
		// No real service is ideal, and a richer model always absorbs some of that.
		return 1.3*e.misfit + complexity[e.mechanism]
	}
	slices.SortStableFunc(candidates, func(x, y *explanation) int { return cmp.Compare(cost(x), cost(y)) })
	if candidates[0].misfit > 2*adequateFit {
		if bound := a.processorBound(r, candidates); bound != nil && bound.misfit < 5*candidates[0].misfit && (candidates[0] != a.plain || a.plain.outOfOrder > 0.05) {
			a.explanation, a.throughputFits = bound, true
			return
		}
	}
	a.explanation = candidates[0]
	if a.mechanism == balanced {
		a.rivals = podRivals
	}
	for _, other := range candidates[1:] {
		margin := 1.25*a.misfit + 0.15
		if a.mechanism == inOrder { // the others all contain it, and mean something only if better
			margin = a.misfit - 0.2
		}
		if a.misfit > 4*adequateFit && other.saturates && other.misfit < 4*a.misfit && other.misfit >= margin {
			a.admit(other) // where nothing fits, the least bad deserves little more trust
		}
		if a.saturates && other.saturates && other.misfit < margin {
			a.rivals = append(a.rivals, other.system)
			a.admit(other)
		}
	}
}

// singleQueues fits and scores the mechanisms that have one queue but do not
// simply serve it in order. Contention is dear to fit, so it is first fitted
// roughly, and dropped if that is no better than the misfit to beat.
func (w workers) singleQueues(a *account, s *sample, plain guess, pinned int, toBeat float64) []*explanation {
	var shared *explanation
	var rough guess
	roughMisfit := 0.0
	w.each(2, func(job int) {
		if job == 0 {
			shared = a.fitStation(s, timeShared, plain, pinned)
			shared.misfit = a.judge.score(shared.system)
			return
		}
		r := newReconstructor(s.thin(roughSample))
		rough = r.roughContention(plain, pinned)
		system := r.system(rough.station, r.law(rough.station))
		a.shedding.applyTo(&system)
		roughMisfit = a.judge.score(system)
	})
	found := []*explanation{shared}
	if shared.misfit < 0.8 {
		return found
	}
	if e := a.fitUnordered(s, shared, pinned); e != nil {
		found = append(found, e)
	}
	if roughMisfit > max(2*min(toBeat, shared.misfit), 4) {
		return found
	}
	r := newReconstructor(s)
	slowed := a.explainShedding(r, contended, r.refineContention(rough, pinned))
	if n := max(2, min(r.heavyLoad, slowed.system.Workers)); shared.system.Workers == 1 && slowed.slowdown.factor(n) > 0.9*float64(n) {
		return found // complete contention is one shared processor
	}
	if slowed.misfit = a.judge.score(slowed.system); slowed.misfit > 0.9 && pinned == 0 {
		// Waiting in turn at a lock passes for a shortage of workers.
		slowed.maxWorkers = 0
	}
	return append(found, slowed)
}

// fitStation fits one of the mechanisms that have a single queue.
func (a *account) fitStation(s *sample, kind mechanism, from guess, pinned int) *explanation {
	r := newReconstructor(s)
	if kind == contended {
		return a.explainShedding(r, kind, r.refineContention(r.thinned(roughSample).roughContention(from, pinned), pinned))
	}
	return a.explainShedding(r, kind, r.searchWorkers(kind == timeShared, pinned))
}

// explainShedding explains the admitted requests, and adds the shedding rule.
func (a *account) explainShedding(r *reconstructor, kind mechanism, guesses []guess) *explanation {
	sh := a.shedding
	capped := sh.rule == shedByInFlight && kind == inOrder && !r.showsQueue(bestOf(guesses), guesses)
	if capped {
		// Little waited below the limit, so all or most of the places are
		// workers. The limit is sharp at one delay only.
		guesses = slices.Clone(guesses)
		for i := range guesses {
			g := &guesses[i]
			g.workers, g.delay = min(g.workers, sh.limit), sh.delay
			g.logLik = r.logLikelihood(g.station)
		}
	}
	e := r.explain(kind, guesses)
	if capped {
		service := e.system.Service
		e.alter(func(s *queue.System) { s.Service, s.Delay = service, sh.delay })
	}
	if sh.rule == shedByLoad {
		sh.limit, _ = r.threshold(r.seenOnArrival(r.latency, e.system.Delay))
	}
	e.alter(sh.applyTo)
	for v := range e.variants {
		e.variants[v].RateLimit *= 1 + 0.01*float64(v%5-2)
	}
	e.saturates = e.saturates || sh.rule == shedByRate || sh.rule == shedByInFlight
	return e
}

// useAll takes the service times from a larger sample than was searched.
func (e *explanation) useAll(whole *reconstructor) {
	st := station{workers: e.system.Workers, delay: e.system.Delay}
	law := whole.law(st)
	law.count /= whole.designEffect(st)
	e.setLaw(law)
}

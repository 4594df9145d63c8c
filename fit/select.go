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

	plain      *explanation // as one queue, in order
	plainGuess guess
	heavyLoad  int // a number in flight that one arrival in ten exceeded
	judge      *judge
	shedding   shedding
	pauses     *pauses
	rivals     []queue.System // that fit about as well
	// pinRefuted is the number of workers that the run shows, if that
	// contradicts the number that the user gave.
	pinRefuted int

	summary summary
}

// complexity is the misfit that a mechanism must save to be worth believing.
var complexity = map[mechanism]float64{inOrder: 0, timeShared: 0.15, contended: 0.3, balanced: 0.3}

// account explains a sample. It returns nil if the sample is too small.
func (w workers) account(s *sample, known Options, budget int) *account {
	if len(s.used) < fewestToFit {
		return nil
	}
	a := &account{sample: s, known: known, from: math.Inf(-1), until: math.Inf(1)}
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
	if found == nil || !found.certain {
		// Other mechanisms leave gaps too, so they have the first say.
		if w.choose(a, r, whole, guesses); found == nil || (a.mechanism != inOrder && a.misfit < adequateFit) {
			return a
		}
	}
	a.pauses = found
	whole = newReconstructor(found.removeFrom(a.sample, bestOf(guesses).delay))
	r = newReconstructor(whole.thin(budget))
	w.choose(a, r, whole, r.searchWorkers(false, known.Servers))
	found.applyTo(a.explanation)
	return a
}

// choose picks the simplest mechanism that leaves nothing to explain, or else
// the one that fits best. r is the part of whole on which the guesses were made.
func (w workers) choose(a *account, r, whole *reconstructor, guesses []guess) {
	a.plainGuess, a.rivals, a.heavyLoad = bestOf(guesses), nil, r.heavyLoad
	if a.known.Servers > 0 {
		if free := r.searchWorkers(false, 0); bestOf(free).logLik > a.plainGuess.logLik+3*queueingGain {
			a.pinRefuted = min(bestOf(free).workers, r.mostSeen)
		}
	}
	a.plain = a.limited(r.explain(inOrder, guesses), r)
	if whole != r {
		a.plain.useAll(whole, a.plainGuess.station)
	}
	a.judge = newJudge(r.sample, a.plain.law.mean)
	a.plain.misfit = a.judge.misfit(a.judge.replay(a.plain.system, finalReplays))
	a.explanation = a.plain
	backends := r.backends()
	podsKnown := a.known.Pods > 1 || len(backends) > 1
	if a.plain.misfit < 1 && a.plain.outOfOrder < 0.005 && (!podsKnown || !a.plain.saturates) {
		return
	}

	candidates := append([]*explanation{a.plain}, w.singleQueues(a, r.sample, a.plainGuess, a.known.Servers)...)
	var pods *explanation
	if len(backends) > 1 {
		pods = w.fitBackends(a, r.sample, backends)
	}
	var podRivals []queue.System
	if pods == nil || pods.misfit > 2*adequateFit {
		known := a.known
		known.Pods = cmp.Or(known.Pods, len(backends))
		if hidden, rivals := w.fitPods(a.judge, a.shedding, known, nil); hidden != nil && (pods == nil || hidden.misfit < pods.misfit/2) {
			pods, podRivals = hidden, rivals
		}
	}
	if pods != nil {
		candidates = append(candidates, pods)
	}
	cost := func(e *explanation) float64 {
		switch {
		case e.mechanism == balanced && podsKnown:
			return 0.8 * e.misfit
		case e.mechanism == inOrder:
			return e.misfit
		}
		// No real service is ideal, and a richer model always absorbs some of that.
		return 1.4*e.misfit + complexity[e.mechanism]
	}
	slices.SortStableFunc(candidates, func(x, y *explanation) int { return cmp.Compare(cost(x), cost(y)) })
	a.explanation = candidates[0]
	if a.mechanism == balanced {
		a.rivals = podRivals
	}
	for _, other := range candidates[1:] {
		if a.mechanism != inOrder && other.saturates && other.misfit < 1.25*a.misfit+0.15 {
			a.rivals = append(a.rivals, other.system)
			// What the run cannot rule out belongs in every range.
			for v := 0; v < len(other.variants); v += 4 {
				a.variants = append(a.variants, other.variants[v])
			}
		}
	}
}

// singleQueues fits and scores the mechanisms that have one queue but do not
// simply serve it in order.
func (w workers) singleQueues(a *account, s *sample, plain guess, pinned int) []*explanation {
	found := make([]*explanation, 2)
	w.each(len(found), func(i int) {
		e := a.fitStation(s, []mechanism{contended, timeShared}[i], plain, pinned)
		e.misfit = a.judge.misfit(a.judge.replay(e.system, finalReplays))
		found[i] = e
	})
	return found
}

// fitStation fits one of the mechanisms that have a single queue.
func (a *account) fitStation(s *sample, kind mechanism, plain guess, pinned int) *explanation {
	r := newReconstructor(s)
	if kind == contended {
		return a.limited(r.explain(kind, r.searchContention(plain, pinned)), r)
	}
	return a.limited(r.explain(kind, r.searchWorkers(kind == timeShared, pinned)), r)
}

// limited adds the shedding rule to an explanation of the admitted requests.
func (a *account) limited(e *explanation, r *reconstructor) *explanation {
	sh := a.shedding
	if sh.rule == shedByInFlight && e.maxWorkers == 0 && e.mechanism == inOrder {
		// Nothing waited below the limit, so every place is a worker.
		st := station{workers: sh.limit, delay: sh.delay}
		e = r.explain(inOrder, []guess{{station: st}})
		for v := range e.variants {
			e.variants[v] = e.system
		}
	}
	if sh.rule == shedByLoad {
		sh.limit, _ = r.threshold(r.seenOnArrival(r.latency, e.system.Delay))
	}
	e.alter(sh.applyTo)
	e.saturates = e.saturates || sh.rule == shedByRate || sh.rule == shedByInFlight
	return e
}

// useAll takes the service times from a larger sample than was searched.
func (e *explanation) useAll(whole *reconstructor, st station) {
	st.workers, st.delay = e.system.Workers, e.system.Delay
	before := e.system.Service.Mean()
	e.law = whole.law(st)
	e.law.count /= whole.designEffect(st)
	service := e.law.forModel()
	e.alter(func(s *queue.System) { s.Service = rescaled(service, service.Mean()*s.Service.Mean()/before) })
}

// fitBackends fits pods whose responses name them: each one's requests are a
// queue of their own, so only the balancing is left to simulation.
func (w workers) fitBackends(a *account, s *sample, backends []uint16) *explanation {
	lanes := s.byBackend(backends)
	if len(lanes.used) < fewestToFit {
		return nil
	}
	r := newReconstructor(lanes)
	pinned := a.known.Servers / len(backends)
	guesses := r.searchWorkers(false, pinned)
	pod := &account{}
	e := r.explain(inOrder, guesses)
	pod.judge = newJudge(lanes, e.law.mean)
	if e.misfit = pod.judge.misfit(pod.judge.replay(e.system, finalReplays)); e.misfit > adequateFit {
		for _, other := range w.singleQueues(pod, lanes, bestOf(guesses), pinned) {
			if 1.4*other.misfit+complexity[other.mechanism] < e.misfit {
				e = other
			}
		}
	}
	limit := 0
	if a.shedding.rule == shedByLoad {
		limit = int(slices.Max(lanes.seenOnArrival(lanes.latency, e.system.Delay))) + 1
	}
	e.mechanism, e.misfit = balanced, math.Inf(1)
	e.minWorkers, e.maxWorkers = e.minWorkers*len(backends), e.maxWorkers*len(backends)
	chosen := queue.Random
	for _, balancing := range balancings {
		e.alter(func(s *queue.System) {
			s.Pods, s.Balancing, s.Limit, s.RateLimit, s.Burst = len(backends), balancing, limit, a.shedding.rate, a.shedding.burst
		})
		if misfit := a.judge.misfit(a.judge.replay(e.system, finalReplays)); misfit < e.misfit-0.05 {
			chosen, e.misfit = balancing, misfit
		}
	}
	e.alter(func(s *queue.System) { s.Balancing = chosen })
	return e
}

// refit fits the account's kind of model afresh to part of its sample.
func (w workers) refit(a *account, s *sample) *explanation {
	if len(s.used) < fewestToFit {
		return nil
	}
	var found *pauses
	if a.pauses != nil {
		r := newReconstructor(s)
		if found = findPauses(r, bestOf(r.searchWorkers(false, a.known.Servers))); found != nil {
			s = found.removeFrom(s, a.system.Delay)
		}
	}
	s = s.thin(searchSample)
	part := &account{known: a.known, shedding: a.shedding}
	var e *explanation
	if a.mechanism != balanced {
		e = part.fitStation(s, a.mechanism, a.plainGuess, a.known.Servers)
	} else if part.judge = newJudge(s, a.plain.law.mean); len(s.backends()) > 1 {
		e = w.fitBackends(part, s, s.backends())
	} else {
		e, _ = w.fitPods(part.judge, a.shedding, Options{Pods: a.system.Pods, Servers: a.known.Servers}, &a.system)
	}
	if e != nil && found != nil {
		found.applyTo(e)
	}
	return e
}

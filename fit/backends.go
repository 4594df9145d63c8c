package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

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
	if e.misfit = pod.judge.score(e.system); e.misfit > adequateFit {
		for _, other := range w.singleQueues(pod, lanes, bestOf(guesses), pinned, e.misfit) {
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
		if misfit := a.judge.score(e.system); misfit < e.misfit-0.05 {
			chosen, e.misfit = balancing, misfit
		}
	}
	e.alter(func(s *queue.System) { s.Balancing = chosen })
	return e
}

// backends fits each pod that named itself, as the kind of queue that pods are.
func (w workers) backends(t *Trace, a *account) []Backend {
	const most, sampleEach = 64, 6000
	ids := a.sample.backends()
	if len(ids) < 2 || len(ids) > most {
		return nil
	}
	fits := make([]Backend, len(ids))
	w.each(len(ids), func(i int) {
		fits[i] = Backend{Name: t.backends[ids[i]-1], Queue: unknownQueue()}
		lane := a.sample.byBackend(ids[i : i+1]).thin(sampleEach)
		if len(lane.used) < fewestToFit || a.mechanism != balanced && a.saturates {
			return // pods that share a queue have none of their own
		}
		kind := inOrder
		if a.system.Sharing {
			kind = timeShared
		}
		e := (&account{}).fitStation(lane, kind, guess{}, 0)
		fits[i].Queue = e.queue(e.draws(), lane.topRate())
	})
	slices.SortFunc(fits, func(x, y Backend) int { return cmp.Compare(x.Name, y.Name) })
	return fits
}

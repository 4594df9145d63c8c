package fit

import (
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

// A CPU-bound Go or Node server neither queues in order nor shares evenly: its
// scheduler takes requests in batches, some backwards, and preempts long ones.
// But it never idles while there is work, so when completions come, as opposed
// to whose they are, depends little on the scheduler.

// inTurn returns latencies as if each completion had been of the oldest request.
func (s *sample) inTurn(latency []float64) []float64 {
	var finishes []float64
	for i, t := range latency {
		if t >= 0 {
			finishes = append(finishes, s.sent[i]+t)
		}
	}
	slices.Sort(finishes)
	paired := slices.Clone(latency)
	for i, t := range latency {
		if t >= 0 {
			paired[i], finishes = finishes[0]-s.sent[i], finishes[1:]
		}
	}
	return paired
}

func (s *sample) withoutOrder() *sample {
	out := *s
	out.latency, out.byFinish = s.inTurn(s.latency), nil
	return &out
}

// fitUnordered explains a sample as processors that finish one request at a
// time, in any order. It returns nil if the run does not bound their number.
func (a *account) fitUnordered(s *sample, shared *explanation, pinned int) *explanation {
	// With one processor, or regular work, the order is all that differs from a plain queue.
	paired := newReconstructor(s.withoutOrder())
	options := []*explanation{paired.explain(unordered, paired.searchWorkers(false, pinned))}
	if shared.saturates && shared.system.Workers > 1 {
		copied := *shared
		copied.variants = slices.Clone(shared.variants)
		options = append(options, &copied)
	}
	var best *explanation
	for _, e := range options {
		if !e.saturates {
			continue
		}
		if e.mechanism = unordered; e.system.Workers > 1 {
			e.shapeFromUnqueued(s)
		}
		e.alter(func(s *queue.System) { s.Sharing, s.Unordered = false, true })
		e.alter(a.shedding.applyTo)
		if e.misfit = a.judge.score(e.system); best == nil || e.misfit < best.misfit {
			best = e
		}
	}
	return best
}

// shapeFromUnqueued takes the shape of service times from the requests that
// found a processor free. Their mean stays that of the processors' busy time.
func (e *explanation) shapeFromUnqueued(s *sample) {
	var times []float64
	seen := s.seenOnArrival(s.latency, e.system.Delay)
	for _, i := range s.used {
		if int(seen[i]) < e.system.Workers {
			times = append(times, max(s.latency[i]-e.system.Delay, 1e-9))
		}
	}
	if len(times) >= fewestToFit/2 {
		e.setLaw(lawOf(sorted(times)).withMean(e.law.mean))
	}
}

// preferByThroughput moves a processor-bound explanation to the front, where no
// explanation fits in every respect, if it explains when requests complete.
func preferByThroughput(a *account, s *sample, candidates []*explanation) {
	j := newJudge(s.withoutOrder(), a.plain.law.mean)
	score := func(e *explanation) float64 {
		profiles := make([][]cell, finalReplays)
		for seed := range profiles {
			latency := s.inTurn(e.system.Replay(s.sent, uint64(seed)))
			profiles[seed] = j.profile(latency, s.seenOnArrival(latency, 0), j.place)
		}
		return j.misfit(profiles...)
	}
	chosen, toBeat := -1, min(1.5*score(candidates[0])+0.5, 3*adequateFit)
	for i, e := range candidates {
		if (e.mechanism == timeShared || e.mechanism == unordered) && e.saturates && a.plain.misfit > 1.3*e.misfit {
			if misfit := score(e); misfit < toBeat {
				chosen, toBeat = i, misfit/2 // a later one fits worse in other respects
			}
		}
	}
	if chosen >= 0 {
		candidates[0], candidates[chosen], a.throughputFits = candidates[chosen], candidates[0], true
	}
}

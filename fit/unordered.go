package fit

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/quantile"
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

// conservesWork reports whether the station's busy time per request is the same
// in every stage, over a wide range of load. Only its true number of processors
// gives that: with fewer it falls as load rises, and with more it grows.
func (r *reconstructor) conservesWork(st station) bool {
	const tolerance, leastRange = 0.04, 0.25
	work, _ := r.serviceTimes(st)
	var all moments
	byStage := map[uint16]moments{}
	for k, w := range work {
		stage := r.info[r.used[k]].stage
		times := byStage[stage]
		times.add(max(w, 0))
		all.add(max(w, 0))
		byStage[stage] = times
	}
	lowest, highest := math.Inf(1), 0.0
	for stage, times := range byStage {
		if times.n < fewestToTest {
			continue
		}
		if math.Abs(times.mean()/all.mean()-1) > tolerance+2*math.Sqrt(all.cv2()/times.n) {
			return false
		}
		load := r.ofStages(func(s int) bool { return s == int(stage) }).topRate() * all.mean() / float64(st.workers)
		lowest, highest = min(lowest, load), max(highest, load)
	}
	return highest-lowest > leastRange && highest > 0.5
}

// processorBound explains a sample that no model fits in every respect, if one
// of the candidates' stations conserves work. It returns nil otherwise. The
// scheduler lies between sharing and taking any order: the nearer p95 decides.
func (a *account) processorBound(r *reconstructor, candidates []*explanation) *explanation {
	var best *explanation
	leastMiss, observed := math.Inf(1), r.observedP95(false)
	for _, candidate := range candidates {
		st := station{workers: candidate.system.Workers, delay: meanDelay(candidate.system)}
		if candidate.mechanism == balanced || candidate.mechanism == contended || !candidate.saturates || !r.conservesWork(st) {
			continue
		}
		for _, kind := range []mechanism{timeShared, unordered} {
			e := a.onProcessors(r, kind, st)
			var p95 cell
			for seed := range uint64(2 * finalReplays) {
				p95.add(r.p95(e.system.Replay(r.sent, seed), new(quantile.Sketch)))
			}
			if miss := math.Abs(math.Log(p95.mean() / observed)); miss < leastMiss {
				best, leastMiss = e, miss
			}
		}
	}
	if best != nil {
		best.misfit = a.judge.score(best.system)
	}
	return best
}

// onProcessors explains a sample by a given number of processors and delay.
func (a *account) onProcessors(r *reconstructor, kind mechanism, st station) *explanation {
	st.sharing = true
	e := r.explain(kind, []guess{{station: st}})
	if kind == unordered {
		e.shapeFromUnqueued(r.sample)
	}
	service := e.system.Service
	e.alter(func(s *queue.System) {
		s.Service, s.Delay, s.Sharing, s.Unordered = service, st.delay, kind == timeShared, kind == unordered
	})
	e.alter(a.shedding.applyTo)
	return e
}

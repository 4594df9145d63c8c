package fit

import (
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

// holdout refits the account's kind of model without its top steady stage, or
// any above that, and predicts that stage.
func (w workers) holdout(a *account, tests []*stageTest) *Holdout {
	var top *stageTest
	withheld := map[int]bool{}
	for _, t := range slices.Backward(tests) {
		if top == nil || t.rate > 0.97*top.rate {
			withheld[t.index] = true
		}
		if top == nil && t.account == a && (!t.overloaded || a.shedding.rule != noShedding) {
			top = t
		}
	}
	if top == nil {
		return nil
	}
	lower := a.sample.ofStages(func(stage int) bool { return !withheld[stage] })
	e := w.refit(a, lower.slowerThan(top.rate))
	if e == nil || !e.saturates {
		return nil
	}
	replay := func(system queue.System, seed uint64) []float64 { return system.Replay(top.sample.sent, seed) }
	return &Holdout{Rate: top.rate, Observed: top.P95, Predicted: top.sample.band(atOtherLoads(e.draws()), 0.95, replay)}
}

// slowerThan drops the pieces, such as an adaptive sweep's probes, that came
// faster than the rate.
func (s *sample) slowerThan(rate float64) *sample {
	out := s.like()
	for _, p := range s.pieces {
		if float64(p.to-p.from-1) < rate*(s.sent[p.to-1]-s.sent[p.from]) {
			out.addPiece(s, p.from, p.to, func(int, *requestInfo) bool { return true })
		}
	}
	return out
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
			s = found.removeFrom(s, meanDelay(a.system))
		}
	}
	s = s.thin(searchSample)
	part := &account{known: a.known, shedding: a.shedding}
	var e *explanation
	switch part.judge = newJudge(s, a.plain.law.mean); {
	case a.throughputFits:
		e = part.onProcessors(newReconstructor(s), a.mechanism, station{workers: a.system.Workers, delay: a.system.Delay})
	case a.mechanism == unordered:
		e = part.fitUnordered(s, part.fitStation(s, timeShared, a.plainGuess, a.known.Servers), a.known.Servers)
	case a.system.Jitter > 0:
		r := newReconstructor(s)
		w.fitPlain(part, r, r, r.searchWorkers(false, a.known.Servers))
		e = part.plain
	case a.mechanism != balanced:
		e = part.fitStation(s, a.mechanism, a.plainGuess, a.known.Servers)
	case len(s.backends()) > 1:
		e = w.fitBackends(part, s, s.backends())
	default:
		e, _ = w.fitPods(part.judge, a.shedding, Options{Pods: a.system.Pods, Servers: a.known.Servers}, &a.system)
	}
	if e != nil && found != nil {
		found.applyTo(e)
	}
	return e
}

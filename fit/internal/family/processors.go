package family

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// A CPU-bound Go or Node server neither queues in order nor shares evenly: its scheduler takes requests in batches,
// some backwards, and preempts long ones. But it never idles while there is work, so when completions come, as opposed
// to whose they are, depends little on the scheduler.

// SharedProcessors is the finding that requests compete for processors rather than wait their turn.
type SharedProcessors struct {
	Processors int
	Work       float64 // the mean processor time of a request
}

func (SharedProcessors) finding() {}

// cpuBound is what the families of processors have in common.
type cpuBound struct{}

func (cpuBound) Penalty(*Context, *Candidate) Penalty {
	const scheduling = 0.1 // small, since these have no more parameters than the plain queue
	return Penalty{richer, scheduling}
}

func (cpuBound) Describe(_ *Context, c *Candidate, _ bool) Finding {
	return SharedProcessors{c.System.Workers, c.System.Service.Mean()}
}

// timeShared is processors divided evenly among all requests.
type timeShared struct{ cpuBound }

func (timeShared) Fit(ctx *Context) *Candidate {
	if ctx.podsSuffice() {
		return nil
	}
	return ctx.scored(ctx.candidateFrom(ctx.reconstructor.SearchWorkers(true, ctx.Known.Workers)))
}

// imperfectSharing returns the time-shared candidate, if there is one and another single queue could beat it.
func (ctx *Context) imperfectSharing() *Candidate {
	const closeFit = 0.8 // a misfit that no richer family improves on by its penalty
	if shared := ctx.candidateOf(timeShared{}); shared != nil && !(shared.Misfit < closeFit) {
		return shared
	}
	return nil
}

// unordered is processors that finish one request at a time, in any order.
type unordered struct{ cpuBound }

func (u unordered) Penalty(ctx *Context, c *Candidate) Penalty {
	const passesForPods = 1.5 // above the usual factor, since it mimics pods too easily
	if c.System.Workers > 1 && !ctx.onePod {
		return Penalty{passesForPods, 2 * podsComplexity}
	}
	return u.cpuBound.Penalty(ctx, c)
}

func (unordered) Fit(ctx *Context) *Candidate {
	shared, s := ctx.imperfectSharing(), ctx.reconstructor.Sample
	if ctx.refitOf != nil {
		shared = timeShared{}.Fit(ctx)
	}
	if shared == nil {
		return nil
	}
	// With one processor, or regular work, the order is all that differs from a plain queue.
	paired := reconstruct.New(s.WithoutOrder())
	options := []*Candidate{newCandidate(paired, paired.SearchWorkers(false, ctx.Known.Workers))}
	if shared.Saturates && shared.System.Workers > 1 {
		copied := *shared
		copied.variants = slices.Clone(shared.variants)
		options = append(options, &copied)
	}
	var best *Candidate
	for _, c := range options {
		if !c.Saturates {
			continue
		}
		if c.System.Workers > 1 {
			c.shapeFromUnqueued(s)
		}
		c.alter(func(s *queue.System) { s.Sharing, s.Unordered = false, true })
		c.alter(ctx.Shedding.applyTo)
		if ctx.scored(c); best == nil || c.Misfit < best.Misfit {
			best = c
		}
	}
	return best
}

// processorBound is the last resort where no candidate fits in every respect, but the processors of one are busy
// for as long per request at every load. That gives the capacity, whatever the scheduler.
type processorBound struct{ cpuBound }

// Penalty puts it first, since Fit declines unless it should be.
func (processorBound) Penalty(*Context, *Candidate) Penalty { return Penalty{} }

func (processorBound) Fit(ctx *Context) *Candidate {
	const poorFit = 2 * score.AdequateFit // the best so far must be worse than this
	const mostWorse = 5                   // times that best, which it may be and still be believed
	if like := ctx.refitOf; like != nil {
		return ctx.onProcessors(reconstruct.Hypothesis{Workers: like.System.Workers, Delay: like.System.Delay},
			like.System.Sharing)
	}
	ranking, r := ctx.ranked(), ctx.reconstructor
	if first := ranking[0]; ctx.onePod || !(first.Misfit > poorFit) ||
		first.IsPlain() && first.OutOfOrder <= manyOutOfOrder {
		return nil
	}
	var best *Candidate
	leastMiss, observed := math.Inf(1), r.ObservedP95(false)
	for _, from := range ranking {
		h := reconstruct.Hypothesis{Workers: from.System.Workers, Delay: score.MeanDelay(from.System)}
		constantSpeed := slices.Contains([]Family{inOrder{}, timeShared{}, unordered{}}, from.Family)
		if !constantSpeed || !from.Saturates || !r.ConservesWork(h) {
			continue
		}
		for _, sharing := range []bool{true, false} { // the scheduler lies between the two: the nearer p95 decides
			c := ctx.onProcessors(h, sharing)
			if miss := math.Abs(math.Log(score.ExpectedP95(r.Sample, c.System) / observed)); miss < leastMiss {
				best, leastMiss = c, miss
			}
		}
	}
	if best == nil || !(ctx.scored(best).Misfit < mostWorse*ranking[0].Misfit) {
		return nil
	}
	return best
}

// onProcessors explains the sample by a given number of processors and delay, shared or in any order.
func (ctx *Context) onProcessors(h reconstruct.Hypothesis, sharing bool) *Candidate {
	h.Sharing = true
	c := newCandidate(ctx.reconstructor, []reconstruct.Trial{{Hypothesis: h}})
	if c.ThroughputOnly = true; !sharing {
		c.shapeFromUnqueued(ctx.reconstructor.Sample)
	}
	service := c.System.Service
	c.alter(func(s *queue.System) {
		s.Service, s.Delay, s.Sharing, s.Unordered = service, h.Delay, sharing, !sharing
	})
	c.alter(ctx.Shedding.applyTo)
	return c
}

// shapeFromUnqueued takes the shape of service times from the requests that found a processor free. Their mean stays
// that of the processors' busy time.
func (c *Candidate) shapeFromUnqueued(s *sample.Sample) {
	var times []float64
	seen := s.SeenOnArrival(s.Latency, c.System.Delay)
	for _, i := range s.Used {
		if int(seen[i]) < c.System.Workers {
			times = append(times, max(s.Latency[i]-c.System.Delay, 1e-9))
		}
	}
	if len(times) >= sample.FewestToFit/2 {
		c.setLaw(reconstruct.LawOf(stat.Sorted(times)).WithMean(c.Law.Mean()))
	}
}

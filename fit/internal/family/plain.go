package family

import (
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
)

// inOrder is one first-come-first-served queue: M/G/c, perhaps behind a network with jitter.
type inOrder struct{}

// manyOutOfOrder is a share of requests, finished too soon for one queue, that timing errors cannot account for.
const manyOutOfOrder = 0.05

func (inOrder) Fit(ctx *Context) *Candidate {
	if ctx.refitOf == nil {
		return ctx.plain // every other family starts from it, so it is fitted with the context
	}
	r := ctx.reconstructor
	trials := r.SearchWorkers(false, ctx.Known.Workers)
	if ctx.refitOf.System.Jitter > 0 {
		return ctx.withPlain(r, r, trials).plain
	}
	return ctx.candidateFrom(trials)
}

func (inOrder) Penalty(ctx *Context, c *Candidate) Penalty {
	if c.Saturates && !ctx.sharp && !ctx.onePod {
		return Penalty{designed, designComplexity} // its shape is free, so it is no simpler than a design
	}
	return Penalty{factor: 1}
}

// Describe takes jitter that is a large part of latency for what it is: other waits, around a narrow stage.
func (inOrder) Describe(_ *Context, c *Candidate, _ bool) Finding {
	const large = 0.08 // of the service time, on each way; no network within a region varies so much
	if c.System.Jitter > large*c.System.Service.Mean() {
		return c.narrowStage()
	}
	return nil
}

// judgeSharpness reports whether the handing over of workers shows in the times, and whether so plainly that no other
// family need be tried.
func (ctx *Context) judgeSharpness() (sharp, certain bool) {
	const (
		leastPeak   = 25   // in log-likelihood
		certainPeak = 0.01 // for each request; a narrow stage that takes most of the time reaches some 0.006
		slight      = 0.01 // jitter, as a share of the service time
		steady      = 0.02 // a CV² that leaves no room for other, variable waits
		rightModel  = 0.55 // a detailed misfit that stand-ins seldom get below
		closeFit    = 0.9  // and one that the right model seldom exceeds
	)
	c := ctx.plain
	if !c.Saturates || c.System.Jitter > slight*c.System.Service.Mean() {
		return false, false
	}
	peak := ctx.reconstructor.Sharpness(ctx.PlainTrial)
	sharp = peak > leastPeak || c.Law.CV2 < steady // constant work fits fewer, quicker workers behind a delay as well
	return sharp, sharp && (c.Detail < rightModel || c.Detail < closeFit && peak > certainPeak*float64(len(ctx.scorer.Used)))
}

// IsPlain reports whether the candidate is one queue, served in order.
func (c *Candidate) IsPlain() bool { return c.Family == inOrder{} }

// withPlain returns a context for r's sample, with its scorer and plain candidate. r is the part of whole on
// which the trials were made.
func (ctx Context) withPlain(r, whole *reconstruct.Reconstructor, trials []reconstruct.Trial) *Context {
	ctx.reconstructor, ctx.PlainTrial = r, reconstruct.BestOf(trials...)
	ctx.plain = ctx.candidateFrom(trials)
	if whole != r { // service times come from all that there is
		h := reconstruct.Hypothesis{Workers: ctx.plain.System.Workers, Delay: ctx.plain.System.Delay}
		law := whole.Law(h)
		law.Count /= whole.DesignEffect(h)
		ctx.plain.setLaw(law)
	}
	ctx.scorer = score.NewScorer(r.Sample, ctx.plain.Law.Mean())
	ctx.plain.Misfit = ctx.scorer.Score(ctx.plain.System)
	if ctx.Known.Workers > 0 && ctx.plain.Misfit > score.AdequateFit {
		free := ctx.candidateFrom(r.SearchWorkers(false, 0))
		if free.MaxWorkers > 0 && ctx.scorer.Score(free.System) < min(score.AdequateFit, ctx.plain.Misfit/2) {
			ctx.PinRefuted = free.System.Workers
		}
	}
	if jittered := ctx.fitJittered(r, ctx.PlainTrial); jittered != nil {
		ctx.plain = jittered
	}
	return &ctx
}

// withPlainOf makes the trials for withPlain, on about budget requests.
func (ctx Context) withPlainOf(whole *reconstruct.Reconstructor, budget int) *Context {
	r := whole.Thinned(budget)
	return ctx.withPlain(r, whole, r.SearchWorkers(false, ctx.Known.Workers))
}

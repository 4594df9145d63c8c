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

func (inOrder) Penalty(*Context, *Candidate) Penalty { return Penalty{factor: 1} }

func (inOrder) Describe(*Context, *Candidate, bool) Finding { return nil }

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
	} else if ctx.Known.Workers == 0 && ctx.plain.MayHideJitter() {
		ctx.plain.allowForJitter()
	}
	return &ctx
}

// withPlainOf makes the trials for withPlain, on about budget requests.
func (ctx Context) withPlainOf(whole *reconstruct.Reconstructor, budget int) *Context {
	r := whole.Thinned(budget)
	return ctx.withPlain(r, whole, r.SearchWorkers(false, ctx.Known.Workers))
}

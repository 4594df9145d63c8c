package family

import "github.com/loadfit/loadfit/fit/internal/reconstruct"

// contended is workers that slow one another.
type contended struct{}

// Slowdown is the finding that service slows as more requests run at once.
type Slowdown struct {
	Curve           reconstruct.Contention
	Busy            int     // workers, under heavy load
	Alone, Together float64 // the mean service time with one running, and with Busy
	Capacity        float64
}

func (Slowdown) finding() {}

// Fit is dear, so it first fits roughly, and declines if that is far from the best so far.
func (contended) Fit(ctx *Context) *Candidate {
	const roughFactor, roughFloor = 2, 4 // a rough fit may be twice the best misfit, or up to 4, and still win
	const nearlySerial = 0.9             // of the slowdown at which only one request advances at a time
	const closeFit = 0.9                 // a misfit that vouches for the number of workers
	shared, r, pinned := ctx.imperfectSharing(), ctx.reconstructor, ctx.Known.Workers
	if shared == nil && ctx.refitOf == nil {
		return nil
	}
	part := r.Thinned(roughSample)
	rough := part.RoughContention(ctx.PlainTrial, pinned)
	if ctx.refitOf != nil {
		return ctx.candidateFrom(r.RefineContention(rough, pinned))
	}
	system := part.System(rough.Hypothesis, part.Law(rough.Hypothesis))
	ctx.Shedding.applyTo(&system)
	if ctx.scorer.Score(system) > max(roughFactor*ctx.bestMisfit(unordered{}), roughFloor) {
		return nil
	}
	c := ctx.candidateFrom(r.RefineContention(rough, pinned))
	if busy := ctx.busyUnderLoad(c); shared.System.Workers == 1 && c.slowdown.Factor(busy) > nearlySerial*float64(busy) {
		return nil // complete contention is one shared processor
	}
	if ctx.scored(c).Misfit > closeFit && pinned == 0 {
		c.MaxWorkers = 0 // waiting in turn at a lock passes for a shortage of workers
	}
	return c
}

func (contended) Penalty(_ *Context, c *Candidate) Penalty {
	const curveAndStrength = 0.25 // the misfit that two more parameters absorb
	if c.MaxWorkers == 0 {
		return Penalty{richer, curveAndStrength + standsIn}
	}
	return Penalty{richer, curveAndStrength}
}

func (contended) Describe(ctx *Context, c *Candidate, departs bool) Finding {
	busy, alone := ctx.busyUnderLoad(c), c.System.Service.Mean()
	if departs || c.slowsNoticeably(ctx) {
		return Slowdown{c.slowdown, busy, alone, c.slowdown.Factor(busy) * alone, c.System.Capacity()}
	}
	return nil
}

func (ctx *Context) busyUnderLoad(c *Candidate) int {
	return max(2, min(c.System.Workers, ctx.reconstructor.HeavyLoad))
}

func (c *Candidate) slowsNoticeably(ctx *Context) bool {
	const noticeable = 1.15 // a slowdown worth naming though no stage departs
	return c.slowdown.Factor(ctx.busyUnderLoad(c)) > noticeable
}

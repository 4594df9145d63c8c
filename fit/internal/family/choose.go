package family

import (
	"cmp"

	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Sizes of sample.
const (
	SearchSample = 24_000 // requests that choose among models; a plain queue then takes its service times from all
	roughSample  = 8000   // requests that are enough to find the neighbourhood of a fit
)

// Choice is the candidate that best explains a span of time in which the service stayed the same. The candidate's
// ranges take in those of its rivals.
type Choice struct {
	*Candidate
	*Context
	// Ranking has every candidate that was fitted, the chosen one first. A family that declined has none.
	Ranking []*Candidate
	// Possible has the others that the run cannot rule out, likeliest first.
	Possible []*Candidate
	Pauses   *Pauses // which they all include; nil if there are none
	Bypass   *Bypass // likewise
}

// Choose explains a sample, searching on about budget requests of it. It returns nil if the sample is too small.
func Choose(s *sample.Sample, budget int, given Conditions) *Choice {
	if len(s.Used) < sample.FewestToFit {
		return nil
	}
	if given.Brief && given.Known == (Pins{}) && tooQuickToTell(s) {
		const quickShare = 4 // of the budget, which is enough for one queue
		chosen := ChoosePlain(s, budget/quickShare)
		chosen.Measured = given.Measured
		chosen.agreeWith(given.Measured)
		return chosen
	}
	if b := findBypass(s); b != nil {
		if chosen := chooseForAll(b.visitors(s), budget, b.within(given, s)); chosen.Saturates && !chosen.Sheds() {
			b.applyTo(s, chosen.Ranking...)
			chosen.Bypass, chosen.Observed, chosen.Measured = b, s.Filter(s.Admitted), given.Measured
			chosen.agreeWith(given.Measured)
			return chosen
		}
	}
	chosen := chooseForAll(s, budget, given)
	chosen.agreeWith(given.Measured)
	return chosen
}

// tooQuickToTell reports whether the generator's own timing is much of each latency. No model fits that noise, so every
// family would be tried on it, and at the rates that such a service takes the generator needs the processor.
func tooQuickToTell(s *sample.Sample) bool {
	const quick = 0.0004 // seconds, at the median
	return stat.Percentile(s.SortedLatencies(), 0.5) < quick
}

// chooseForAll explains a sample whose every request may have to queue.
func chooseForAll(s *sample.Sample, budget int, given Conditions) *Choice {
	const clearlyWorse = 1.5 // times the misfit with pauses, at which they are believed over another family
	r := reconstruct.New(s.Thin(budget))
	base := Context{Conditions: given, Observed: s, Shedding: findShedding(r), beat: r.FindBeat()}
	if base.Shedding.Rule == noShedding && len(s.FinishOrder()) < len(s.Sent) {
		base.Observed = s.Filter(s.Admitted)
		r = reconstruct.New(base.Observed.Thin(budget))
	}
	trials, whole := r.SearchWorkers(false, given.Known.Workers), r
	if r.Sample != base.Observed {
		whole = reconstruct.New(base.Observed)
	}
	found := findPauses(whole, reconstruct.BestOf(trials...))
	if found == nil {
		return base.withPlain(r, whole, trials).choose()
	}

	running := reconstruct.New(found.removeFrom(base.Observed, reconstruct.BestOf(trials...).Delay))
	paused := base.withPlainOf(running, budget)
	paused.beat, base.beat = nil, cmp.Or(base.beat, found.beat())
	var other *Choice // other families leave gaps too, so they have their say
	if !found.certain || base.beat != nil || paused.plain.Misfit > score.AdequateFit {
		if other = base.withPlain(r, whole, trials).choose(); !other.IsPlain() && other.Misfit < score.AdequateFit {
			return other
		}
	}
	if other != nil {
		// A quota's stalls come with load, so pauses that come whatever the load predict them badly.
		always := paused.plain.System
		always.PauseEvery, always.PauseLength, always.PauseAtRandom = found.Every, found.Length, !found.Periodic
		quota := other.candidateOf(throttled{})
		if quota != nil && quota.Saturates && quota.Misfit < clearlyWorse*other.scorer.Score(always) {
			if quota == other.Candidate {
				return other
			}
			quota.conclusive = true
			return other.best()
		}
	}
	chosen := paused.choose()
	if other != nil && !other.IsPlain() && other.Misfit < clearlyWorse*chosen.Misfit {
		return other
	}
	chosen.Pauses = found
	for _, c := range chosen.Ranking {
		found.applyTo(c)
	}
	return chosen
}

// ChoosePlain explains a sample as one queue, in order, with nothing pinned, shed or paused.
func ChoosePlain(s *sample.Sample, budget int) *Choice {
	return Context{Observed: s}.withPlainOf(reconstruct.New(s), budget).onlyPlain()
}

func (ctx *Context) onlyPlain() *Choice {
	return &Choice{Candidate: ctx.plain, Context: ctx, Ranking: []*Candidate{ctx.plain}}
}

// choose keeps the plain candidate if it leaves nothing to explain, and otherwise ranks those of every family.
func (ctx *Context) choose() *Choice {
	const closeFit = 0.9     // a misfit that only noise could improve on
	const outOfOrder = 0.005 // a share of requests that timing errors can account for
	if ctx.PinRefuted > 0 {  // another family would only be covering for the wrong number
		return ctx.onlyPlain()
	}
	plain, fits := ctx.plain, ctx.plain.Misfit < closeFit && ctx.plain.OutOfOrder < outOfOrder
	ctx.rises = ctx.beat != nil || ctx.scorer.Crowding().Rise(func(int) bool { return true }).Clear()
	if fits && !ctx.rises && (!plain.Saturates || !ctx.podsKnown()) && (plain.Saturates || !ctx.Measured.pins()) {
		return ctx.onlyPlain()
	}
	ctx.lookCloser()
	_, plain.Detail = ctx.detail.Score(plain.System)
	var certain bool
	ctx.sharp, certain = ctx.judgeSharpness()
	if fits && certain && ctx.beat == nil && !ctx.podsKnown() && ctx.Measured.contradiction(plain) == 0 {
		return ctx.onlyPlain()
	}
	ctx.fitAll()
	return ctx.best()
}

// best chooses among the candidates that have been fitted.
func (ctx *Context) best() *Choice {
	ranking := ctx.ranked()
	chosen := &Choice{Candidate: ranking[0], Context: ctx, Ranking: ranking}
	if !chosen.ThroughputOnly {
		chosen.admitRivals()
	}
	return chosen
}

// tiesWith is the detailed misfit up to which a candidate fits as well as one with the given, but for the noise of a run.
func tiesWith(detail float64) float64 {
	const factor, margin = 1.3, 0.2
	return factor*detail + margin
}

// admitRivals widens the chosen candidate's ranges for those of the others that the run cannot rule out.
func (ch *Choice) admitRivals() {
	const (
		plainMargin   = 0.2                   // the others contain the plain queue, so count only if this much better
		poorFit       = 4 * score.AdequateFit // where nothing fits, the least bad deserves little more trust
		poorTieFactor = 4                     // than those within this many times its misfit
	)
	tie := tiesWith(ch.Detail)
	if ch.IsPlain() && ch.sharp {
		tie = ch.Detail - plainMargin
	}
	for _, other := range ch.Ranking[1:] {
		switch {
		case ch.IsThrottled() && ch.Misfit < score.AdequateFit: // no other explains the beat
		case !other.Saturates, ch.Measured.contradiction(other) > ch.Measured.contradiction(ch.Candidate)+score.AdequateFit:
		case other.Family == contended{} && !other.slowsNoticeably(ch.Context): // that is the plain queue again
		case ch.Saturates && !ch.conclusive && other.Detail < tie:
			ch.Possible, ch.Rivals = append(ch.Possible, other), append(ch.Rivals, other.System)
			ch.admit(other)
		case ch.Misfit > poorFit && !ch.conclusive && other.Misfit < poorTieFactor*ch.Misfit:
			ch.admit(other)
		}
	}
	if ch.MayBeInner() && ch.IsPlain() && !ch.sharp && ch.Known.Workers == 0 && ch.MaxWorkers > 0 {
		ch.allowAnySize()
	}
	if !ch.IsPlain() || !ch.sharp {
		ch.allowForMisfit()
	}
}

// StandsIn reports whether the chosen candidate fits without the run showing its workers.
func (ch *Choice) StandsIn() bool {
	return ch.IsPlain() && !ch.sharp && ch.detail != nil || ch.System.Slowdown != nil && ch.MaxWorkers == 0
}

// MayBeInner reports whether a narrow stage among other waits would look the same, whatever its own design's misfit.
func (ch *Choice) MayBeInner() bool {
	const largeDelay = 0.25 // of unloaded latency, which may be calls around a pool as well as the network
	s, delay := ch.System, score.MeanDelay(ch.System)
	return ch.bypassed || ch.Saturates && !ch.IsThrottled() && (delay > largeDelay*(delay+score.Demand(s)) ||
		s.Jitter > 0 && !ch.sharp || s.Slowdown != nil && ch.MaxWorkers == 0)
}

// Refit fits the chosen family afresh to part of the sample. It returns nil if that part supports no fit.
func (ch *Choice) Refit(whole *sample.Sample) *Candidate {
	s, given := whole, Conditions{Known: ch.Known, Measured: ch.Measured, Parallel: ch.Parallel}
	if ch.Bypass != nil {
		s, given = ch.Bypass.visitors(whole), ch.Bypass.within(given, whole)
	}
	if len(s.Used) < sample.FewestToFit {
		return nil
	}
	var found *Pauses
	if ch.Pauses != nil {
		r := reconstruct.New(s)
		if found = findPauses(r, reconstruct.BestOf(r.SearchWorkers(false, ch.Known.Workers)...)); found != nil {
			s = found.removeFrom(s, score.MeanDelay(ch.System))
		}
	}
	s = s.Thin(SearchSample)
	ctx := &Context{
		Conditions: given, Shedding: ch.Shedding, PlainTrial: ch.PlainTrial, beat: ch.beat,
		reconstructor: reconstruct.New(s), scorer: score.NewScorer(s, ch.plain.Law.Mean()), refitOf: ch.Candidate,
	}
	ctx.lookCloser()
	c := ch.Family.Fit(ctx)
	if c == nil {
		return nil
	}
	if found != nil {
		found.applyTo(c)
	}
	if ch.Bypass != nil {
		ch.Bypass.applyTo(whole, c)
	}
	c.agreeWith(ch.Measured)
	return c
}

// Describe returns why a candidate is not M/M/c, or nil if only its service times set it apart. departs is set if a
// stage in a steady state was seen to depart.
func (ch *Choice) Describe(c *Candidate, departs bool) Finding {
	found := c.Family.Describe(ch.Context, c, departs)
	if _, narrow := found.(NarrowStage); ch.Bypass != nil && (found == nil || narrow) {
		stage := c.narrowStage()
		stage.Endpoints = ch.Bypass.Queueing
		return stage
	}
	return found
}

// Sheds reports whether the service rejects requests because of load.
func (ch *Choice) Sheds() bool { return ch.Shedding.Rule != noShedding }

// IsMMC reports whether nothing but a constant delay sets the choice apart from M/M/c.
func (ch *Choice) IsMMC() bool {
	_, measured := ch.System.Service.(*reconstruct.ServiceLaw)
	return ch.IsPlain() && !measured && ch.System.Jitter == 0 && ch.Pauses == nil && ch.Bypass == nil && !ch.Sheds()
}

// Replayer returns a replay of part of the observed sample, with any pauses where they fell.
func (ch *Choice) Replayer(s *sample.Sample) func(queue.System, uint64) []float64 {
	if ch.Pauses != nil {
		return ch.Pauses.replayer(s)
	}
	return s.Replay
}

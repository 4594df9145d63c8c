package family

import (
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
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
	Pauses  *Pauses // which they all include; nil if there are none
}

// Choose explains a sample, searching on about budget requests of it. It returns nil if the sample is too small.
func Choose(s *sample.Sample, budget int, given Conditions) *Choice {
	const clearlyWorse = 1.5 // times the misfit with pauses, at which they are believed over another family
	if len(s.Used) < sample.FewestToFit {
		return nil
	}
	r := reconstruct.New(s.Thin(budget))
	base := Context{Conditions: given, Observed: s, Shedding: findShedding(r)}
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
	var other *Choice // other families leave gaps too, so they have their say
	if !found.certain || paused.plain.Misfit > score.AdequateFit {
		if other = base.withPlain(r, whole, trials).choose(); !other.IsPlain() && other.Misfit < score.AdequateFit {
			return other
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
	plainSuffices := ctx.plain.Misfit < closeFit && ctx.plain.OutOfOrder < outOfOrder &&
		(!ctx.podsKnown() || !ctx.plain.Saturates)
	if plainSuffices || ctx.PinRefuted > 0 { // another family would only be covering for the wrong number
		return ctx.onlyPlain()
	}
	ctx.fitAll()
	ranking := ctx.ranked()
	if !ranking[0].ThroughputOnly {
		ranking[0].admitRivals(ranking[1:])
	}
	return &Choice{Candidate: ranking[0], Context: ctx, Ranking: ranking}
}

// admitRivals widens the candidate's ranges for those of the others that the run cannot rule out.
func (c *Candidate) admitRivals(others []*Candidate) {
	const (
		tieFactor, tieMargin = 1.25, 0.15            // misfits this close differ by the noise of replays
		plainMargin          = 0.2                   // the others contain the plain queue, so count only if this much better
		poorFit              = 4 * score.AdequateFit // where nothing fits, the least bad deserves little more trust
		poorTieFactor        = 4                     // than those within this many times its misfit
	)
	tie := tieFactor*c.Misfit + tieMargin
	if c.IsPlain() {
		tie = c.Misfit - plainMargin
	}
	for _, other := range others {
		switch {
		case !other.Saturates:
		case c.Saturates && other.Misfit < tie:
			c.Rivals = append(c.Rivals, other.System)
			c.admit(other)
		case c.Misfit > poorFit && other.Misfit >= tie && other.Misfit < poorTieFactor*c.Misfit:
			c.admit(other)
		}
	}
}

// Refit fits the chosen family afresh to part of the sample. It returns nil if that part supports no fit.
func (ch *Choice) Refit(s *sample.Sample) *Candidate {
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
	c := ch.Family.Fit(&Context{
		Conditions: Conditions{Known: ch.Known, Parallel: ch.Parallel}, Shedding: ch.Shedding, PlainTrial: ch.PlainTrial,
		reconstructor: reconstruct.New(s), scorer: score.NewScorer(s, ch.plain.Law.Mean()), refitOf: ch.Candidate,
	})
	if c != nil && found != nil {
		found.applyTo(c)
	}
	return c
}

// Sheds reports whether the service rejects requests because of load.
func (ch *Choice) Sheds() bool { return ch.Shedding.Rule != noShedding }

// IsMMC reports whether nothing but a constant delay sets the choice apart from M/M/c.
func (ch *Choice) IsMMC() bool {
	_, measured := ch.System.Service.(*reconstruct.ServiceLaw)
	return ch.IsPlain() && !measured && ch.System.Jitter == 0 && ch.Pauses == nil && !ch.Sheds()
}

// Replayer returns a replay of part of the observed sample, with any pauses where they fell.
func (ch *Choice) Replayer(s *sample.Sample) func(queue.System, uint64) []float64 {
	if ch.Pauses != nil {
		return ch.Pauses.replayer(s)
	}
	return s.Replay
}

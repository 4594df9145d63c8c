package family

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/indirect"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

// throttled is processors under a CPU quota, among other waits. It is tried only where completions follow the quota's
// period.
type throttled struct{}

// Throttling is the finding that work stops until a CPU quota is renewed.
type Throttling struct{ Capacity float64 }

func (Throttling) finding() {}

func (f throttled) Fit(ctx *Context) *Candidate {
	if !ctx.simulates(f) || ctx.beat == nil {
		return nil
	}
	c := ctx.search(ctx.underQuota(max(ctx.knownPods(), 1)), nil)
	if c == nil {
		return nil
	}
	const unmistakable = 20 // standard deviations of a beat, which no misfit outweighs
	c.conclusive = ctx.refitOf == nil && c.Saturates &&
		(ctx.beat.Strength > unmistakable || c.Misfit < score.AdequateFit && c.Detail < ctx.plain.Detail)
	if ctx.Known.Workers == 0 {
		// How fast the quota is spent shows, but hardly how many processors spend it.
		const mostProcessors = 16 // of a usual node
		c.MinWorkers, c.MaxWorkers = c.System.Pods, max(c.MaxWorkers, mostProcessors*c.System.Pods)
	}
	return c
}

// Penalty favours it, since the period is evidence that no other family explains.
func (throttled) Penalty(_ *Context, c *Candidate) Penalty {
	const hasBeat = 0.6
	if c.conclusive {
		return Penalty{}
	}
	return Penalty{factor: hasBeat}
}

func (throttled) Describe(_ *Context, c *Candidate, _ bool) Finding {
	return Throttling{c.System.Capacity()}
}

func (ctx *Context) underQuota(pods int) func(*unloaded) design {
	const (
		allowedAxis = routeAxes + iota // the quota, as a share of the processors
		phaseAxis
	)
	const (
		leastAllowed, mostAllowed = 0.03, 0.95
		usualProcessors           = 6
		phaseError                = 0.15 * queue.QuotaPeriod // the beat is seen after the network, and any later call
	)
	return func(u *unloaded) design {
		room := func(p indirect.Point) float64 { return capacityAt(p) * u.mean(p[scaleAxis]) / float64(pods) }
		axes := ctx.routeAxesOf(pods, min(ctx.firstCapacity()*u.mean(1)/float64(pods), usualProcessors),
			func(p indirect.Point) float64 { return room(p) / leastAllowed })
		return design{
			leastScale: 0.6, extraRounds: 2,
			axes: append(axes,
				indirect.Axis{Low: 0.2, High: 0.7, Bounds: func(p indirect.Point) (low, high float64) {
					return leastAllowed, min(mostAllowed, room(p)/float64(countAt(p, stageWorkersAxis)))
				}},
				indirect.Axis{Low: ctx.beat.Phase - phaseError, High: ctx.beat.Phase + phaseError/2,
					Bounds: func(indirect.Point) (low, high float64) {
						return ctx.beat.Phase - queue.QuotaPeriod/2, ctx.beat.Phase + queue.QuotaPeriod/2
					}}),
			system: func(p indirect.Point) queue.System {
				quota := p[allowedAxis] * float64(countAt(p, stageWorkersAxis))
				s := routed(p, lawOf(u.times(p[scaleAxis])), float64(pods)*quota/capacityAt(p))
				s.Pods, s.Quota, s.QuotaPhase = pods, quota, p[phaseAxis]
				return s
			},
		}
	}
}

// IsThrottled reports whether a CPU quota limits the candidate.
func (c *Candidate) IsThrottled() bool { return c.Family == throttled{} }

// beat returns the beat of a quota that ran out only a few times, or nil. Each of those stalls is shorter than a period,
// and all end at one phase.
func (p *Pauses) beat() *sample.Beat {
	const (
		slack    = 0.04 // of a period, on each side
		mostOf   = 0.6  // the stalls, since some are slow requests
		byChance = 0.02
		examined = 50 // stalls: with more, the beat would have been found already
	)
	n := float64(len(p.Stalls))
	if p.Periodic || n < 2 || n > examined {
		return nil
	}
	for _, first := range p.Stalls {
		inStep := 0.0
		for _, st := range p.Stalls {
			if math.Abs(math.Remainder((st.until-first.until)/queue.QuotaPeriod, 1)) < slack &&
				st.until-st.from < queue.QuotaPeriod {
				inStep++
			}
		}
		if inStep >= mostOf*n && n*(distuv.Binomial{N: n - 1, P: 2 * slack}).Survival(inStep-2) < byChance {
			return &sample.Beat{Phase: math.Mod(first.until, queue.QuotaPeriod)}
		}
	}
	return nil
}

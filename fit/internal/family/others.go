package family

import (
	"github.com/loadfit/loadfit/fit/internal/indirect"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/queue"
)

// sharedWithOthers is one queue that also serves requests which the run cannot see.
type sharedWithOthers struct{}

// OtherClients is the finding that requests wait behind others than the test's own.
type OtherClients struct {
	Rate, Share float64 // of their requests, and of the whole capacity that they take
}

func (OtherClients) finding() {}

func (f sharedWithOthers) Fit(ctx *Context) *Candidate {
	const idlest = 10 // times as many requests as were sent: others go on through idle spells, which bounds the replay
	if !ctx.simulates(f) || ctx.Brief || ctx.firstCapacity()*ctx.scorer.MeasuredSeconds() > idlest*float64(len(ctx.scorer.Sent)) {
		return nil
	}
	const mostBusy = 500 // workers: so many hardly queue, and filling them with others' requests is most of a replay
	if ctx.firstCapacity()*newUnloaded(ctx.detail.Light).mean(1) > mostBusy {
		return nil
	}
	return ctx.fitDesigns(ctx.besideOthers)
}

func (sharedWithOthers) Penalty(_ *Context, c *Candidate) Penalty {
	const rarer = 0.05 // than a narrow stage, which wins a tie
	p := Penalty{designed, designComplexity + rarer}
	if c.MaxWorkers > 2*c.MinWorkers {
		p.constant += standsIn
	}
	return p
}

func (sharedWithOthers) Describe(_ *Context, c *Candidate, _ bool) Finding {
	s := c.System
	return OtherClients{s.OtherTraffic, s.OtherTraffic * s.Service.Mean() / float64(c.workers())}
}

func (ctx *Context) besideOthers(u *unloaded) design {
	const (
		delayAxis = ownAxes + iota
		workersAxis
	)
	const leastShare, usualShare, mostShare = 0.08, 0.55, 0.8 // of the capacity, that others take
	busy := func(p indirect.Point) float64 { return capacityAt(p) * (u.mean(p[scaleAxis]) - p[delayAxis]*u.floor) }
	usual := ctx.firstCapacity() * u.mean(1)
	return design{
		leastScale: 0.4,
		axes: []indirect.Axis{
			delayShareAxis,
			ctx.workersAxis(1, usual, usual/(1-usualShare), func(p indirect.Point) (low, high float64) {
				return busy(p) / (1 - leastShare), max(busy(p)/(1-mostShare), 1)
			}),
		},
		system: func(p indirect.Point) queue.System {
			s := queue.System{Pods: 1, Workers: countAt(p, workersAxis)}
			s.Service, s.Delay = u.behindDelay(p[scaleAxis], p[delayAxis])
			s.OtherTraffic = min(max(float64(s.Workers)/s.Service.Mean()-capacityAt(p), 0), capacityAt(p)*mostShare/(1-mostShare))
			return s
		},
	}
}

// delayShareAxis is how much of the least latency holds no worker.
var delayShareAxis = indirect.Axis{Low: 0, High: 0.6, Bounds: func(indirect.Point) (low, high float64) { return 0, 0.98 }}

// behindDelay splits the unloaded latency into service and a constant delay.
func (u *unloaded) behindDelay(scale, share float64) (service *reconstruct.ServiceLaw, delay float64) {
	const least = 1e-3 // of the mean
	times, delay := u.times(scale), share*u.floor
	for k := range times {
		times[k] = max(times[k]-delay, least*u.mean(scale))
	}
	return lawOf(times).WithMean(u.mean(scale) - delay), delay
}

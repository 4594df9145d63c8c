package family

import (
	"math"

	"github.com/loadfit/loadfit/fit/internal/indirect"
	"github.com/loadfit/loadfit/fit/queue"
)

// unevenPods is separate pods of which one is slower. A balancer that ignores load fills that one first, long before
// the others are busy. One that balances by load hides it, and equal pods then give the same predictions.
type unevenPods struct{}

// NoticeablySlower is the least slowness of one pod that a run can tell from chance.
const NoticeablySlower = 1.15

func (f unevenPods) Fit(ctx *Context) *Candidate {
	if like := ctx.refitOf; like != nil {
		return ctx.fitDesigns(ctx.withSlowPod(like.System.Pods, like.System.Balancing))
	}
	if !ctx.simulates(f) || ctx.Brief || ctx.Known.Pods == 1 {
		return nil
	}
	pods := ctx.knownPods()
	designs := []func(*unloaded) design{ctx.withSlowPod(pods, queue.Random)}
	if ctx.likeliestBalancing() != queue.Random {
		designs = append(designs, ctx.withSlowPod(pods, queue.RoundRobin))
	}
	c := ctx.fitDesigns(designs...)
	if equal := ctx.candidateOf(separatePods{}); c != nil && equal != nil && c.System.SlowPod < NoticeablySlower &&
		equal.System.Pods == c.System.Pods && equal.System.Workers == c.System.Workers {
		equal.Detail = min(equal.Detail, c.Detail) // the same pods, a little better calibrated
		return nil
	}
	if c != nil && ctx.Known.Workers == 0 {
		// Pods that seldom queue hardly show how many workers they have.
		const off = 1.3
		c.MinWorkers, c.MaxWorkers = max(2, int(float64(c.MinWorkers)/off)), int(math.Ceil(float64(c.MaxWorkers)*off))
	}
	return c
}

func (unevenPods) Penalty(ctx *Context, c *Candidate) Penalty {
	const slowness = 0.1 // the misfit that one more parameter absorbs
	p := separatePods{}.Penalty(ctx, c)
	p.constant += slowness
	return p
}

func (unevenPods) Describe(ctx *Context, c *Candidate, departs bool) Finding {
	return separatePods{}.Describe(ctx, c, departs)
}

// withSlowPod fits the number of pods too, if that is 0.
func (ctx *Context) withSlowPod(pods int, balancing queue.Balancing) func(*unloaded) design {
	const (
		delayAxis = ownAxes + iota
		podsAxis
		workersAxis
	)
	const usualPods, mostPods, slowest = 6, 32, 3
	return func(u *unloaded) design {
		busy := func(p indirect.Point) float64 { return capacityAt(p) * (u.mean(p[scaleAxis]) - p[delayAxis]*u.floor) }
		count := countAxis(2, usualPods, func(indirect.Point) (low, high float64) { return 2, mostPods })
		if pods > 1 {
			count = countAxis(float64(pods), float64(pods), nil)
		}
		// With n pods of k workers and one s times slower, requests have a mean of (n − 1 + s)/n times a quick pod's
		// service, and the slow pod is full when k(n − 1 + s)/s workers are busy.
		usual := ctx.firstCapacity() * u.mean(1)
		d := design{leastScale: 0.5, axes: []indirect.Axis{delayShareAxis, count,
			ctx.workersAxis(max(pods, 1), usual/(count.High*count.High), 1.4*usual/(count.Low*count.Low),
				func(p indirect.Point) (low, high float64) {
					n := float64(countAt(p, podsAxis))
					return busy(p) / n, busy(p) * slowest / (n - 1 + slowest)
				})}}
		d.system = func(p indirect.Point) queue.System {
			s := queue.System{Pods: countAt(p, podsAxis), Workers: countAt(p, workersAxis), Balancing: balancing}
			n, k := float64(s.Pods), float64(s.Workers)
			service, delay := u.behindDelay(p[scaleAxis], p[delayAxis])
			s.Delay = delay
			s.SlowPod = min(max(k*(n-1)/max(busy(p)-k, 1e-9), 1), slowest)
			s.Service = service.WithMean(service.Mean() * n / (n - 1 + s.SlowPod))
			return s
		}
		return d
	}
}

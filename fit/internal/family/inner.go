package family

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/indirect"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

// innerBottleneck is a narrow stage among waits that do not queue: a connection pool, an event loop, a tier. A request
// may visit it several times, or not at all.
type innerBottleneck struct{}

// NarrowStage is the finding that only part of a request's time is spent where requests queue.
type NarrowStage struct {
	Share                  float64 // of the unloaded latency of a request that visits it
	MinWorkers, MaxWorkers int
	Pods                   int     // if each has its own
	Skip                   float64 // the share of requests that never visit it
	Endpoints              []uint8 // that do, if others do not
}

func (NarrowStage) finding() {}

func (f innerBottleneck) Fit(ctx *Context) *Candidate {
	if !ctx.simulates(f) {
		return nil
	}
	var c *Candidate
	switch like, pods := ctx.refitOf, ctx.knownPods(); {
	case like != nil && like.System.Route.Skip > 0 && !ctx.bypassed:
		c = ctx.fitDesigns(ctx.skippedStage)
	case like != nil:
		c = ctx.fitDesigns(ctx.stageInEach(like.System.Pods, like.System.Balancing))
	case pods > 1:
		c = ctx.fitDesigns(ctx.stageInEach(1, ""), ctx.stageInEach(pods, ctx.likeliestBalancing()), ctx.skippedStage)
	case ctx.Brief || ctx.bypassed:
		c = ctx.fitDesigns(ctx.stageInEach(1, ""))
	default:
		c = ctx.fitDesigns(ctx.stageInEach(1, ""), ctx.skippedStage)
	}
	if c != nil && ctx.Known.Workers == 0 {
		c.allowAnySize()
	}
	return c
}

func (innerBottleneck) Penalty(*Context, *Candidate) Penalty {
	return Penalty{designed, designComplexity}
}

func (innerBottleneck) Describe(_ *Context, c *Candidate, _ bool) Finding { return c.narrowStage() }

func (c *Candidate) narrowStage() NarrowStage {
	s := c.System
	f := NarrowStage{MinWorkers: c.MinWorkers, MaxWorkers: c.MaxWorkers, Pods: s.Pods, Skip: s.Route.Skip}
	s.Route.Skip = 0
	f.Share = s.Service.Mean() / (s.Service.Mean() + score.MeanDelay(s))
	return f
}

// allowAnySize widens the range of workers. From outside, a few quick workers among long waits look much like many slow
// ones among short waits, and which fits best turns on the shapes that a design assumes. Only all of a request's time
// spent in the stage bounds its size.
func (c *Candidate) allowAnySize() {
	const fewer, more = 2, 2.5 // times as many, which hold the truth in about 19 of 20 simulated services
	most := int(math.Ceil(float64(c.workers()) / c.narrowStage().Share))
	c.MinWorkers = max(c.MinWorkers/fewer, c.System.Pods)
	c.MaxWorkers = max(c.MaxWorkers, min(int(more*float64(c.MaxWorkers)), most))
}

// The axes of a route through a narrow stage.
const (
	stageWorkersAxis = ownAxes + iota
	visitsAxis
	workSpreadAxis // the coefficient of variation of one visit
	leadAxis
	betweenAxis
	routeAxes
)

const (
	mostVisits = 4   // more, and shorter, are alike from outside
	mostSpread = 1.6 // of one visit
)

// routeAxesOf takes the most workers that a point leaves room for.
func (ctx *Context) routeAxesOf(pods int, usualRoom float64, room func(indirect.Point) float64) []indirect.Axis {
	const fewest, most = 0.1, 0.8 // shares of that room, between which the search begins
	return []indirect.Axis{
		ctx.workersAxis(pods, fewest*usualRoom, most*usualRoom, func(p indirect.Point) (low, high float64) { return 1, room(p) }),
		countAxis(1, mostVisits-1, func(indirect.Point) (low, high float64) { return 1, mostVisits }),
		{Low: 0, High: 1.2, Bounds: func(indirect.Point) (low, high float64) { return 0, mostSpread }},
		{Low: 0, High: 1},
		{Low: 0.3, High: 1, Bounds: func(indirect.Point) (low, high float64) { return 0, 1 }},
	}
}

// routed returns a pod in which requests of the given unloaded latency need a worker for demand seconds.
func routed(p indirect.Point, latency *reconstruct.ServiceLaw, demand float64) queue.System {
	visits := countAt(p, visitsAxis)
	// The visits cannot vary more than the whole does.
	spread := min(p[workSpreadAxis], math.Sqrt(float64(visits)*latency.CV2)*latency.Mean()/demand)
	deviation := spread * demand
	variance := deviation * deviation / float64(visits)
	return queue.System{Pods: 1, Workers: countAt(p, stageWorkersAxis), Service: gammaLaw(demand, spread),
		Route: queue.Route{Elsewhere: remainder(latency, demand, variance), Visits: visits, Lead: p[leadAxis],
			Between: p[betweenAxis]}}
}

// stageInEach gives each pod a narrow stage, served in order or shared as processors are.
func (ctx *Context) stageInEach(pods int, balancing queue.Balancing) func(*unloaded) design {
	const sharingAxis = routeAxes
	return func(u *unloaded) design {
		room := func(p indirect.Point) float64 { return capacityAt(p) * u.mean(p[scaleAxis]) / float64(pods) }
		return design{
			leastScale: 0.8,
			axes:       append(ctx.routeAxesOf(pods, ctx.firstCapacity()*u.mean(1)/float64(pods), room), countAxis(1, 2, nil)),
			system: func(p indirect.Point) queue.System {
				s := routed(p, lawOf(u.times(p[scaleAxis])), float64(pods*countAt(p, stageWorkersAxis))/capacityAt(p))
				s.Pods, s.Balancing, s.Sharing = pods, balancing, countAt(p, sharingAxis) == 2
				return s
			},
		}
	}
}

// skippedStage lets some requests pass the stage by, as cache hits do, where neither their endpoint nor their latency
// says which. Those that visit it tend to be the slower ones.
func (ctx *Context) skippedStage(u *unloaded) design {
	const (
		visitorsAxis = ownAxes + iota // their share
		tendencyAxis                  // the correlation between visiting and being slow
		fillAxis                      // the share of a visitor's time that it holds a worker
		spreadAxis
	)
	return design{
		leastScale: 0.8,
		axes: []indirect.Axis{
			{Low: 0.1, High: 0.7, Bounds: func(indirect.Point) (low, high float64) { return 0.03, 0.9 }},
			{Low: 0.6, High: 1, Bounds: func(indirect.Point) (low, high float64) { return 0, 0.995 }},
			{Low: 0.4, High: 1, Bounds: func(indirect.Point) (low, high float64) { return 0.1, 1 }},
			{Low: 0, High: 1.2, Bounds: func(indirect.Point) (low, high float64) { return 0, mostSpread }},
		},
		system: func(p indirect.Point) queue.System {
			share := p[visitorsAxis]
			visitors, skippers := splitByRank(lawOf(u.times(p[scaleAxis])), share, p[tendencyAxis])
			rate := share * capacityAt(p)
			workers := max(1, int(math.Round(p[fillAxis]*rate*visitors.Mean())))
			if ctx.Known.Workers > 0 {
				workers = ctx.Known.Workers
			}
			route := make(indirect.Point, routeAxes)
			route[stageWorkersAxis], route[workSpreadAxis], route[leadAxis] = math.Sqrt(float64(workers)), p[spreadAxis], 1
			s := routed(route, visitors, float64(workers)/rate)
			s.Route.Skip, s.Route.Skipped = 1-share, skippers
			return s
		},
	}
}

// splitByRank divides a distribution between a share of requests and the rest, by a normal copula.
func splitByRank(whole *reconstruct.ServiceLaw, share, correlation float64) (slower, quicker *reconstruct.ServiceLaw) {
	normal, edge := distuv.UnitNormal, distuv.UnitNormal.Quantile(1-share)
	times := []float64{whole.Quantile(0)}
	shares := [2][]float64{{0}, {0}}
	for k, p := range fineKnots[1:] {
		middle, width := (fineKnots[k]+p)/2, p-fineKnots[k]
		chance := normal.CDF((correlation*normal.Quantile(middle) - edge) / math.Sqrt(1-correlation*correlation))
		times = append(times, whole.Quantile(p))
		shares[0], shares[1] = append(shares[0], shares[0][k]+width*chance), append(shares[1], shares[1][k]+width*(1-chance))
	}
	var laws [2]*reconstruct.ServiceLaw
	for side, cumulative := range shares {
		for k := range cumulative {
			cumulative[k] /= cumulative[len(cumulative)-1]
		}
		laws[side] = reconstruct.NewServiceLaw(cumulative, times, calibrated)
	}
	return laws[0], laws[1]
}

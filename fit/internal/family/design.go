package family

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/indirect"
	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

// Where part of a request's time is hidden, or some requests are, service times cannot be rebuilt. Such a family is a
// design: a few parameters and the system that they stand for, fitted by simulation.

// design is a system with free parameters. Every design has the axes scaleAxis and capacityAxis before its own.
type design struct {
	extraRounds int     // of its search, where it has many parameters
	leastScale  float64 // where the search for the scale of unloaded latency begins: light requests may have waited too
	axes        []indirect.Axis
	system      func(indirect.Point) queue.System
}

const (
	scaleAxis    = iota // see unloaded
	capacityAxis        // in logs
	ownAxes
)

func capacityAt(p indirect.Point) float64 { return math.Exp(p[capacityAxis]) }

// countAt is the value of an axis that is the root of a count.
func countAt(p indirect.Point, axis int) int { return max(1, int(math.Round(p[axis]*p[axis]))) }

// countAxis starts between two counts, and keeps within those that bounds returns.
func countAxis(low, high float64, bounds func(indirect.Point) (low, high float64)) indirect.Axis {
	axis := indirect.Axis{Low: math.Sqrt(max(low, 1)), High: math.Sqrt(max(high, low, 1)), RootOfCount: true}
	if bounds != nil {
		axis.Bounds = func(p indirect.Point) (low, high float64) {
			low, high = bounds(p)
			return math.Sqrt(max(low, 1)), math.Sqrt(max(high, 0))
		}
	}
	return axis
}

// workersAxis is the workers in each of the pods, unless they are pinned.
func (ctx *Context) workersAxis(pods int, low, high float64, bounds func(indirect.Point) (low, high float64)) indirect.Axis {
	if pinned := float64(ctx.Known.Workers / pods); pinned > 0 {
		return countAxis(pinned, pinned, nil)
	}
	return countAxis(low, high, bounds)
}

// firstCapacity is where searches begin.
func (ctx *Context) firstCapacity() float64 {
	if ctx.Measured.pins() {
		return ctx.Measured.Value
	}
	// Without congestion a replay does not show which way the capacity lies, so it is better to begin too low.
	const busy = 0.75 // of capacity
	return max(min(ctx.detail.Knee.Capacity, ctx.detail.TopRate()/busy), ctx.Measured.Low)
}

func (ctx *Context) commonAxes(d design) []indirect.Axis {
	const (
		mostScale  = 1.05 // light requests are a sample
		firstGuess = 0.25 // how far off the log of the first capacity usually is
		worstGuess = 1.1  // and may be
	)
	guess := math.Log(ctx.firstCapacity())
	capacity := indirect.Axis{Low: guess - firstGuess, High: guess + firstGuess,
		Bounds: func(indirect.Point) (low, high float64) {
			return max(guess-worstGuess, math.Log(ctx.Measured.Low)), guess + worstGuess
		}}
	if ctx.Measured.pins() {
		capacity = indirect.Axis{Low: math.Log(ctx.Measured.Low), High: math.Log(ctx.Measured.High)}
	}
	return []indirect.Axis{
		scaleAxis: {Low: d.leastScale, High: mostScale,
			Bounds: func(indirect.Point) (low, high float64) { return 0.01, 2 * mostScale }},
		capacityAxis: capacity,
	}
}

// simulates reports whether a family that is fitted by simulation should be tried at all.
func (ctx *Context) simulates(f Family) bool {
	return ctx.refitOf != nil || ctx.detail != nil && (ctx.rises || ctx.Measured.pins()) && (ctx.Parent == nil || ctx.Parent == f)
}

// fitDesigns returns the best candidate of several designs, or nil if none comes near the best so far. A design is made
// afresh for each search, around the unloaded latency that the search corrects.
func (ctx *Context) fitDesigns(designs ...func(*unloaded) design) *Candidate {
	var fitted []*Candidate
	for _, makeDesign := range designs {
		if c := ctx.search(makeDesign, ctx.closest(fitted...)); c != nil {
			fitted = append(fitted, c)
		}
	}
	if len(fitted) == 0 {
		return nil
	}
	slices.SortStableFunc(fitted, func(a, b *Candidate) int { return cmp.Compare(a.Detail, b.Detail) })
	for _, other := range fitted[1:] {
		if other.Saturates && other.Detail < tiesWith(fitted[0].Detail) {
			fitted[0].admit(other)
		}
	}
	return fitted[0]
}

// search begins on a part of the sample, and gives up as soon as the design falls far behind a candidate, if there is
// one to beat.
func (ctx *Context) search(makeDesign func(*unloaded) design, toBeat *Candidate) *Candidate {
	const (
		simulations            = 16       // in a round: about twice the parameters
		roughRounds, allRounds = 2, 5     // two find the neighbourhood, and the rest the point and its range
		hopeFactor, hopeMargin = 1.5, 0.3 // a misfit on the way that may yet tie
	)
	u := newUnloaded(ctx.detail.Light)
	d := makeDesign(u)
	system := func(p indirect.Point) queue.System {
		s := d.system(p)
		ctx.Shedding.applyTo(&s)
		return s
	}
	s := indirect.New(append(ctx.commonAxes(d), d.axes...))
	var rounds []indirect.Round
	for round := range allRounds + d.extraRounds {
		detail, seed := ctx.detail, uint64(100+round*simulations) // apart from the seeds that score candidates
		if round < roughRounds {
			detail = ctx.roughDetail()
		}
		r := indirect.Round{Points: s.Propose(simulations), Misses: make([][]float64, simulations)}
		if r.Points == nil {
			return nil
		}
		ctx.Parallel.Each(simulations, func(i int) { r.Misses[i] = detail.Misses(system(r.Points[i]), seed+uint64(i)) })
		if round <= roughRounds {
			rounds = nil // those were too far apart for one line, or of other requests
		}
		rounds = append(rounds[max(0, len(rounds)-2):], r)
		if s.Learn(detail.Noise(), rounds...); s.Best == nil {
			return nil
		}
		if round == allRounds+d.extraRounds-1 {
			break
		}
		if round > 0 && toBeat != nil {
			best := ctx.misfitOn(detail, toBeat)
			if s.Misfit > hopeFactor*best+hopeMargin {
				return nil
			}
			if round >= roughRounds && s.Misfit > best {
				break // at most a rival, for which this is near enough
			}
		}
		u.correct(ctx.detail, system(s.Best), s.Best[scaleAxis], seed)
	}
	return ctx.candidateOfSearch(s, system)
}

// misfitOn is a candidate's detailed misfit on all of the sample or on part, with any charge for contradicting a
// measurement.
func (ctx *Context) misfitOn(detail *score.Detail, c *Candidate) float64 {
	if detail == ctx.detail {
		return c.Detail + ctx.Measured.contradiction(c)
	}
	if c.roughDetail == 0 {
		_, c.roughDetail = detail.Score(c.System)
	}
	return c.roughDetail + ctx.Measured.contradiction(c)
}

func (ctx *Context) candidateOfSearch(s *indirect.Search, system func(indirect.Point) queue.System) *Candidate {
	const (
		widened    = 1.5   // a design is never quite the service, so its own ranges are too sure
		modelError = 0.025 // in capacity, which more requests do not reduce
		leastLoad  = 0.4   // of capacity, below which a design only guesses where latency would climb
	)
	c := &Candidate{System: system(s.Best)}
	c.Law = lawAs(c.System.Service, float64(len(ctx.detail.Light)))
	c.Misfit, c.Detail = ctx.detail.Score(c.System)
	c.MinWorkers, c.MaxWorkers = c.workers(), c.workers()
	deviates := numeric.NormalDeviates(variantCount, rand.New(rand.NewPCG(19, 20)))
	for v, p := range s.Draw(variantCount, widened) {
		variant := system(p)
		c.MinWorkers, c.MaxWorkers = min(c.MinWorkers, variant.Pods*variant.Workers),
			max(c.MaxWorkers, variant.Pods*variant.Workers)
		c.variants = append(c.variants, withCapacity(variant, variant.Capacity()*math.Exp(modelError*deviates[v])))
	}
	if len(c.variants) == 0 {
		return nil
	}
	c.Saturates = ctx.detail.TopRate() > leastLoad*c.System.Capacity()
	return c
}

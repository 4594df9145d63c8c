package loadgen

import (
	"cmp"
	"math"
	"time"
)

// trouble is a reason to back off, worded to follow "where".
type trouble string

const (
	backlog  trouble = "the backlog kept growing"
	failures trouble = "requests failed"
	drops    trouble = "the generator could not send every request"
)

// guard watches one stage of an adaptive sweep. It relies on counts alone, so
// a wrong fit cannot blind it.
type guard struct {
	limit    int     // requests in flight that a stable queue seldom exceeds
	patience int     // looks above the limit that make a backlog rather than a pause
	slowest  float64 // mean latency, in seconds, above which a stage had a backlog

	recent  []Progress // about a second of looks
	over    int
	trouble trouble
}

func newGuard(step Step, unloadedLatency float64) guard {
	// By Little's law, this many are in flight when none waits.
	busy := step.Rate * unloadedLatency
	if step.Probe {
		// A slow service makes requests wait for seconds before ten have piled up.
		return guard{limit: int(1.5*busy+3*math.Sqrt(busy)) + 10, patience: 2, slowest: max(3*unloadedLatency, unloadedLatency+1)}
	}
	// At 85% load, variable service times now and then build a long queue that clears by itself.
	return guard{limit: int(min(3*busy+100, max(15*busy, 10*step.Rate, 10))), patience: 3, slowest: math.Inf(1)}
}

func (g *guard) allows(p Progress) bool {
	const window = int(time.Second / consultEvery)
	if g.recent = append(g.recent, p); len(g.recent) > window+1 {
		g.recent = g.recent[1:]
	}
	if g.over++; p.InFlight <= g.limit {
		g.over = 0
	}
	before := g.recent[0]
	switch {
	case p.Dropped > 0:
		g.trouble = drops
	case failing(p.Failed, p.Finished, 0.05), failing(p.Failed-before.Failed, p.Finished-before.Finished, 0.25):
		g.trouble = failures
	case g.over >= g.patience && p.InFlight > g.recent[len(g.recent)-g.patience].InFlight:
		g.trouble = backlog
	}
	return g.trouble == ""
}

// finish judges the drained stage, whose timeouts may only now have shown.
func (g *guard) finish(p Progress) {
	switch {
	case p.Dropped > 0:
		g.trouble = drops
	case failing(p.Failed, p.Finished, 0.05), p.Failed > 0 && p.Failed == p.Finished:
		g.trouble = failures
	case g.trouble == "" && p.Stage.Index > 0 && p.Latency.Seconds() > g.slowest:
		g.trouble = backlog
	}
}

func failing(failed, finished int, share float64) bool {
	return failed >= 3 && float64(failed) > share*float64(finished)
}

// unloadedLatency estimates the mean latency of requests that do not wait.
type unloadedLatency struct {
	least float64 // the lowest mean of a stage with enough requests
	rough float64 // until there is one, the lowest mean over all stages so far
	sum   float64 // over all stages
	count int
}

func (u *unloadedLatency) add(p Progress) {
	ok, mean := p.Finished-p.Failed, p.Latency.Seconds()
	u.sum += float64(ok) * mean
	u.count += ok
	if u.count >= 8 {
		u.rough = lowest(u.rough, u.sum/float64(u.count))
	}
	if ok >= 30 {
		// The first such stage may already queue.
		u.least = lowest(u.least, min(mean, 2*u.rough))
	}
}

func lowest(soFar, next float64) float64 { return min(cmp.Or(soFar, next), next) }

// seconds is 0 until a request has succeeded.
func (u *unloadedLatency) seconds() float64 {
	if u.count == 0 {
		return 0
	}
	return max(cmp.Or(u.least, u.rough, u.sum/float64(u.count)), 1e-6)
}

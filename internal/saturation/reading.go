package saturation

import (
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/stat"
)

// Limit is what kept the saturation stages from measuring capacity. The values are those of the JSON report.
type Limit string

// The limits.
const (
	Errors      Limit = "errors"
	MaxRate     Limit = "max-rate"
	MaxInFlight Limit = "max-in-flight"
	Generator   Limit = "generator"  // it could not send as fast as the service answered
	Scaled      Limit = "scaled"     // the number of pods changed meanwhile
	NoPlateau   Limit = "no-plateau" // they ended before throughput had been seen to level off
)

// Reading is what the saturation stages of a run showed.
type Reading struct {
	// Throughput is capacity, in successes a second. For a lower bound, High is +Inf, and the rest is 0 if no stage
	// lasted long enough to count.
	Throughput stat.Interval
	InFlight   int
	Limit      Limit  // "" for a measurement
	Failure    string // with Errors, the one that ended it, such as "status 429"

	From, Until time.Duration // from the first stage's start to the last one's drain
}

// LowerBound reports whether the service may deliver more than Throughput.
func (r Reading) LowerBound() bool { return r.Limit != "" }

const (
	mostHeadroom = 0.15  // with more than this, throughput has not levelled off
	leastMargin  = 0.015 // no real service holds its speed better from one minute to the next
	nearMaxRate  = 0.97  // a share of the limit at which it, and not the service, may set the pace
	mostLag      = 0.2   // of latency: with more, requests queue in the generator
)

// Read returns false if the run has no saturation stage.
func (m *Meter) Read() (Reading, bool) {
	if len(m.stages) == 0 {
		return Reading{}, false
	}
	first, last := &m.stages[0], &m.stages[len(m.stages)-1]
	r := Reading{Throughput: stat.Interval{High: math.Inf(1)}, InFlight: last.InFlight, From: first.Start, Until: last.latest}
	r.Failure = last.failure
	levels := m.levels()
	if r.Limit = m.spoilt(); len(levels) == 0 {
		if r.Limit == "" {
			r.Limit = NoPlateau
		}
		return r, true
	}
	best, top := peak(levels), &levels[len(levels)-1]
	most := best.sustained()
	var room stat.Interval
	if best == top || best.seconds < shortestHold { // a peak that was never held may have been a passing one
		best, room = top, headroom(top, levels)
	}
	r.InFlight, r.Throughput.Value, r.Throughput.Low = best.inFlight, best.rate, best.sustained()
	switch {
	case r.Limit != "":
	case best.limit() != "":
		r.Limit = best.limit()
	case room.Value <= mostHeadroom:
		margin := max(best.margin, leastMargin)
		r.Throughput = stat.Interval{
			Value: best.rate * (1 + room.Value/2), Low: best.rate * max(1-margin, 0),
			High: max(best.rate*(1+room.Value+math.Hypot(margin, room.High-room.Value)), most),
		}
	case last.InFlight == m.header.MaxInFlight:
		r.Limit = MaxInFlight
	default:
		r.Limit = NoPlateau
	}
	return r, true
}

// spoilt returns what cut the measurement short, if anything did.
func (m *Meter) spoilt() Limit {
	for i := range m.stages {
		if limit := m.stages[i].limit; limit != "" {
			return limit
		}
	}
	from, until := m.stages[0].Start, m.stages[len(m.stages)-1].latest
	if slices.ContainsFunc(m.scalings, func(at time.Duration) bool { return at > from && at < until }) {
		return Scaled
	}
	return ""
}

// limit says what set the pace at this level, if the service did not.
func (l *level) limit() Limit {
	switch {
	case l.maxRate > 0 && l.rate >= nearMaxRate*l.maxRate:
		return MaxRate
	case l.lag > mostLag*l.latency:
		return Generator
	}
	return ""
}

// peak returns the top level, unless lower ones clearly delivered more.
func peak(levels []level) *level {
	const clearly = 1.05 // a brief level can be lucky
	top := &levels[len(levels)-1]
	best, toBeat := top, clearly*top.high()
	for i := range levels {
		if rate := levels[i].sustained(); rate > toBeat {
			best, toBeat = &levels[i], rate
		}
	}
	return best
}

package saturation

import (
	"math"
	"time"
)

const (
	wantedMargin   = 0.02 // half of the range of throughput
	wantedHeadroom = 0.04
	fastestGrowth  = 4 // times the number in flight

	// How long requests may be made to wait, in seconds. Health checks commonly allow one, so it takes evidence that
	// throughput is still rising to go past that.
	gentleStay, longestStay = 1.0, 3.0

	shortestHold = 4.0 // seconds counted of the final number, to take in a service's periodic work
	shortestCap  = 2.0 // likewise, for a backlog to show at the limit on the rate
)

// Next returns how many requests should be in flight now, or 0 if the measurement is over. It starts from one, and
// raises the number until throughput levels off, then holds the best until the range is narrow. left is the time that
// the stages may still take.
func (m *Meter) Next(left time.Duration) int {
	if len(m.stages) == 0 {
		return 1
	}
	if m.spoilt() != "" {
		return 0
	}
	now, levels := &m.stages[len(m.stages)-1], m.levels()
	at := levelOf(levels, now.InFlight)
	if at == nil || !at.roughlyKnown() {
		return now.InFlight
	}
	if at.limit() == MaxRate {
		if at.seconds < shortestCap {
			return at.inFlight
		}
		return 0
	}
	best := peak(levels)
	if top := &levels[len(levels)-1]; at == top && best == top {
		if more := m.raise(top, levels, now.slowest, left); more > at.inFlight {
			return more
		}
	}
	if best.margin <= wantedMargin && best.seconds >= shortestHold {
		return 0
	}
	return best.inFlight
}

// roughlyKnown reports whether the level has counted enough to choose the next by.
func (l *level) roughlyKnown() bool {
	const turnovers, eachOfFew, few = 2, 8, 120
	n := float64(l.inFlight)
	return l.count >= max(turnovers*n, min(eachOfFew*n, few))
}

// raise returns the number in flight to try after the top level, which is no more than its own if there is no need or
// no room for another.
func (m *Meter) raise(top *level, levels []level, slowest, left time.Duration) int {
	const staysToCount = 8 // that a level takes to settle, count and drain
	room, unloaded := headroom(top, levels), levels[0].stay()
	if room.High <= wantedMargin {
		return 0
	}
	// The more that there may be to gain, the longer a wait it is worth.
	longest := max(gentleStay, fastestGrowth*unloaded) * min(room.High/(2*wantedHeadroom), 1)
	if room.Low > wantedHeadroom {
		longest = max(longestStay, 2*fastestGrowth*unloaded)
	}
	// At worst, waits grow in proportion to the number in flight, and headroom falls likewise.
	growth := min(max(room.High/wantedHeadroom, 2), fastestGrowth, min(longest, left.Seconds()/staysToCount)/top.stay())
	if m.header.Timeout > 0 {
		growth = min(growth, m.header.Timeout.Seconds()/2/slowest.Seconds())
	}
	if growth < 1/farBelow {
		return 0
	}
	more := int(math.Ceil(growth * float64(top.inFlight)))
	if m.header.MaxInFlight > 0 {
		more = min(more, m.header.MaxInFlight)
	}
	return more
}

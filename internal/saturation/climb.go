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

	batchesToStop = 12  // fewer too often agree by chance
	shortestHold  = 6.0 // seconds counted of the final number, to take in a service's periodic work
	shortestLook  = 2.0 // likewise, to believe a fall in throughput, or that there is no backlog at the limit on the rate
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
		if at.seconds < shortestLook {
			return at.inFlight
		}
		return 0
	}
	best := peak(levels)
	if top := &levels[len(levels)-1]; best != top {
		if top.seconds < shortestLook {
			return top.inFlight
		}
		if nearer := besidePeak(best, levels); nearer > 0 {
			return nearer
		}
	} else if at == top {
		if more := m.raise(levels, now.slowest, left); more > at.inFlight {
			return more
		}
	}
	if best.margin <= wantedMargin && !best.unsettled && best.seconds >= shortestHold && len(best.batches) >= batchesToStop {
		return 0
	}
	return best.inFlight
}

// besidePeak returns a number in flight that halves a wide gap next to the best level, or 0 if there is none.
func besidePeak(best *level, levels []level) int {
	for i := 1; i < len(levels); i++ {
		below, above := &levels[i-1], &levels[i]
		if (below == best || above == best) && above.inFlight > 2*below.inFlight {
			return int(math.Ceil(math.Sqrt(float64(below.inFlight) * float64(above.inFlight))))
		}
	}
	return 0
}

// roughlyKnown reports whether the level has counted enough to choose the next by.
func (l *level) roughlyKnown() bool {
	const turnovers, eachOfFew, few = 2, 8, 120
	n := float64(l.inFlight)
	return l.count >= max(turnovers*n, min(eachOfFew*n, few))
}

// raise returns the number in flight to try after the top level. It is no higher if there is no need or no
// room for more.
func (m *Meter) raise(levels []level, slowest, left time.Duration) int {
	const staysToCount = 8 // that a level takes to settle, count and drain
	top := &levels[len(levels)-1]
	room, unloaded := headroom(top, levels), levels[0].stay()
	if room.High <= wantedMargin {
		return 0
	}
	// The more that there may be to gain, the longer a wait it is worth.
	longest := max(gentleStay, fastestGrowth*unloaded) * min(room.High/(2*wantedHeadroom), 1)
	if room.Low > wantedHeadroom {
		longest = max(longestStay, 2*fastestGrowth*unloaded)
	}
	// The drain shows a backlog that had yet to show in the stage.
	stay := max(top.stay(), top.drainStay)
	// At worst, waits grow in proportion to the number in flight, and headroom falls likewise.
	growth := min(max(room.High/wantedHeadroom, 2), fastestGrowth, min(longest, left.Seconds()/staysToCount)/stay)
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

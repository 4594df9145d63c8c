package incident

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/measure"
)

// slowSpan is a span in which many requests were slow. Most are the busy periods that any queue has.
type slowSpan struct {
	span
	stage   *stage
	calm    measure.Window // the stage without any such span
	height  float64        // its p90
	slow    float64        // the latency from which a request counted as slow
	unusual bool           // queueing does not explain it
}

// slowSpans finds the spans in which many requests took several times as long as those of the calmest part of the stage.
func (st *stage) slowSpans() []slowSpan {
	const (
		slower    = 3   // times the p95 of the calmest part
		manySlow  = 0.2 // as when one pod in five hangs
		leastSlow = 0.1 // seconds: nobody is paged for less
	)
	slow := slower * st.calmestP95()
	// In a ramp, or after a spike, latency follows the load.
	if !st.Plan.Steady() || st.Latency.Max < max(slow, leastSlow) {
		return nil
	}
	isSlow := func(w measure.Window) int64 { return w.Beyond(slow) }
	all := levels(st.windows, isSlow)
	spans := above(st.windows, all, max(min(farAbove*lowest(all), outageShare), manySlow), isSlow)
	calm := measure.Join(st.outside(slices.Concat(spans, st.failing)))
	var found []slowSpan
	for _, s := range spans {
		if w := st.within(s); isSlow(w) >= fewestRequests && w.Quantile(0.9) >= leastSlow {
			found = append(found, slowSpan{span: s, stage: st, calm: calm, height: w.Quantile(0.9), slow: slow})
		}
	}
	// Two spans may stand out from the rest. More than that are the way the service behaves.
	slices.SortStableFunc(found, func(a, b slowSpan) int { return cmp.Compare(b.height, a.height) })
	highest, apart := found[:min(len(found), 2)], slices.Clone(st.failing)
	for _, s := range highest {
		apart = append(apart, s.span)
	}
	for i, s := range highest {
		highest[i].unusual = s.standsOut(st.outside(apart)) && !s.explained()
	}
	return found
}

// calmestP95 is the lowest p95 among the eighths of the stage that have enough requests and no outage, or +Inf.
func (st *stage) calmestP95() float64 {
	const parts, fewest = 8, 20
	calmest, windows := math.Inf(1), st.outside(st.failing)
	for from, to := 0, 1; to <= len(windows); to++ {
		if to-from < len(windows)/parts {
			continue
		}
		if part := measure.Join(windows[from:to]); part.Sent() >= fewest {
			calmest, from = min(calmest, part.Quantile(0.95)), to
		}
	}
	return calmest
}

// standsOut reports whether the span is far above the rest, in a way that a queue's own busy periods are not.
func (s slowSpan) standsOut(others []measure.Window) bool {
	const (
		aboveOthers = 3   // times the worst median of another window: under a heavy tail, freak requests block a queue often
		towering    = 15  // times the usual p95, which no stable queue reaches by degrees
		brief       = 1.0 // seconds
	)
	st, w := s.stage, s.stage.within(s.span)
	rest := measure.Join(others)
	usual := rest.Quantile(0.95)
	if !(s.height >= farAbove*usual) || s.height < brief && float64(w.Beyond(s.slow)) < brief*st.Lambda {
		return false
	}
	width := st.windows[0].End - st.windows[0].Start
	for _, other := range others {
		beside := other.End >= w.Start-width/2 && other.Start <= w.End+width/2
		if !beside && other.Sent() >= fewestForMedian && aboveOthers*other.Quantile(0.5) > s.height {
			return false
		}
	}
	// A backlog grows a request at a time, but a stall or a slow dependency shows in full at once.
	onset, _ := st.within(span{s.from, min(s.from+2, s.to)}).Slowest()
	if 2*onset >= s.height {
		return true
	}
	return s.height >= towering*usual && !st.reachesEnd(s.span) && rest.Sent() >= w.Sent()
}

// explained reports whether the generator or the load made the span slow.
func (s slowSpan) explained() bool {
	const surge = 1.2 // times the usual rate, besides chance
	st, w := s.stage, s.stage.within(s.span)
	expected := float64(st.Sent) * (w.End - w.Start).Seconds() / st.Length.Seconds()
	busier := float64(w.Sent()) > surge*expected+3*math.Sqrt(expected)
	return busier || 2*w.Lag() > s.height || st.inherits(s.span, s.height)
}

// recurs reports whether a span is one of several of about its height. Such pauses are part of the service.
func recurs(s slowSpan, all []slowSpan) bool {
	const alike, several = 2.5, 3
	count := 0
	for _, other := range all {
		if alike*other.height > s.height && other.height < alike*s.height && other.height >= farAbove*other.calm.Quantile(0.95) {
			count++
		}
	}
	return count >= several
}

func (s slowSpan) incident() Incident {
	st := s.stage
	in := st.incident(Latency, s.span, s.calm)
	in.Slow = true
	// The first request that a stall holds up waits longest, which places its start within the window.
	if slowest, at := st.within(span{s.from, min(s.from+2, s.to)}).Slowest(); slowest == in.Slowest {
		in.From = min(at, st.windows[s.from].End)
	}
	return in
}

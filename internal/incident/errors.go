package incident

import (
	"slices"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/status"
)

const (
	farAbove        = 5    // times the usual share or latency
	leastShare      = 0.02 // of a span's requests that must fail
	fewestRequests  = 5    // that an incident must touch
	fewestForMedian = 3    // in a window, so that one slow request is not taken for a backlog
	outageShare     = 0.9  // failing, at which a span is an outage even if its errors look like shedding
)

// failingSpans finds the incidents of errors.
func (st *stage) failingSpans() []span {
	if st.Failed < fewestRequests {
		return nil
	}
	all := levels(st.windows, measure.Window.Failed)
	floor := max(farAbove*lowest(all), leastShare)
	// A stage that begins in the last one's outage may have no calm part to stand out from.
	if p := st.previous; p != nil && len(p.failing) > 0 && p.reachesEnd(p.failing[len(p.failing)-1]) {
		last := p.within(p.failing[len(p.failing)-1])
		floor = min(floor, max(failedShare(last)/2, leastShare))
	}
	spans := above(st.windows, all, floor, measure.Window.Failed)
	return slices.DeleteFunc(slices.Clone(spans),
		func(s span) bool { return st.within(s).Failed() < fewestRequests || st.overflowed(s, spans) })
}

func failedShare(w measure.Window) float64 { return float64(w.Failed()) / float64(w.Sent()) }

// overflowed reports whether a span's failures are those of a full queue.
func (st *stage) overflowed(s span, all []span) bool {
	const (
		queued  = 1.15 // times the usual mean latency, at which the successes among failures have waited
		brief   = 3    // windows
		longest = 1.0  // seconds for which a full queue may turn every request away
	)
	w := st.within(s)
	cause := w.Causes()[0]
	if cause.Class == status.Failed && !status.IsGatewayFailure(cause.Status) {
		return false // no queue answers 500 or 401
	}
	rest := measure.Join(st.outside(all))
	switch first, last := w.Failures(); {
	case cause.Class == status.TimedOut && (st.nears(w.FailedMean(), all) || st.inherits(s, w.FailedMean())):
		return true
	case st.core(s) >= outageShare:
		return cause.Class == status.Rejected && (last-first).Seconds() < longest
	case cause.Class == status.Rejected:
		return !status.IsUnavailable(cause.Status) || rest.Failed() > 0 || w.OKMean() > queued*rest.OKMean()
	}
	// A server that crashes drops connections, and one that is swamped does too, after making the others wait.
	return s.to-s.from > brief && st.reachesEnd(s) && w.OKMean() > queued*rest.OKMean()
}

// nears reports whether the queue came near the timeout by itself: anywhere but in the spans and the backlogs they left.
func (st *stage) nears(timeout float64, spans []span) bool {
	const within = 4 // times
	near := func(w measure.Window) bool { return within*w.Quantile(0.5) > timeout }
	drained := slices.Clone(spans)
	for i := range drained {
		for s := &drained[i]; s.to < len(st.windows) && (near(st.windows[s.to]) || st.windows[s.to].Sent() == 0); {
			s.to++
		}
	}
	return slices.ContainsFunc(st.outside(drained), func(w measure.Window) bool { return w.Sent() >= fewestForMedian && near(w) })
}

// core is the share that failed in a span, less the windows at its ends, which the incident fills only in part.
func (st *stage) core(s span) float64 {
	if inner := st.within(span{s.from + 1, max(s.to-1, s.from+1)}); inner.Sent() >= fewestRequests {
		return failedShare(inner)
	}
	return failedShare(st.within(s))
}

// inherits reports whether a span at the start of a stage is the backlog of an overloaded stage before it.
func (st *stage) inherits(s span, latency float64) bool {
	const lastWindows, alike = 4, 3
	p := st.previous
	if s.from > 0 || p == nil || slices.ContainsFunc(p.failing, p.reachesEnd) {
		return false
	}
	return alike*p.within(span{max(len(p.windows)-lastWindows, 0), len(p.windows)}).Quantile(0.5) > latency
}

func (st *stage) errorIncident(s span) Incident {
	in := st.incident(Errors, s, measure.Join(st.outside(st.failing)))
	w := st.within(s)
	in.From, in.Until = w.Failures()
	if in.total = st.core(s) == 1; in.total {
		in.Sent = in.Failed
	}
	in.Slow = w.FailedMean() > farAbove*in.UsualP95 || in.Causes[0].Class == status.TimedOut
	return in
}

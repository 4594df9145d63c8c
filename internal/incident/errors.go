package incident

import (
	"slices"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/status"
)

const (
	farAbove       = 5    // times the usual share or latency
	leastShare     = 0.02 // of a span's requests that must fail
	fewestRequests = 5    // that an incident must touch
	outageShare    = 0.9  // failing, at which a span is an outage even if its errors look like shedding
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
	rest := measure.Join(st.outside(spans))
	return slices.DeleteFunc(spans, func(s span) bool { return st.within(s).Failed() < fewestRequests || st.overflowed(s, rest) })
}

func failedShare(w measure.Window) float64 { return float64(w.Failed()) / float64(w.Sent()) }

// overflowed reports whether a span's failures are those of a full queue.
func (st *stage) overflowed(s span, rest measure.Window) bool {
	const (
		queued   = 1.15 // times the usual mean latency, at which the successes among failures have waited
		builtUp  = 3    // a latency within this factor of the timeout had been heading for it
		lookBack = 3    // windows
		longest  = 1.0  // seconds for which a full queue may turn every request away
	)
	w := st.within(s)
	cause := w.Causes()[0]
	if cause.Class == status.Failed && !status.IsGatewayFailure(cause.Status) {
		return false // no queue answers 500 or 401
	}
	before := st.within(span{max(s.from-lookBack, 0), s.from})
	switch first, last := w.Failures(); {
	case cause.Class == status.TimedOut && (builtUp*before.OKMean() > w.FailedMean() || st.inherits(s, w.FailedMean())):
		return true
	case st.core(s) >= outageShare:
		return cause.Class == status.Rejected && (last-first).Seconds() < longest
	case cause.Class == status.Rejected:
		return !status.IsUnavailable(cause.Status) || rest.Failed() > 0 || w.OKMean() > queued*rest.OKMean()
	}
	// A server that crashes drops connections, and one that is swamped does too, after making the others wait.
	return s.to-s.from > lookBack && st.reachesEnd(s) && w.OKMean() > queued*rest.OKMean()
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

package sample

import (
	"cmp"
	"math"
	"slices"
	"sort"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/status"
)

// Prepare lays the trace out for fitting. Fast errors are left out, since they held no worker; arrivals is every
// measured stage with them left in.
func (rec *Recording) Prepare() (fitted, arrivals *Sample) {
	const finest = 1e-6 // seconds: no timing of a request is better
	caveats := rec.Header.Caveats
	whole := &Sample{Timeout: math.Inf(1), Resolution: max(finest, Seconds(caveats.TimeStep), Seconds(caveats.LatencyStep))}
	if rec.Header.Timeout > 0 {
		whole.Timeout = Seconds(rec.Header.Timeout)
	}
	arrivals = whole.Like()
	fast := rec.fastClasses()
	whole.grow(rec.kept)
	arrivals.grow(rec.kept)
	previous := Segment{}
	for index := range rec.Stages {
		stage := &rec.Stages[index]
		requests := slices.Clone(stage.requests)
		slices.SortFunc(requests, func(a, b request) int {
			return cmp.Or(cmp.Compare(a.sent, b.sent), cmp.Compare(a.finished, b.finished))
		})
		start := len(whole.Sent)
		for _, q := range requests {
			latency := q.finished - q.sent
			if q.class == status.Rejected || fast[q.class] {
				latency = math.NaN()
			}
			whole.Sent, whole.Latency = append(whole.Sent, q.sent), append(whole.Latency, latency)
			whole.Info = append(whole.Info, RequestInfo{
				At: q.sent, lag: q.lag, Stage: uint16(index), pod: q.pod, Endpoint: q.endpoint,
				Censored: q.class == status.TimedOut, fastError: fast[q.class],
			})
		}
		current := Segment{start, len(whole.Sent)}
		distrustAmongTimeouts(whole.Info[start:])
		for _, w := range rec.windowsWithoutOmissions(stage) {
			index := func(at float64) int { return start + sort.SearchFloat64s(whole.Sent[start:], at) }
			from, to := index(w.from-w.before), index(w.until+w.after)
			if from == start && from < to {
				from = whole.carriedOver(previous, start)
			}
			arrivals.AddSegment(whole, from, to, func(i int, info *RequestInfo) bool {
				info.Measured = i >= start && info.At >= w.from && info.At < w.until
				return true
			})
		}
		previous = current
	}
	fitted = whole.Like()
	fitted.grow(len(arrivals.Sent))
	for _, seg := range arrivals.Segments {
		fitted.AddSegment(arrivals, seg.From, seg.To, func(_ int, info *RequestInfo) bool { return !info.fastError })
	}
	return fitted, arrivals
}

// window is a span of a stage whose every request is known, with the seconds of context kept on either side.
type window struct{ from, until, before, after float64 }

func (rec *Recording) windows(s *RecordedStage) []window {
	until := math.Nextafter(s.lastSent, math.Inf(1))
	if !rec.whole && s == &rec.Stages[len(rec.Stages)-1] {
		// The latest requests that have finished are only the quick ones.
		until = min(until, s.lastFinish-s.slowest)
	}
	if s.period == 0 {
		return []window{{s.origin(), until, math.Inf(1), math.Inf(1)}}
	}
	var windows []window
	for from := s.origin(); from < until; from += s.period {
		windows = append(windows, window{from, min(from+s.length, until), (s.period - s.length) / 2,
			s.length / marginsPerWindow})
	}
	return windows
}

// carriedOver returns where context must begin for a stage that starts at the given index. Other tools do not let the
// previous stage drain.
func (s *Sample) carriedOver(previous Segment, start int) int {
	if previous.From == previous.To || s.Sent[previous.To-1] > s.Sent[start] {
		return start
	}
	for i := previous.From; i < previous.To; i++ {
		if s.Finish(i) > s.Sent[start] {
			return max(previous.From, i-contextRequests)
		}
	}
	return start
}

// fastClasses says which kinds of failure came back too quickly to have held a worker. Slower failures are work done,
// like any other request.
func (rec *Recording) fastClasses() (fast [status.Broken + 1]bool) {
	const enough = 40_000 // requests to place a median
	const quicker = 0.98  // than the lower quartile of successes, by more than rounding
	var latencies [status.Broken + 1][]float64
	stride := 1 + rec.kept/enough
	for i := range rec.Stages {
		for k := 0; k < len(rec.Stages[i].requests); k += stride {
			if q := rec.Stages[i].requests[k]; !rec.omits(q.sent) {
				latencies[q.class] = append(latencies[q.class], q.finished-q.sent)
			}
		}
	}
	slices.Sort(latencies[status.Served])
	for _, e := range []status.Class{status.Failed, status.Broken} {
		slices.Sort(latencies[e])
		// With no success to compare them to, failures say nothing of the service.
		fast[e] = len(latencies[status.Served]) == 0 || len(latencies[e]) == 0 ||
			stat.Percentile(latencies[e], 0.5) < quicker*stat.Percentile(latencies[status.Served], 0.25)
	}
	return fast
}

// distrustAmongTimeouts looks only at earlier arrivals, so that which requests it sets aside does not depend on their
// own service times.
func distrustAmongTimeouts(infos []RequestInfo) {
	const lookBack, tooMany = 30, 10 // a third timing out is no chance cluster
	recent := 0
	for i := range infos {
		infos[i].Untrusted = recent >= tooMany
		if infos[i].Censored {
			recent++
		}
		if i >= lookBack && infos[i-lookBack].Censored {
			recent--
		}
	}
}

package fit

import (
	"cmp"
	"math"
	"slices"
	"sort"
)

// sample lays the trace out for fitting. Fast errors are left out, since they
// held no worker; arrivals is every measured stage with them left in.
func (t *Trace) sample() (fitted, arrivals *sample) {
	caveats := t.header.Caveats
	whole := &sample{timeout: math.Inf(1), resolution: max(1e-6, seconds(caveats.TimeStep), seconds(caveats.LatencyStep))}
	if t.header.Timeout > 0 {
		whole.timeout = seconds(t.header.Timeout)
	}
	arrivals = whole.like()
	fast := t.fastFates()
	whole.grow(t.kept)
	arrivals.grow(t.kept)
	isFast := make([]bool, 0, t.kept)
	previous := piece{}
	for index := range t.stages {
		stage := &t.stages[index]
		requests := slices.Clone(stage.requests)
		slices.SortFunc(requests, func(a, b request) int {
			return cmp.Or(cmp.Compare(a.sent, b.sent), cmp.Compare(a.finished, b.finished))
		})
		start := len(whole.sent)
		for _, q := range requests {
			latency := q.finished - q.sent
			if q.fate == rejected || fast[q.fate] {
				latency = math.NaN()
			}
			whole.sent, whole.latency, isFast = append(whole.sent, q.sent), append(whole.latency, latency), append(isFast, fast[q.fate])
			whole.info = append(whole.info, requestInfo{at: q.sent, lag: q.lag, stage: uint16(index), backend: q.backend, censored: q.fate == censored})
		}
		current := piece{start, len(whole.sent)}
		distrustAmongTimeouts(whole.info[start:])
		for _, w := range t.windows(stage) {
			index := func(at float64) int { return start + sort.SearchFloat64s(whole.sent[start:], at) }
			from, to := index(w.from-w.before), index(w.until+w.after)
			if from == start && from < to {
				from = whole.carriedOver(previous, start)
			}
			before := len(arrivals.sent)
			var fastHere []bool
			arrivals.addPiece(whole, from, to, func(i int, info *requestInfo) bool {
				info.measured = i >= start && info.at >= w.from && info.at < w.until
				fastHere = append(fastHere, isFast[i])
				return true
			})
			for i := before; i < len(arrivals.sent); i++ {
				arrivals.info[i].fastError = fastHere[i-before]
			}
		}
		previous = current
	}
	fitted = whole.like()
	fitted.grow(len(arrivals.sent))
	for _, p := range arrivals.pieces {
		fitted.addPiece(arrivals, p.from, p.to, func(_ int, info *requestInfo) bool { return !info.fastError })
	}
	return fitted, arrivals
}

// window is a span of a stage whose every request is known, with the seconds
// of context kept on either side.
type window struct{ from, until, before, after float64 }

func (t *Trace) windows(s *stageTrace) []window {
	until := math.Nextafter(s.lastSent, math.Inf(1))
	if !t.whole && s == &t.stages[len(t.stages)-1] {
		// The latest requests that have finished are only the quick ones.
		until = min(until, s.lastFinish-s.slowest)
	}
	if s.period == 0 {
		return []window{{s.origin(), until, math.Inf(1), math.Inf(1)}}
	}
	var windows []window
	for from := s.origin(); from < until; from += s.period {
		windows = append(windows, window{from, min(from+s.length, until), (s.period - s.length) / 2, s.length / 8})
	}
	return windows
}

// carriedOver returns where context must begin for a stage that starts at the
// given index. Other tools do not let the previous stage drain.
func (s *sample) carriedOver(previous piece, start int) int {
	if previous.from == previous.to || s.sent[previous.to-1] > s.sent[start] {
		return start
	}
	for i := previous.from; i < previous.to; i++ {
		if s.finish(i) > s.sent[start] {
			return max(previous.from, i-200)
		}
	}
	return start
}

// fastFates says which kinds of failure came back too quickly to have held a
// worker. Slower failures are work done, like any other request.
func (t *Trace) fastFates() (fast [broken + 1]bool) {
	var latencies [broken + 1][]float64
	stride := 1 + t.kept/40_000
	for i := range t.stages {
		for k := 0; k < len(t.stages[i].requests); k += stride {
			q := t.stages[i].requests[k]
			latencies[q.fate] = append(latencies[q.fate], q.finished-q.sent)
		}
	}
	slices.Sort(latencies[served])
	for _, f := range []fate{errored, broken} {
		slices.Sort(latencies[f])
		// With no success to compare them to, failures say nothing of the service.
		fast[f] = len(latencies[served]) == 0 || len(latencies[f]) == 0 || percentile(latencies[f], 0.5) < 0.98*percentile(latencies[served], 0.25)
	}
	return fast
}

// distrustAmongTimeouts looks only at earlier arrivals, so that which requests
// it sets aside does not depend on their own service times.
func distrustAmongTimeouts(infos []requestInfo) {
	const lookBack, tooMany = 30, 10
	recent := 0
	for i := range infos {
		infos[i].untrusted = recent >= tooMany
		if infos[i].censored {
			recent++
		}
		if i >= lookBack && infos[i-lookBack].censored {
			recent--
		}
	}
}

package measure

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/status"
)

// maxCauses bounds the causes that a block tells apart.
const maxCauses = 8

// Cause is how a request failed: with an Error, or else with a Status.
type Cause struct {
	Class  status.Class
	Status int
	Error  string
}

// CauseCount is how many requests failed in one way.
type CauseCount struct {
	Cause
	Count int64
}

// trouble is what places and explains the worst of a block. Its times count from the end of the warm-up.
type trouble struct {
	causes                    []CauseCount
	firstFailure, lastFailure time.Duration
	slowestAt                 time.Duration
	slowest, lag              int64 // the longest latency and send lag, in microseconds
}

func (t *trouble) add(r *sample, offset time.Duration) {
	if r.micros > t.slowest {
		t.slowest, t.slowestAt = r.micros, offset
	}
	t.lag = max(t.lag, r.lag)
	if r.cause.Class != status.Served {
		t.addFailures(CauseCount{r.cause, 1}, offset, offset)
	}
}

func (t *trouble) addFailures(c CauseCount, first, last time.Duration) {
	if len(t.causes) == 0 {
		t.firstFailure, t.lastFailure = first, last
	}
	t.firstFailure, t.lastFailure = min(t.firstFailure, first), max(t.lastFailure, last)
	if i := slices.IndexFunc(t.causes, func(known CauseCount) bool { return known.Cause == c.Cause }); i >= 0 {
		t.causes[i].Count += c.Count
	} else if len(t.causes) < maxCauses {
		t.causes = append(t.causes, c)
	}
}

func (t *trouble) merge(other *trouble) {
	if other.slowest > t.slowest {
		t.slowest, t.slowestAt = other.slowest, other.slowestAt
	}
	t.lag = max(t.lag, other.lag)
	for _, c := range other.causes {
		t.addFailures(c, other.firstFailure, other.lastFailure)
	}
}

// Window is the measured requests that were scheduled in a short span of a stage. Its percentiles are good to about 6%.
type Window struct {
	Start, End time.Duration // in the run

	origin time.Duration // of the block's times
	block
}

// Windows divides the stage into at most 128 equal spans, of which some may be empty.
func (s Stage) Windows() []Window {
	origin, width := s.Plan.Start+s.Plan.Warmup, time.Microsecond<<s.blocks.doublings
	windows := make([]Window, len(s.blocks.slots))
	for i, b := range s.blocks.slots {
		start := origin + time.Duration(i)*width
		windows[i] = Window{start, max(start, min(start+width, origin+s.Length)), origin, b}
	}
	return windows
}

// Join merges windows of one stage, given in order. They need not be neighbours.
func Join(windows []Window) Window {
	var all Window
	for i := range windows {
		w := &windows[i]
		if i == 0 {
			all.Start, all.origin = w.Start, w.origin
		}
		all.End = w.End
		mergeBlocks(&all.block, &w.block)
	}
	return all
}

// Sent counts the requests.
func (w Window) Sent() int64 { return w.ok.count + w.failed.count }

// Failed counts those that failed.
func (w Window) Failed() int64 { return w.failed.count }

// Causes lists how they failed, the most frequent first.
func (w Window) Causes() []CauseCount {
	return slices.SortedStableFunc(slices.Values(w.causes), func(a, b CauseCount) int { return cmp.Compare(b.Count, a.Count) })
}

// Failures gives the times at which the first and the last failure were scheduled.
func (w Window) Failures() (first, last time.Duration) {
	return w.origin + w.firstFailure, w.origin + w.lastFailure
}

// Slowest gives the longest latency, and the time at which that request was scheduled.
func (w Window) Slowest() (seconds float64, at time.Duration) {
	return secondsOf(w.slowest), w.origin + w.slowestAt
}

// Lag is the longest send lag.
func (w Window) Lag() float64 { return secondsOf(w.lag) }

// OKMean is the mean latency of the successes, or NaN without any.
func (w Window) OKMean() float64 { return secondsOf(w.ok.sum) / float64(w.ok.count) }

// FailedMean is the same for the failures.
func (w Window) FailedMean() float64 { return secondsOf(w.failed.sum) / float64(w.failed.count) }

// Beyond counts the requests that took about this long, or longer.
func (w Window) Beyond(seconds float64) int64 {
	micros := int64(seconds * 1e6)
	return int64(w.ok.from(micros) + w.failed.from(micros))
}

// Quantile is the latency that a share p of the requests do not exceed, or NaN without any.
func (w Window) Quantile(p float64) float64 {
	var all sketch
	all.merge(&w.ok)
	all.merge(&w.failed)
	rank := max(int64(math.Ceil(p*float64(all.count))), 1)
	for i, n := range all.counts {
		if rank -= int64(n); rank <= 0 {
			low, high := bucketRange(all.first+i, coarseBits)
			return secondsOf(min((low+high)/2, w.slowest))
		}
	}
	return math.NaN()
}

// Unordered forgets the order of a stage's requests, so that their intervals are those of independent values.
func (g Group) Unordered() Group {
	for _, d := range []*Distribution{&g.Latency, &g.OKLatency} {
		d.blocks = []sketch{{count: d.Count}}
		if d.Count > 0 {
			d.blocks[0].sum = int64(d.values.sum)
		}
	}
	return g
}

package measure

import (
	"iter"
	"math"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	narrowestSpan = 250 * time.Millisecond
	maxSpans      = 240
)

// Point is one span of the run, warm-up included. Latency and failures belong
// to the span in which a request was scheduled.
type Point struct {
	Start, Length time.Duration
	// Rates of requests sent, failed, never sent, and finished.
	Sent, Failed, Dropped, Finished float64
	InFlight                        float64 // mean over the span
	P50, P95, P99, Max              float64 // NaN without requests
}

type span struct {
	measured, warmup          tally
	failed, dropped, finished int64
	// change is sends less finishes, and moment the same difference of their
	// times in microseconds. They give the area under the number in flight
	// without visiting every span that a request lived through.
	change, moment int64
}

func mergeSpans(into, from *span) {
	into.measured.merge(&from.measured)
	into.warmup.merge(&from.warmup)
	into.failed += from.failed
	into.dropped += from.dropped
	into.finished += from.finished
	into.change += from.change
	into.moment += from.moment
}

type timeline struct{ axis[span] }

func (t *timeline) span(at time.Duration) *span {
	return t.at(int64(at/narrowestSpan), maxSpans, mergeSpans)
}

func (t *timeline) width() time.Duration { return narrowestSpan << t.doublings }

func (t *timeline) add(r *results.Record, micros int64, measured bool) {
	s := t.span(r.Scheduled)
	switch {
	case !r.Outcome.WasSent():
		s.dropped++
		return
	case measured:
		s.measured.add(micros)
	default:
		s.warmup.add(micros)
	}
	if r.Outcome != results.OK {
		s.failed++
	}
	s = t.span(r.Sent)
	s.change++
	s.moment += max(r.Sent, 0).Microseconds()
	s = t.span(r.Finished)
	s.finished++
	s.change--
	s.moment -= max(r.Finished, 0).Microseconds()
}

func (t *timeline) freeze() timeline {
	c := timeline{axis[span]{t.doublings, make([]span, len(t.slots))}}
	for i := range t.slots {
		s := &t.slots[i]
		c.slots[i] = *s
		c.slots[i].measured, c.slots[i].warmup = s.measured.freeze(), s.warmup.freeze()
	}
	return c
}

func (t *timeline) points() []Point {
	// Percentiles of a handful of requests draw as noise, so spans are widened
	// until they hold enough, or too few would be left.
	const enoughRequests, enoughPoints = 20, 30
	var requests int64
	for i := range t.slots {
		requests += t.slots[i].finished
	}
	wide := *t
	for len(wide.slots) >= 2*enoughPoints && requests < enoughRequests*int64(len(wide.slots)) {
		wide.widen(mergeSpans)
	}

	width := wide.width()
	points := make([]Point, len(wide.slots))
	var level int64
	for i := range wide.slots {
		s, start := &wide.slots[i], time.Duration(i)*width
		area := level*width.Microseconds() + s.change*(start+width).Microseconds() - s.moment
		level += s.change
		latency := union(&s.measured, &s.warmup)
		rate := func(n int64) float64 { return float64(n) / width.Seconds() }
		points[i] = Point{
			Start: start, Length: width,
			Sent: rate(latency.count), Failed: rate(s.failed), Dropped: rate(s.dropped), Finished: rate(s.finished),
			InFlight: math.Max(float64(area)/float64(width.Microseconds()), 0),
			P50:      latency.quantile(0.5), P95: latency.quantile(0.95), P99: latency.quantile(0.99), Max: latency.quantile(1),
		}
	}
	return points
}

// Slice is the latency of the measured requests scheduled in one span of time.
type Slice struct {
	Start, Length time.Duration
	Latency       Distribution
}

// Slices divides the run for an HdrHistogram interval log. Slices last a second,
// or longer to keep their number bounded, and empty ones are left out.
func (s *Summary) Slices() iter.Seq[Slice] {
	return func(yield func(Slice) bool) {
		wide := s.timeline
		for wide.width() < time.Second {
			wide.widen(mergeSpans)
		}
		for i := range wide.slots {
			latency := &wide.slots[i].measured
			if latency.count > 0 && !yield(Slice{time.Duration(i) * wide.width(), wide.width(), newDistribution(latency)}) {
				return
			}
		}
	}
}

// Package saturation measures capacity without a model: it counts the successes of stages that keep a fixed number of
// requests in flight, and says whether more in flight would have brought more.
package saturation

import (
	"cmp"
	"slices"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	firstBinWidth = 100 * time.Millisecond // the period of a CPU quota, whose bursts then cancel out
	mostBins      = 1024                   // of a stage; past it, they double in width
	longestStage  = 365 * 24 * time.Hour   // keeps the times of a broken file from overflowing

	// Failures end the measurement once they are failuresToEnd ahead of a share of the successes, over any span (a CUSUM
	// test). A service's occasional error then passes, and a rate limiter or a full queue does not.
	toleratedFailures = 0.03
	failuresToEnd     = 5
)

// Meter takes the calls of a results.Sink, in bounded memory, and ignores all but the saturation stages. The zero value
// is ready to use.
type Meter struct {
	header   results.Header
	stages   []stage
	scalings []time.Duration
}

type stage struct {
	results.Stage
	bins  []bin // by finishing time
	width time.Duration
	drain bin // what finished after the end

	latest         time.Duration // finish
	slowest        time.Duration
	successes      float64
	excessFailures float64
	limit          Limit  // Errors or Generator, once either has spoilt the stage
	failure        string // the one that did
}

// bin sums over successes. Times are in seconds.
type bin struct {
	count, latency, squares, lag float64
	slowest                      float64
}

func (b *bin) add(other bin) {
	*b = bin{b.count + other.count, b.latency + other.latency, b.squares + other.squares, b.lag + other.lag,
		max(b.slowest, other.slowest)}
}

func sum(bins []bin) (total bin) {
	for _, b := range bins {
		total.add(b)
	}
	return total
}

// Begin takes the run's header.
func (m *Meter) Begin(h results.Header) { m.header = h }

// Stage takes the announcement of a stage.
func (m *Meter) Stage(s results.Stage) {
	s.Warmup, s.Duration = min(s.Warmup, longestStage), min(s.Duration, longestStage)
	if known := m.find(s.Index); known != nil {
		known.Stage = s
	} else if s.InFlight > 0 {
		m.stages = append(m.stages, stage{Stage: s, width: firstBinWidth})
	}
}

func (m *Meter) find(index int) *stage {
	for i := len(m.stages) - 1; i >= 0; i-- {
		if m.stages[i].Index == index {
			return &m.stages[i]
		}
	}
	return nil
}

// Record takes a request.
func (m *Meter) Record(r results.Record) {
	s := m.find(r.Stage)
	if s == nil {
		return
	}
	s.latest = max(s.latest, r.Finished)
	switch {
	case r.Outcome == results.OK:
		s.excessFailures = max(s.excessFailures-toleratedFailures, 0)
		s.count(r)
	case r.Outcome == results.Abandoned: // the user's doing
	case !r.Outcome.WasSent():
		s.limit = Generator
	default:
		// With few in flight, timeouts come too slowly to wait for several.
		hung := r.Outcome == results.TimedOut && s.InFlight < failuresToEnd
		if s.excessFailures++; hung || s.excessFailures >= failuresToEnd {
			s.limit, s.failure = Errors, cmp.Or(s.failure, r.Error, "status "+strconv.Itoa(r.Status))
		}
	}
}

func (s *stage) count(r results.Record) {
	latency := r.Finished - r.Sent
	seconds := latency.Seconds()
	one := bin{latency: seconds, squares: seconds * seconds, lag: (r.Sent - r.Scheduled).Seconds(), slowest: seconds}
	s.successes++
	s.slowest = max(s.slowest, latency)
	at, end := r.Finished-s.Start, s.Warmup+s.Duration
	if at < 0 || at >= end {
		s.drain.add(one)
		return
	}
	// Requests that share a CPU finish in waves, which a window of time would catch or miss whole. Spread over the
	// latency that follows, each wave fills the gap to the next.
	spread := max(min(latency, end), 1)
	until := min(at+spread, end)
	s.reach(until)
	s.bins[at/s.width].add(one)
	for at < until {
		i := int(at / s.width)
		next := min(time.Duration(i+1)*s.width, until)
		s.bins[i].count += float64(next-at) / float64(spread)
		at = next
	}
}

// reach makes bins up to that time in the stage.
func (s *stage) reach(until time.Duration) {
	for until/s.width >= mostBins {
		merged := make([]bin, (len(s.bins)+1)/2)
		for i, b := range s.bins {
			merged[i/2].add(b)
		}
		s.bins, s.width = merged, 2*s.width
	}
	for len(s.bins) <= int(until/s.width) {
		s.bins = append(s.bins, bin{})
	}
}

// Event takes an event.
func (m *Meter) Event(e results.Event) {
	const mostScalings = 256 // bounds what a broken file can cost
	if e.Kind == results.Scaled && len(m.stages) > 0 && len(m.scalings) < mostScalings {
		m.scalings = append(m.scalings, e.At)
	}
}

// Clone returns a copy that later calls leave alone.
func (m *Meter) Clone() Meter {
	clone := Meter{m.header, slices.Clone(m.stages), slices.Clone(m.scalings)}
	for i := range clone.stages {
		clone.stages[i].bins = slices.Clone(clone.stages[i].bins)
	}
	return clone
}

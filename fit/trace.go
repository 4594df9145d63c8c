package fit

import (
	"fmt"
	"math"
	"math/bits"
	"net/http"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	// maxKept bounds a Trace's memory. Past it, whole windows of time are kept
	// and the rest dropped: a queue cannot be rebuilt from scattered requests.
	maxKept        = 400_000
	windowRequests = 10_000
	maxBackends    = 1024
	maxScalings    = 256
	maxStageIndex  = 1 << 16
)

// fate is what the fit needs to know of how a request ended.
type fate uint8

const (
	served   fate = iota
	censored      // the client gave up, so the true latency is longer
	rejected      // 429 or 503
	errored       // any other failing status
	broken        // no response
)

func fateOf(r results.Record) fate {
	switch {
	case r.Outcome == results.OK:
		return served
	case r.Outcome == results.TimedOut, r.Outcome == results.Abandoned, r.Status == http.StatusGatewayTimeout:
		return censored
	case r.Status == http.StatusTooManyRequests, r.Status == http.StatusServiceUnavailable:
		return rejected
	case r.Outcome == results.BadStatus:
		return errored
	}
	return broken
}

type request struct {
	sent, finished float64
	lag            float32
	backend        uint16 // 1 + an index in Trace.backends, or 0
	fate           fate
}

// Trace collects a run for fitting, in bounded memory. It is a [results.Sink];
// the zero value is ready to use.
type Trace struct {
	header    results.Header
	stages    []stageTrace
	kept      int
	backends  []string
	backendID map[string]uint16
	scalings  []results.Event
	ended     bool // no more calls will come
	whole     bool // and no request is missing from the end
}

type stageTrace struct {
	results.Stage
	requests []request // only ever appended to or replaced, so snapshots can share it

	// Once period is set, only requests near [k·period, k·period + length]
	// after the warm-up are kept.
	period, length float64

	sent, unsent         int // after the warm-up
	lastSent, lastFinish float64
	slowest              float64 // of the served requests
}

func (s *stageTrace) origin() float64 { return (s.Start + s.Warmup).Seconds() }

// Begin implements [results.Sink].
func (t *Trace) Begin(h results.Header) error {
	t.header = h
	return nil
}

// Stage implements [results.Sink].
func (t *Trace) Stage(s results.Stage) error {
	if s.Index < 0 || s.Index >= maxStageIndex {
		return fmt.Errorf("fit: stage index %d is not from 0 to %d", s.Index, maxStageIndex-1)
	}
	for len(t.stages) <= s.Index {
		t.stages = append(t.stages, stageTrace{})
	}
	t.stages[s.Index].Stage = s
	return nil
}

// Record implements [results.Sink].
func (t *Trace) Record(r results.Record) error {
	if r.Stage < 0 || r.Stage >= len(t.stages) {
		return fmt.Errorf("fit: a record names stage %d, which was not announced", r.Stage)
	}
	s := &t.stages[r.Stage]
	measured := r.Scheduled >= s.Start+s.Warmup
	if !r.Outcome.WasSent() {
		if measured {
			s.unsent++
		}
		return nil
	}
	q := request{sent: seconds(r.Sent), finished: seconds(r.Finished), lag: float32(seconds(r.Sent - r.Scheduled)), fate: fateOf(r)}
	if measured {
		s.sent++
	}
	s.lastSent, s.lastFinish = max(s.lastSent, q.sent), max(s.lastFinish, q.finished)
	if q.fate == served {
		s.slowest = max(s.slowest, q.finished-q.sent)
	}
	if !s.keeps(q) {
		return nil
	}
	q.backend = t.backendOf(r.Backend)
	if n := len(s.requests); n == cap(s.requests) { // append would copy four times as much, while requests wait to be sent
		s.requests = append(make([]request, 0, min(2*n, maxKept)+1), s.requests...)
	}
	s.requests = append(s.requests, q)
	for t.kept++; t.kept > maxKept; {
		t.thinLargest()
	}
	return nil
}

// Event implements [results.Sink].
func (t *Trace) Event(e results.Event) error {
	if e.Kind == results.Scaled && len(t.scalings) < maxScalings {
		t.scalings = append(t.scalings, e)
	}
	return nil
}

// End implements [results.Sink].
func (t *Trace) End(e results.Ending) error {
	t.ended, t.whole = true, e.Reason != results.Truncated
	return nil
}

// Snapshot returns the trace so far. It is cheap, and may be fitted on another
// goroutine while the original takes more records. Add no records to it.
func (t *Trace) Snapshot() *Trace {
	snapshot := *t
	snapshot.stages, snapshot.backendID = slices.Clone(t.stages), nil
	return &snapshot
}

func seconds(d time.Duration) float64 { return float64(d) * 1e-9 }

func duration(s float64) time.Duration { return time.Duration(s * 1e9) }

func (t *Trace) backendOf(name string) uint16 {
	if name == "" {
		return 0
	}
	id, seen := t.backendID[name]
	if !seen && len(t.backends) < maxBackends {
		if t.backendID == nil {
			t.backendID = map[string]uint16{}
		}
		t.backends = append(t.backends, name)
		id = uint16(len(t.backends))
		t.backendID[name] = id
	}
	return id
}

// keeps reports whether the request was in flight in or near a kept window.
// The margin gives a replay of the window a queue to start from.
func (s *stageTrace) keeps(q request) bool {
	if s.period == 0 {
		return true
	}
	margin, origin := s.length/8, s.origin()
	window := math.Floor((q.finished - origin + margin) / s.period)
	return window >= 0 && q.sent-origin <= window*s.period+s.length+margin
}

func (t *Trace) thinLargest() {
	s := &t.stages[0]
	for i := range t.stages {
		if len(t.stages[i].requests) > len(s.requests) {
			s = &t.stages[i]
		}
	}
	t.thin(s, 1)
}

// thin about halves a stage's kept requests, the given number of times.
func (t *Trace) thin(s *stageTrace, times int) {
	span := max(s.lastSent-s.origin(), 1e-3)
	for range times {
		switch {
		case s.period == 0:
			s.length = max(s.lastSent-s.Start.Seconds(), 1e-3) * min(0.25, windowRequests/float64(len(s.requests)))
			s.period = 2 * s.length
		case s.period < span:
			s.period *= 2
		default:
			s.length /= 2
		}
	}
	kept := make([]request, 0, 3*len(s.requests)/2>>times)
	if s.length > 1e-6 { // below this, requests are in flight all at once and no window can shed them
		for _, q := range s.requests {
			if s.keeps(q) {
				kept = append(kept, q)
			}
		}
	}
	t.kept -= len(s.requests) - len(kept)
	s.requests = kept
}

// reduced returns a snapshot in which no stage keeps much over most requests.
func (t *Trace) reduced(most int) *Trace {
	t = t.Snapshot()
	for i := range t.stages {
		if s := &t.stages[i]; len(s.requests) > most {
			t.thin(s, bits.Len(uint(len(s.requests)/most)))
		}
	}
	return t
}

// measuredSeconds is how long the stage has sent load after its warm-up.
func (t *Trace) measuredSeconds(s *stageTrace) float64 {
	sending := s.lastSent - s.origin()
	if s.sent > 1 && s.Duration > 0 && (s.Duration.Seconds()-sending)*float64(s.sent)/sending < 10 {
		return s.Duration.Seconds() // what is left is a plausible last gap
	}
	return sending
}

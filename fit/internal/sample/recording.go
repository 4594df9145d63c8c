package sample

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

const (
	// maxKept bounds a Recording's memory. Past it, whole windows of time are kept and the rest dropped: a queue cannot
	// be rebuilt from scattered requests.
	maxKept          = 400_000
	windowRequests   = 10_000 // enough for a window to be fitted alone
	marginsPerWindow = 8      // a margin long enough for the queue to form
	maxNamedPods     = 1024   // this and the next two bound what a broken file can cost
	maxScalings      = 256
	maxStageIndex    = 1 << 16
)

type request struct {
	sent, finished float64
	lag            float32
	pod            uint16 // 1 + an index in Recording.Pods, or 0
	endpoint       uint8  // likewise, in Recording.Endpoints
	class          status.Class
}

// Recording holds the requests of a run, in bounded memory. It is a [results.Sink]; the zero value is ready to use.
type Recording struct {
	Header          results.Header
	Stages          []RecordedStage
	kept            int
	Pods, Endpoints Names
	Scalings        []results.Event
	omitted         []omission
	meter           saturation.Meter
	ended           bool // no more calls will come
	whole           bool // and no request is missing from the end
}

// RecordedStage is a stage with the requests that are kept of it.
type RecordedStage struct {
	results.Stage
	requests []request // only ever appended to or replaced, so snapshots can share it

	// Once period is set, only requests near [k·period, k·period + length] after the warm-up are kept.
	period, length float64

	Sent, Unsent         int // after the warm-up
	lastSent, lastFinish float64
	slowest              float64 // of the served requests
}

func (s *RecordedStage) origin() float64 { return (s.Start + s.Warmup).Seconds() }

// Begin implements [results.Sink].
func (rec *Recording) Begin(h results.Header) error {
	rec.Header = h
	rec.meter.Begin(h)
	return nil
}

// Stage implements [results.Sink].
func (rec *Recording) Stage(s results.Stage) error {
	if s.Index < 0 || s.Index >= maxStageIndex {
		return fmt.Errorf("fit: stage index %d is not from 0 to %d", s.Index, maxStageIndex-1)
	}
	for len(rec.Stages) <= s.Index {
		rec.Stages = append(rec.Stages, RecordedStage{})
	}
	s.Rate, s.Rise = rec.Header.RequestRate(s.Rate), rec.Header.RequestRate(s.Rise) // the fit knows nothing of flows
	s.Probe = s.Probe || !s.Steady()                                                // it informs the fit, but has no steady state to be tested against
	rec.Stages[s.Index].Stage = s
	rec.meter.Stage(s)
	return nil
}

// Record implements [results.Sink].
func (rec *Recording) Record(r results.Record) error {
	if r.Stage < 0 || r.Stage >= len(rec.Stages) {
		return fmt.Errorf("fit: a record names stage %d, which was not announced", r.Stage)
	}
	// Where no drain parts two stages, a flow's later steps are load in whichever is under way.
	for r.FlowAge > 0 && r.Stage+1 < len(rec.Stages) && rec.Stages[r.Stage].NoDrain && r.Scheduled >= rec.Stages[r.Stage].End() {
		r.Stage++
	}
	s := &rec.Stages[r.Stage]
	if s.InFlight > 0 { // its arrivals wait on the service, so no model may replay them
		rec.meter.Record(r)
		return nil
	}
	// A flow's later steps may come after the stage's end. They are replayed, but are no part of the stage's load.
	trails := r.FlowAge > 0 && r.Scheduled >= s.End()
	measured := r.Scheduled >= s.Start+s.Warmup && !trails
	if !r.Outcome.WasSent() {
		if measured {
			s.Unsent++
		}
		return nil
	}
	q := request{sent: Seconds(r.Sent), finished: Seconds(r.Finished), lag: float32(Seconds(r.Sent - r.Scheduled)),
		class: status.ClassOf(r)}
	if measured {
		s.Sent++
	}
	if s.lastFinish = max(s.lastFinish, q.finished); !trails {
		s.lastSent = max(s.lastSent, q.sent)
	}
	if q.class == status.Served {
		s.slowest = max(s.slowest, q.finished-q.sent)
	}
	if !s.keeps(q) {
		return nil
	}
	q.pod, q.endpoint = rec.Pods.number(r.Backend, maxNamedPods), uint8(rec.Endpoints.number(r.Endpoint, MostEndpoints))
	if n := len(s.requests); n == cap(s.requests) { // append would copy four times as much, while requests wait to be sent
		s.requests = append(make([]request, 0, min(2*n, maxKept)+1), s.requests...)
	}
	s.requests = append(s.requests, q)
	for rec.kept++; rec.kept > maxKept; {
		rec.thinLargest()
	}
	return nil
}

// Event implements [results.Sink].
func (rec *Recording) Event(e results.Event) error {
	rec.meter.Event(e)
	if e.Kind == results.Scaled && len(rec.Scalings) < maxScalings {
		rec.Scalings = append(rec.Scalings, e)
	}
	return nil
}

// End implements [results.Sink].
func (rec *Recording) End(e results.Ending) error {
	rec.ended, rec.whole = true, e.Reason != results.Truncated
	return nil
}

// Snapshot returns a cheap copy that later records leave alone.
func (rec *Recording) Snapshot() *Recording {
	snapshot := *rec
	snapshot.Stages, snapshot.meter = slices.Clone(rec.Stages), rec.meter.Clone()
	snapshot.Pods.numbers, snapshot.Endpoints.numbers = nil, nil
	return &snapshot
}

// Saturation is the capacity that the run measured, or false if it had no saturation stage. Such stages keep their
// place in Stages, with no requests.
func (rec *Recording) Saturation() (saturation.Reading, bool) { return rec.meter.Read() }

// Seconds is quicker than Duration.Seconds, which matters for every record.
func Seconds(d time.Duration) float64 { return float64(d) * 1e-9 }

// keeps reports whether the request was in flight in or near a kept window. The margin gives a replay of the window a
// queue to start from.
func (s *RecordedStage) keeps(q request) bool {
	if s.period == 0 {
		return true
	}
	margin, origin := s.length/marginsPerWindow, s.origin()
	window := math.Floor((q.finished - origin + margin) / s.period)
	return window >= 0 && q.sent-origin <= window*s.period+s.length+margin
}

func (rec *Recording) thinLargest() {
	s := &rec.Stages[0]
	for i := range rec.Stages {
		if len(rec.Stages[i].requests) > len(s.requests) {
			s = &rec.Stages[i]
		}
	}
	rec.thin(s, 1)
}

// thin about halves a stage's kept requests, the given number of times.
func (rec *Recording) thin(s *RecordedStage, times int) {
	const longestWindow = 0.25 // share of the stage so far, so that it has several
	const shortest = 1e-3      // seconds, for a stage that has barely begun
	const instant = 1e-6       // seconds
	span := max(s.lastSent-s.origin(), shortest)
	for range times {
		switch {
		case s.period == 0:
			s.length = max(s.lastSent-s.Start.Seconds(), shortest) * min(longestWindow, windowRequests/float64(len(s.requests)))
			s.period = 2 * s.length
		case s.period < span:
			s.period *= 2
		default:
			s.length /= 2
		}
	}
	kept := make([]request, 0, 3*len(s.requests)/2>>times)
	if s.length > instant { // below this, requests are in flight all at once and no window can shed them
		for _, q := range s.requests {
			if s.keeps(q) {
				kept = append(kept, q)
			}
		}
	}
	rec.kept -= len(s.requests) - len(kept)
	s.requests = kept
}

// Reduced returns a snapshot in which no stage keeps much over most requests.
func (rec *Recording) Reduced(most int) *Recording {
	rec = rec.Snapshot()
	for i := range rec.Stages {
		if s := &rec.Stages[i]; len(s.requests) > most {
			rec.thin(s, bits.Len(uint(len(s.requests)/most)))
		}
	}
	return rec
}

// measuredSeconds is how long the stage has sent load after its warm-up.
func (s *RecordedStage) measuredSeconds() float64 {
	const lastGaps = 10 // mean gaps of silence at the end, beyond which the stage was cut short
	sending := s.lastSent - s.origin()
	if s.Sent > 1 && s.Duration > 0 && (s.Duration.Seconds()-sending)*float64(s.Sent)/sending < lastGaps {
		return s.Duration.Seconds() // what is left is a plausible last gap
	}
	return sending
}

// ManyUnsent reports whether so many requests were never sent that the load was not as asked.
func (s *RecordedStage) ManyUnsent() bool {
	const oneIn = 100 // fewer do not move a p95
	return s.Unsent > s.Sent/oneIn
}

// Lambda is the rate of sending, with the exact Poisson interval.
func (s *RecordedStage) Lambda() stat.Interval {
	span, n := s.measuredSeconds(), float64(s.Sent)
	if s.Sent < 2 || span <= 0 {
		return stat.UnknownInterval()
	}
	return stat.Interval{Value: n / span, Low: distuv.Gamma{Alpha: n, Beta: span}.Quantile(0.025),
		High: distuv.Gamma{Alpha: n + 1, Beta: span}.Quantile(0.975)}
}

// Parallel is false for a run in progress, so that a fit leaves the other cores to the generator.
func (rec *Recording) Parallel() numeric.Parallel { return numeric.Parallel(rec.ended) }

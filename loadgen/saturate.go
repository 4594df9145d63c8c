package loadgen

import (
	"fmt"
	"sync"
	"time"

	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/results"
)

const (
	// Saturation takes this long at most, which leaves room for the other stages in a sweep of 90 s.
	usualSaturation = 38 * time.Second
	// A slow service gets this many of its latencies instead.
	latenciesToSaturate = 100
)

// Saturate returns a Planner that runs the stages of first, and then measures capacity: it keeps ever more requests
// in flight until throughput levels off, sending at most maxRate a second (0 for no limit). Errors end that at once.
func Saturate(first Planner, maxRate float64) (Planner, error) {
	if !(maxRate >= 0 && maxRate <= MaxRate) {
		return nil, fmt.Errorf("--max-rate %g: want more than 0 and at most %d requests a second", maxRate, MaxRate)
	}
	return &saturateLast{first: first, saturator: saturator{maxRate: maxRate}}, nil
}

type saturateLast struct {
	first    Planner // nil once it has ended
	unloaded unloadedLatency
	saturator
}

func (p *saturateLast) Next(last Progress) (Step, bool) {
	if p.first != nil {
		p.unloaded.add(last)
		if step, ok := p.first.Next(last); ok {
			return step, true
		}
		p.first = nil
		p.allow(last, p.unloaded.seconds(), maxStageLength)
	}
	return p.nextLevel(last)
}

func (p *saturateLast) Continue(progress Progress) bool {
	if p.first != nil {
		return p.first.Continue(progress)
	}
	return p.holds(progress)
}

// saturator plans the saturation stages. It is the results.Sink of the Planner that embeds it.
type saturator struct {
	maxRate  float64 // of arrivals
	header   results.Header
	deadline time.Duration // in the run
	enough   bool          // so that the last few records of a stage do not reopen the question

	mu    sync.Mutex
	meter saturation.Meter
}

// allow sets how long the stages after last may take, given the service's latency in seconds.
func (s *saturator) allow(last Progress, latency float64, most time.Duration) {
	s.deadline = last.now() + min(max(usualSaturation, seconds(latenciesToSaturate*latency)), most)
}

// nextLevel returns a stage that lasts until the deadline, unless holds ends it.
func (s *saturator) nextLevel(last Progress) (Step, bool) {
	const shortest = time.Second // that could be counted
	left := s.deadline - last.now()
	inFlight := s.wanted(left)
	return Step{Probe: true, InFlight: inFlight, MaxRate: s.header.RequestRate(s.maxRate), Duration: left},
		inFlight > 0 && left >= shortest && !s.enough
}

func (s *saturator) holds(p Progress) bool {
	inFlight := s.wanted(s.deadline - p.now())
	s.enough = inFlight == 0
	return inFlight == p.Stage.InFlight
}

func (s *saturator) wanted(left time.Duration) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meter.Next(left)
}

func (s *saturator) reading() (saturation.Reading, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meter.Read()
}

func (s *saturator) Begin(h results.Header) error {
	return s.locked(func() { s.header = h; s.meter.Begin(h) })
}
func (s *saturator) Stage(st results.Stage) error  { return s.locked(func() { s.meter.Stage(st) }) }
func (s *saturator) Record(r results.Record) error { return s.locked(func() { s.meter.Record(r) }) }
func (s *saturator) Event(e results.Event) error   { return s.locked(func() { s.meter.Event(e) }) }
func (*saturator) End(results.Ending) error        { return nil }

func (s *saturator) locked(call func()) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	call()
	return nil
}

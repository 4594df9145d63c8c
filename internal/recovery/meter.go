// Package recovery finds how long a service took to get over each spike of a run, and does the same for a model that
// is sent the same arrivals.
package recovery

import (
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

// mostArrivals bounds the memory of a run's arrivals. A series that passes it has no prediction.
const mostArrivals = 1 << 21

// Meter takes the stages and records of a run, in bounded memory, and ignores those of stages that drain on both
// sides. The zero value is ready to use.
type Meter struct {
	series   []series
	arrivals int
}

// series is stages that ran with no drain between them.
type series struct {
	stages  []results.Stage
	course  course
	sent    []float64 // seconds since its start, in no order
	partial bool      // sent lacks some
}

func (s *series) start() time.Duration { return s.stages[0].Start }

// Stage takes the announcement of a stage.
func (m *Meter) Stage(stage results.Stage) {
	if s := m.find(stage.Index); s != nil {
		s.stages[stage.Index-s.stages[0].Index] = stage
	} else if s := m.find(stage.Index - 1); s != nil && s.stages[len(s.stages)-1].NoDrain {
		s.stages = append(s.stages, stage)
	} else if stage.NoDrain && len(m.series) < mostSeries {
		m.series = append(m.series, series{stages: []results.Stage{stage}})
	}
}

// mostSeries bounds what a broken file can cost. A run has one for each count of pods that it tests.
const mostSeries = 32

func (m *Meter) find(index int) *series {
	for i := range m.series {
		if s := &m.series[i]; index >= s.stages[0].Index && index < s.stages[0].Index+len(s.stages) {
			return s
		}
	}
	return nil
}

// Record takes a request.
func (m *Meter) Record(r results.Record) {
	s := m.find(r.Stage)
	if s == nil || !r.Outcome.WasSent() {
		return
	}
	sent := max(r.Sent-s.start(), 0).Seconds()
	s.course.add(sent, max(r.Finished-r.Sent, 0).Seconds(), r.Outcome == results.OK)
	if m.arrivals++; m.arrivals > mostArrivals {
		s.partial = true
		return
	}
	s.sent = append(s.sent, sent)
}

// Clone returns a copy that later calls leave alone.
func (m *Meter) Clone() Meter {
	clone := Meter{slices.Clone(m.series), m.arrivals}
	for i := range clone.series {
		s := &clone.series[i]
		s.stages, s.course.bins, s.sent = slices.Clone(s.stages), slices.Clone(s.course.bins), slices.Clip(s.sent)
	}
	return clone
}

// Package sweepsim runs a loadgen.Planner against a simulated service, on
// simulated time, for tests and studies of the adaptive sweep.
package sweepsim

import (
	"cmp"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// look is how often loadgen.Run consults a Planner.
const look = 200 * time.Millisecond

// Service is a simulated service. The sweep's Rates and Requests are ignored.
type Service struct {
	sim.Sweep
	MaxInFlight int
	// Alter, if set, may change a stage's records, which are in order of arrival.
	Alter func(results.Stage, []results.Record)
}

func (s Service) records(stage results.Stage) (records []results.Record) {
	if stage.InFlight > 0 {
		records = s.Closed(stage, stage.InFlight, stage.MaxRate)
	} else {
		records = s.Records(stage)
	}
	if s.Alter != nil {
		s.Alter(stage, records)
	}
	return records
}

// Stage is a stage as it ended.
type Stage struct {
	loadgen.Progress
	MostInFlight int
}

// Run sends the planner's stages to the service, and the run to the sinks.
func Run(planner loadgen.Planner, service Service, sinks ...results.Sink) ([]Stage, error) {
	r := &run{planner: planner, sinks: sinks}
	if sink, ok := planner.(results.Sink); ok {
		r.sinks = append(slices.Clip(sinks), sink)
	}
	header := service.Header()
	header.MaxInFlight = service.MaxInFlight
	r.tell(func(s results.Sink) error { return s.Begin(header) })
	var stages []Stage
	for last := (Stage{}); r.err == nil; stages = append(stages, last) {
		now := last.Stage.Start + last.Elapsed
		step, ok := planner.Next(last.Progress)
		if !ok {
			r.tell(func(s results.Sink) error { return s.End(results.Ending{At: now, Reason: results.Completed}) })
			break
		}
		stage := step.Stage(len(stages))
		stage.Start = now
		last = r.send(stage, service.records(stage))
	}
	return stages, r.err
}

type run struct {
	planner loadgen.Planner
	sinks   []results.Sink
	err     error
}

func (r *run) tell(call func(results.Sink) error) {
	for _, sink := range r.sinks {
		r.err = cmp.Or(r.err, call(sink))
	}
}

// send plays a stage, whose records are in order of arrival, until it or the planner ends it.
func (r *run) send(stage results.Stage, arrivals []results.Record) Stage {
	finishes := make([]*results.Record, len(arrivals))
	for i := range arrivals {
		finishes[i] = &arrivals[i]
	}
	slices.SortFunc(finishes, func(a, b *results.Record) int { return cmp.Compare(a.Finished, b.Finished) })
	s := Stage{Progress: loadgen.Progress{Stage: stage}}
	announce := func() { r.tell(func(sink results.Sink) error { return sink.Stage(s.Stage) }) }
	var waited time.Duration
	advance := func(elapsed time.Duration) {
		s.Elapsed = elapsed
		for s.Sent < len(arrivals) && arrivals[s.Sent].Sent <= stage.Start+elapsed {
			s.Sent++
		}
		for ; s.Finished < len(finishes) && finishes[s.Finished].Finished <= stage.Start+elapsed; s.Finished++ {
			record := finishes[s.Finished]
			r.tell(func(sink results.Sink) error { return sink.Record(*record) })
			if record.Outcome == results.OK {
				waited += record.Finished - record.Sent
			} else {
				s.Failed++
			}
		}
		s.InFlight, s.Latency = s.Sent-s.Finished, waited/time.Duration(max(s.Finished-s.Failed, 1))
		s.MostInFlight = max(s.MostInFlight, s.InFlight)
	}
	announce()
	end := stage.Warmup + stage.Duration
	for at := look; at < end; at += look {
		if advance(at); !r.planner.Continue(s.Progress) {
			end, arrivals = at, arrivals[:s.Sent]
			finishes = slices.DeleteFunc(finishes, func(r *results.Record) bool { return r.Sent > stage.Start+at })
			s.Stage.Warmup, s.Stage.Duration = min(stage.Warmup, at), max(at-stage.Warmup, 0)
			announce()
		}
	}
	if len(finishes) > 0 {
		end = max(end, finishes[len(finishes)-1].Finished-stage.Start)
	}
	advance(end)
	return s
}

// Package sweepsim runs a loadgen.Planner against a simulated service, on
// simulated time, for tests and studies of the adaptive sweep.
package sweepsim

import (
	"cmp"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// look is how often loadgen.Run consults a Planner.
const look = 200 * time.Millisecond

// Stage is a stage as it ended.
type Stage struct {
	loadgen.Progress
	MostInFlight int
}

// Run sends the planner's stages to the service, whose Rates and Requests it
// ignores, and the run to the sink.
func Run(planner loadgen.Planner, service synth.Sweep, sink results.Sink) ([]Stage, error) {
	if err := sink.Begin(results.Header{Start: time.Unix(1_800_000_000, 0), Tool: "loadfit", Timeout: service.Timeout}); err != nil {
		return nil, err
	}
	var stages []Stage
	var last Stage
	for {
		now := last.Stage.Start + last.Elapsed
		step, ok := planner.Next(last.Progress)
		if !ok {
			return stages, sink.End(results.Ending{At: now, Reason: results.Completed})
		}
		stage := results.Stage{Index: len(stages), Probe: step.Probe, Rate: step.Rate, Start: now, Warmup: step.Warmup, Duration: step.Duration}
		var records []results.Record
		last, records = send(planner, stage, service.Records(stage))
		stages = append(stages, last)
		if err := sink.Stage(last.Stage); err != nil {
			return nil, err
		}
		for _, r := range records {
			if err := sink.Record(r); err != nil {
				return nil, err
			}
		}
	}
}

// send shows the planner a stage whose records are in order of arrival, and
// returns those that were sent before it ended, in order of completion.
func send(planner loadgen.Planner, stage results.Stage, arrivals []results.Record) (Stage, []results.Record) {
	finishes := slices.SortedFunc(slices.Values(arrivals), func(a, b results.Record) int { return cmp.Compare(a.Finished, b.Finished) })
	s := Stage{Progress: loadgen.Progress{Stage: stage}}
	var waited time.Duration
	advance := func(elapsed time.Duration) {
		s.Elapsed = elapsed
		for s.Sent < len(arrivals) && arrivals[s.Sent].Sent <= stage.Start+elapsed {
			s.Sent++
		}
		for ; s.Finished < len(finishes) && finishes[s.Finished].Finished <= stage.Start+elapsed; s.Finished++ {
			if r := finishes[s.Finished]; r.Outcome == results.OK {
				waited += r.Finished - r.Sent
			} else {
				s.Failed++
			}
		}
		s.InFlight, s.Latency = s.Sent-s.Finished, waited/time.Duration(max(s.Finished-s.Failed, 1))
		s.MostInFlight = max(s.MostInFlight, s.InFlight)
	}
	end := stage.Warmup + stage.Duration
	for at := look; at < end; at += look {
		if advance(at); !planner.Continue(s.Progress) {
			end, arrivals = at, arrivals[:s.Sent]
			finishes = slices.DeleteFunc(finishes, func(r results.Record) bool { return r.Sent > stage.Start+at })
			s.Stage.Warmup, s.Stage.Duration = min(stage.Warmup, at), max(at-stage.Warmup, 0)
		}
	}
	if len(finishes) > 0 {
		end = max(end, finishes[len(finishes)-1].Finished-stage.Start)
	}
	advance(end)
	return s, finishes
}

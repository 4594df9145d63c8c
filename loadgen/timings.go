package loadgen

import (
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/timing"
	"github.com/loadfit/loadfit/results"
)

// newSampler samples nothing in a saturation stage, which has no rate.
func (g *Generator) newSampler(stage results.Stage) *timing.Sampler {
	return timing.NewSampler(g.header.RequestRate(stage.Rate), func(e results.Event) {
		g.recorder.note(func(sink results.Sink) error { return sink.Event(e) })
	})
}

// askForTimings has the engine keep the responses to a sample of the measured calls.
func (s *stageRun) askForTimings(call *engine.Call) {
	if s.timings.Wants(call.Seq) && call.Scheduled >= s.Start+s.Warmup {
		call.Keep = flow.ExampleBytes // in case it fails, and is shown
	}
}

func (s *stageRun) takeTimings(record *results.Record, call *engine.Call, r *engine.Reply) {
	if call.Keep > 0 && r.Response != nil && record.Outcome == results.OK {
		s.timings.Add(record, r.Response.Header)
	}
}

package loadgen

import (
	"context"
	"time"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/results"
)

// Context implements engine.Caller.
func (s *stageRun) Context() context.Context { return s.flying }

// Values implements engine.Caller.
func (s *stageRun) Values(request *flow.Template, seq uint64) flow.Values {
	return s.g.withToken(request, flow.Values{Seq: seq})
}

func (g *Generator) withToken(request *flow.Template, v flow.Values) flow.Values {
	if request.NeedsToken {
		v.Token = g.token.current.Load().token
	}
	return v
}

// Finish implements engine.Caller.
func (s *stageRun) Finish(call *engine.Call, r *engine.Reply) {
	record := s.recordOf(call, r)
	s.g.inspect(&record, call, r, nil)
	s.takeTimings(&record, call, r)
	s.g.recorder.add(&record)
	s.g.inFlight.Add(-1)
	s.free(&record)
}

// free hands a saturation stage the place of an arrival that has ended.
func (s *stageRun) free(last *results.Record) {
	if s.InFlight > 0 && last.Outcome.WasSent() {
		s.freed <- last.Finished
	}
}

// recordOf turns a reply into its record, whatever the protocol.
func (s *stageRun) recordOf(call *engine.Call, r *engine.Reply) results.Record {
	g := s.g
	record := results.Record{
		Stage: s.Index, Scheduled: call.Scheduled, Sent: call.Sent, Finished: max(r.Finished, call.Sent),
		Status: r.Status, BytesIn: r.BytesIn, BytesOut: call.BytesOut,
		Endpoint: call.Request.Endpoint, Backend: r.Pod, RedirectedTo: r.RedirectedTo,
	}
	if r.FirstByte > 0 {
		record.FirstByte = between(call.Scheduled, min(r.FirstByte, call.Sent+g.cfg.Timeout))
	}
	late := record.Finished-call.Sent >= g.cfg.Timeout
	switch lack := failure.ShortageOf(r.Err); {
	case lack != nil:
		record = s.unsent(call, lack)
	case late:
		record.Outcome, record.Error, record.Finished = results.TimedOut, "timeout", call.Sent+g.cfg.Timeout
	case r.Err == nil && call.Request.Step.Success != nil:
		// A status that would otherwise be a success needs a word on why it is not.
		if step := call.Request.Step; !step.Success(r.Status) {
			if record.Outcome = results.BadStatus; status.IsSuccess(r.Status) {
				record.Error = step.WrongStatus
			}
		}
	case r.Err == nil && g.cfg.Success(r.Status):
	case r.Err == nil:
		record.Outcome = results.BadStatus
	case s.flying.Err() != nil:
		record.Outcome, record.Error = results.Abandoned, "abandoned when the run was stopped"
	default:
		record.Outcome, record.Error = results.Broken, failure.Describe(r.Err, r.Status != 0)
	}
	if record.Outcome == results.BadStatus && record.Error == "" && call.Request.Origin.GRPC() {
		record.Error = status.GRPCName(r.Status)
	}
	return record
}

// unsent is the record of an arrival that the generator itself failed.
func (s *stageRun) unsent(call *engine.Call, lack *failure.Shortage) results.Record {
	if s.InFlight == 0 { // a saturation stage asks for no rate, so it cannot fall short of one
		s.g.eventOnce(results.FellShort, lack.Code, lack.Advice)
	}
	return results.Record{
		Stage: s.Index, Scheduled: call.Scheduled, Sent: call.Scheduled, Finished: call.Scheduled,
		Outcome: lack.Outcome, Endpoint: call.Request.Endpoint, Error: lack.Text,
	}
}

// between is the time from one moment to a later one, in the whole microseconds of a run file. It is never 0.
func between(from, to time.Duration) time.Duration {
	return max(to.Truncate(time.Microsecond)-from.Truncate(time.Microsecond), time.Microsecond)
}

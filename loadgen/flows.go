package loadgen

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/splitmix"
	"github.com/loadfit/loadfit/results"
)

const (
	// maxFlows bounds the memory of flows that think, which --max-in-flight does not count.
	maxFlows = 1_000_000
	// timerSlack is how late Go's timers fire on an idle machine. A pause is longer by that, and the next step is not late.
	timerSlack = 2 * time.Millisecond
)

// flowCounts tells a series of stages when its flows have drained.
type flowCounts struct {
	begun  atomic.Int64 // and not ended
	awake  atomic.Int64 // of those, the ones that are not thinking
	halted atomic.Bool  // no further step is to be sent
}

// busy reports whether a flow may still send. Only the goroutine that halts them may ask.
func (c *flowCounts) busy() bool { return c.awake.Load() > 0 || c.begun.Load() > 0 && !c.halted.Load() }

// flowRun is one run of a flow. All its steps belong to the stage in which it began.
type flowRun struct {
	flow.Run
	stage  *stageRun
	flow   *flow.Flow
	step   int
	began  time.Duration
	random uint64
}

// beginFlow is arrive for a scenario. The seed and the arrival's number decide the flow and its pauses.
func (s *stageRun) beginFlow(seq uint64, due, lag time.Duration) {
	f := &flowRun{stage: s, began: due, random: s.g.drawFlow(seq)}
	f.flow = s.g.scenario.Pick(f.random)
	s.g.setup.Fork(&f.Run, seq)
	s.flows.awake.Add(1)
	s.flows.begun.Add(1)
	f.send(due, lag)
}

func (g *Generator) drawFlow(seq uint64) uint64 { return splitmix.Mix(splitmix.Mix(^g.cfg.Seed) + seq) }

func (f *flowRun) send(due, lag time.Duration) {
	s, request := f.stage, f.flow.Steps[f.step]
	// Each step draws its own pod, as it would through a load balancer.
	f.random = splitmix.Mix(f.random)
	call := engine.Call{Caller: f, Request: request, Seq: f.random, Scheduled: due}
	lack := failure.NoFlows
	if f.step > 0 || s.flows.begun.Load() <= maxFlows {
		lack = s.admit(&call, lag)
	}
	if lack != nil {
		record := s.unsent(&call, lack)
		f.place(&record, true)
		s.drop(&record, lack)
		f.end()
		return
	}
	f.Prepare(request)
	s.g.engine.Send(call)
}

// Context implements engine.Caller.
func (f *flowRun) Context() context.Context { return f.stage.flying }

// Values implements engine.Caller.
func (f *flowRun) Values(request *flow.Template, _ uint64) flow.Values {
	return f.stage.g.withToken(request, f.Run.Values)
}

// Finish implements engine.Caller. It records a step, and goes on to the next.
func (f *flowRun) Finish(call *engine.Call, r *engine.Reply) {
	s := f.stage
	record := s.recordOf(call, r)
	s.g.inspect(&record, call, r, &f.Run)
	s.takeTimings(&record, call, r)
	last := record.Outcome != results.OK || f.step == len(f.flow.Steps)-1
	f.place(&record, last)
	s.g.recorder.add(&record)
	s.g.inFlight.Add(-1)
	if last {
		s.free(&record)
	}
	if last || s.flows.halted.Load() {
		f.end()
		return
	}
	f.step++
	now := s.g.clock.Now()
	pause := f.pause()
	if pause == 0 {
		f.send(now, 0)
		return
	}
	time.AfterFunc(pause, func() { f.wake(now + pause) })
	s.flows.awake.Add(-1)
}

// pause is the think time before the next step. Probes and saturation stages leave it out: they are
// too brief for it, and it changes neither the mix of requests nor the capacity that they look for.
func (f *flowRun) pause() time.Duration {
	think := f.flow.Steps[f.step].Step.Think
	if f.stage.Probe || think.Most == 0 {
		return 0
	}
	return think.Least + time.Duration(splitmix.Mix(^f.random)%uint64(think.Most-think.Least+1))
}

func (f *flowRun) wake(due time.Duration) {
	s := f.stage
	if s.flows.awake.Add(1); s.flows.halted.Load() {
		f.end()
		return
	}
	now := s.g.clock.Now()
	due = min(due+timerSlack, now)
	f.send(due, now-due)
}

func (f *flowRun) place(record *results.Record, last bool) {
	if f.step > 0 {
		record.FlowAge = between(f.began, record.Scheduled)
	}
	if last {
		record.EndsFlow = f.flow.Name
	}
}

func (f *flowRun) end() {
	f.stage.flows.begun.Add(-1)
	f.stage.flows.awake.Add(-1)
}

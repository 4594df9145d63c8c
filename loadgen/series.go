package loadgen

import (
	"context"
	"errors"
	"fmt"

	"github.com/loadfit/loadfit/results"
)

// series is what the stages between two drains share. Most often there is one stage.
type series struct {
	flows   flowCounts
	flying  context.Context // ends when requests in flight are given up
	abandon context.CancelFunc
}

func (g *Generator) newSeries() *series {
	s := new(series)
	s.flying, s.abandon = context.WithCancel(g.alive)
	return s
}

// Send sends one stage, as [Sender] describes. The error is the sink's, or says
// why the generator cannot go on.
func (g *Generator) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	if g.recorder.sink == nil || g.alive.Err() != nil {
		return errors.New("loadgen: Send must come between Begin and Close")
	}
	if err := stepOf(stage).check(); err != nil {
		return err
	}
	if stage.InFlight > g.cfg.MaxInFlight {
		return fmt.Errorf("%d requests in flight: --max-in-flight allows %d", stage.InFlight, g.cfg.MaxInFlight)
	}
	if stage.Pods != g.pods {
		g.pods = stage.Pods
		g.hosts.CloseAll() // a connection stays with its pod, so old ones would leave new pods idle
	}
	if g.queued = append(g.queued, stage); stage.NoDrain {
		return nil
	}
	stages := g.queued
	g.queued = nil
	return g.sendSeries(ctx, stages, stop)
}

func (g *Generator) sendSeries(ctx context.Context, stages []results.Stage, stop <-chan struct{}) error {
	var top float64
	for _, stage := range stages {
		top = max(top, stage.TopRate())
	}
	g.hosts.Expect(ctx, g.header.RequestRate(top))
	shared := g.newSeries()
	defer shared.abandon()

	trouble, stopRecording := g.recorder.start(top)
	var s *stageRun
	var begun []*stageRun
	start := max(stages[0].Start, g.clock.Now()+startLead)
	for _, stage := range stages {
		stage.Start = start
		s = g.newStageRun(stage, shared)
		start, begun = s.End(), append(begun, s)
		if s.announce(); stage.InFlight > 0 {
			s.keepInFlight(ctx, stop, trouble)
		} else {
			s.dispatch(ctx, stop, trouble)
		}
		if s.End() < start {
			s.flows.halted.Store(!s.Probe) // whatever ended the stage early will not wait for think time
			break
		}
	}
	s.drain(ctx, trouble)
	for _, each := range begun {
		each.timings.Flush()
	}
	if s.hopeless.Load() {
		return errors.Join(errHopeless, stopRecording())
	}
	if g.recorder.overflowed() {
		g.eventOnce(results.FellShort, "recording", errOverflow.Error())
	}
	return stopRecording()
}

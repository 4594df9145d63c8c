package loadgen

import (
	"context"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Sender sends stages: a [Generator], or something that commands several.
type Sender interface {
	// Begin makes ready to send and calls sink.Begin, with a Header.Start on
	// this machine's clock. The stages that follow go to the same sink.
	Begin(ctx context.Context, sink results.Sink) error

	// Send announces the stage, putting off its Start if that is too soon, sends
	// it, and returns once the sink has all its records. Closing stop ends the
	// sending early, and the stage is announced again. So does cancelling ctx,
	// after which requests in flight get only a moment. Neither is an error.
	Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error

	// InFlight counts requests that await a response. It is called during Send.
	InFlight() int
}

const consultEvery = 200 * time.Millisecond

// Run sends the stages that planner chooses, and ends the sink with the Ending
// that it returns. Cancelling ctx interrupts the run. The error is that of a
// run that could not begin, whose Ending is zero, or of one that was Aborted.
//
// Run withdraws the load when the service collapses: when, over five seconds or
// a whole stage, more than half of the requests got no answer from it.
func Run(ctx context.Context, sender Sender, planner Planner, sink results.Sink) (results.Ending, error) {
	counted := &tally{sink: sink}
	counted.planner, _ = planner.(results.Sink)
	if err := sender.Begin(ctx, counted); err != nil {
		return results.Ending{}, err
	}
	ending, err := runStages(ctx, sender, planner, counted)
	if err != nil {
		ending = results.Ending{Reason: results.Aborted, Message: err.Error()}
	}
	ending.At = counted.now()
	if endErr := counted.End(ending); endErr != nil && err == nil {
		ending.Reason, ending.Message, err = results.Aborted, endErr.Error(), endErr
	}
	return ending, err
}

func runStages(ctx context.Context, sender Sender, planner Planner, counted *tally) (results.Ending, error) {
	var last Progress
	for index := 0; index < MaxStages && ctx.Err() == nil; index++ {
		step, ok := planner.Next(last)
		if !ok || ctx.Err() != nil {
			break
		}
		if err := step.check(); err != nil {
			return results.Ending{}, err
		}
		collapse, err := runStage(ctx, sender, planner, counted, step.Stage(index))
		if err != nil {
			return results.Ending{}, err
		}
		// Errors in a saturation stage end only that: they are no verdict on the service.
		if collapse != "" && step.InFlight == 0 && ctx.Err() == nil {
			return results.Ending{Reason: results.Collapsed, Message: collapse}, nil
		}
		last, _ = counted.progress(0)
	}
	select {
	case <-ctx.Done():
		return results.Ending{Reason: results.Interrupted}, nil
	default:
		return results.Ending{Reason: results.Completed}, nil
	}
}

// runStage sends one stage, and describes the service's collapse if it saw one.
func runStage(ctx context.Context, sender Sender, planner Planner, counted *tally, stage results.Stage) (collapse string, err error) {
	counted.reset()
	stop, done := make(chan struct{}), make(chan error, 1)
	go func() { done <- sender.Send(ctx, stage, stop) }()

	ticker := time.NewTicker(consultEvery)
	defer ticker.Stop()
	watch := collapseWatch{header: counted.header}
	for ticks := ticker.C; ; {
		select {
		case err := <-done:
			if collapse == "" {
				_, answers := counted.progress(0)
				collapse = answers.collapse(counted.header.RequestRate(stage.Rate), "in the stage")
			}
			return collapse, err
		case <-ticks:
		}
		p, answers := counted.progress(sender.InFlight())
		// A drain is not judged: its last requests are the slowest by selection.
		if p.Elapsed <= 0 || p.Elapsed >= p.Stage.Warmup+p.Stage.Duration {
			continue
		}
		if collapse = watch.observe(p, answers); collapse != "" || !planner.Continue(p) {
			close(stop)
			ticks = nil
		}
	}
}

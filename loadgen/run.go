package loadgen

import (
	"context"
	"errors"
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
	//
	// A stage with NoDrain is only queued. The next without it sends them all, each
	// announced as it starts, and any that follow an early end are left out.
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
	for index := 0; ctx.Err() == nil; {
		stages, err := nextSeries(planner, last, index)
		if err != nil {
			return results.Ending{}, err
		}
		if len(stages) == 0 || ctx.Err() != nil {
			break
		}
		collapse, err := runSeries(ctx, sender, planner, counted, stages)
		if err != nil {
			return results.Ending{}, err
		}
		last, _ = counted.progress(0)
		// Errors in a saturation stage end only that: they are no verdict on the service.
		if collapse != "" && last.Stage.InFlight == 0 && ctx.Err() == nil {
			return results.Ending{Reason: results.Collapsed, Message: collapse}, nil
		}
		index = max(index, last.Stage.Index) + 1
	}
	select {
	case <-ctx.Done():
		return results.Ending{Reason: results.Interrupted}, nil
	default:
		return results.Ending{Reason: results.Completed}, nil
	}
}

// nextSeries returns the stages up to the next drain, which are none at the end of the run.
func nextSeries(planner Planner, last Progress, index int) (stages []results.Stage, err error) {
	const sameRate = 1.01 // lets a stage hold the rate that a ramp rose to, whatever the rounding
	var top float64
	for more := true; more && index+len(stages) < MaxStages; {
		step, ok := planner.Next(last)
		if !ok {
			break
		}
		if err := step.check(); err != nil {
			return nil, err
		}
		if step.InFlight > 0 && len(stages) > 0 {
			return nil, errors.New("a saturation stage must follow a drain")
		}
		stage := step.Stage(index + len(stages))
		stage.Recovering, top = top > sameRate*stage.TopRate(), max(top, stage.TopRate())
		stages, more = append(stages, stage), step.NoDrain
	}
	if len(stages) > 0 {
		stages[len(stages)-1].NoDrain = false
	}
	return stages, nil
}

// runSeries sends stages up to a drain, and describes the service's collapse if it saw one.
func runSeries(ctx context.Context, sender Sender, planner Planner, counted *tally,
	stages []results.Stage) (collapse string, err error) {
	counted.reset(stages[0].Index)
	stop, done := make(chan struct{}), make(chan error, 1)
	go func() {
		var err error
		for i := 0; i < len(stages) && err == nil; i++ {
			err = sender.Send(ctx, stages[i], stop)
		}
		done <- err
	}()

	ticker := time.NewTicker(consultEvery)
	defer ticker.Stop()
	watch := collapseWatch{header: counted.header}
	for ticks := ticker.C; ; {
		select {
		case err := <-done:
			if collapse == "" {
				p, answers := counted.progress(0)
				collapse = answers.collapse(counted.header.RequestRate(p.Stage.Rate), "in the stage")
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

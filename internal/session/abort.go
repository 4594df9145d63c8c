package session

import (
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// aborter is a Planner that ends its run once an SLO has failed for good.
type aborter struct {
	*series
	failedForGood func(sending bool) (message string, failed bool)
	sink          *recorder

	due time.Duration // the time into the stage at which to look again
}

func (a *aborter) Next(last loadgen.Progress) (loadgen.Step, bool) {
	if a.sink.stopped != nil {
		return loadgen.Step{}, false
	}
	// A run with no stage left is complete, whatever its verdict.
	step, more := a.series.Next(last)
	a.due = 0
	return step, more && !a.stops(false)
}

func (a *aborter) Continue(p loadgen.Progress) bool {
	if p.Elapsed >= a.due {
		var stop bool
		took := analysis.Yielding(func() { stop = a.stops(true) })
		if a.due = p.Elapsed + max(time.Second, analysis.Rest*took); stop {
			return false
		}
	}
	return a.series.Continue(p)
}

func (a *aborter) stops(sending bool) bool {
	if a.present < len(a.planners)-1 {
		return false // SLOs judge only the largest of several pod counts
	}
	message, failed := a.failedForGood(sending)
	if failed {
		a.sink.stopped = &results.Ending{Reason: results.SLOFailed, Message: message}
	}
	return failed
}

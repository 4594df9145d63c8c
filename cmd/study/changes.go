package main

import (
	"fmt"
	"io"
	"math"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

func init() { studies = append(studies, study{name: "changes", run: studyChanges}) }

// changedRun holds a service at 75% load, and changes it at a random moment in
// the middle of the run. It returns the fit, that moment and the run's length.
func changedRun(seed uint64, before, after queue.System) (result *fit.Result, at, length time.Duration) {
	var trace fit.Trace
	rate := 0.75 * min(before.Capacity(), after.Capacity())
	length = time.Duration(3 * stageRequests / rate * 1e9)
	at = length * time.Duration(30+seed*7%41) / 100
	stage := results.Stage{Rate: rate, Duration: length}
	records := synth.Sweep{System: before, Seed: seed}.Records(results.Stage{Rate: rate, Duration: at})
	records = append(records, synth.Sweep{System: after, Seed: seed + 1<<32}.Records(results.Stage{Rate: rate,
		Start: at, Duration: length - at})...)
	// A Trace refuses only a record of a stage that it was not told of.
	_ = trace.Stage(stage)
	for _, r := range records {
		_ = trace.Record(r)
	}
	_ = trace.End(results.Ending{At: length, Reason: results.Completed})
	return trace.Fit(fit.Options{}), at, length
}

func studyChanges(w io.Writer, s scale) error {
	fmt.Fprintln(w, "| change | noticed, once | median error in its time, of the run | median error in capacity after it |")
	fmt.Fprintln(w, "|---|--:|--:|--:|")
	var all tally
	for _, row := range []struct {
		name    string
		workers float64
		service float64
	}{{"50% more workers", 1.5, 1}, {"a quarter of the workers lost", 0.75, 1}, {"service 25% faster", 1, 0.75}} {
		type outcome struct {
			noticed                  bool
			timeError, capacityError float64
		}
		var noticed tally
		var timeErrors, capacityErrors []float64
		for _, o := range inParallel(s.trials(24, 1), func(trial int) outcome {
			workers, cv2 := []int{4, 8, 16, 4}[trial%4], []float64{1, 0.2, 2}[trial%3]
			after := queue.System{Workers: int(float64(workers) * row.workers), Service: queue.Service(0.02*row.service, cv2)}
			result, at, length := changedRun(uint64(trial),
				queue.System{Workers: workers, Service: queue.Service(0.02, cv2)}, after)
			if len(result.Changes) != 1 {
				return outcome{}
			}
			return outcome{true, float64((result.Changes[0].At - at).Abs()) / float64(length),
				math.Abs(result.Queue.Capacity.Value/after.Capacity() - 1)}
		}) {
			all.add(o.noticed)
			if noticed.add(o.noticed); o.noticed && !math.IsNaN(o.capacityError) {
				timeErrors, capacityErrors = append(timeErrors, o.timeError), append(capacityErrors, o.capacityError)
			}
		}
		fmt.Fprintf(w, "| %s | %v | %.1f%% | %.1f%% |\n", row.name, noticed, 100*quantileOf(timeErrors, 0.5),
			100*quantileOf(capacityErrors, 0.5))
	}
	return all.atLeast(0.9, "a change is noticed", s)
}

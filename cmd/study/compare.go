package main

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/verdict"
)

func init() { studies = append(studies, study{name: "compare", run: compareStudy}) }

// release is a service of four workers, and the sweep that each version gets.
type release struct {
	cv2      float64
	loads    []float64
	requests int
}

func (r release) run(workers int, mean float64, seed uint64) verdict.Run {
	base := queue.System{Workers: 4, Service: queue.Service(0.02, r.cv2)}
	sweep := synth.Sweep{
		System: queue.System{Workers: workers, Service: queue.Service(mean, r.cv2)},
		Rates:  synth.Loads(base, r.loads...), Requests: r.requests, Seed: seed,
	}
	var trace fit.Trace
	if err := sweep.Write(&trace); err != nil {
		panic(err) // a simulated run is always well formed
	}
	return verdict.Run{Summary: summarise(sweep), Fit: trace.Fit(fit.Options{})}
}

// trial compares a base with itself, with a slower version and with one that lost a worker.
func (r release) trial(seed uint64) (same, slower, lost verdict.Candidate) {
	base := r.run(4, 0.02, 4*seed)
	against := func(candidate verdict.Run) verdict.Candidate {
		return verdict.Compare([]verdict.Run{base}, []verdict.Run{candidate}, 0.05).Candidates[0]
	}
	return against(r.run(4, 0.02, 4*seed+1)), against(r.run(4, 0.022, 4*seed+2)), against(r.run(3, 0.02, 4*seed+3))
}

func compareStudy(w io.Writer, s scale) error {
	trials := s.trials(100, 3)
	releases := []release{
		{1, []float64{0.3, 0.5, 0.7}, 2000},
		{1, []float64{0.3, 0.5, 0.7, 0.85}, 5000},
		{0, []float64{0.3, 0.5, 0.7, 0.85}, 5000},
		{4, []float64{0.3, 0.5, 0.7, 0.85}, 5000},
	}
	if s.quick {
		releases = releases[:1]
	}
	fmt.Fprintf(w, "Comparisons of a four-worker service at the default 5%% tolerance, %d a cell. In brackets: how "+
		"often the change was also named.\n\n", trials)
	fmt.Fprintln(w, "| Service CV² | Stages | Top load | Same system: regression | Same system: inconclusive | "+
		"10% slower: caught | Worker lost: caught |")
	fmt.Fprintln(w, "|---|---|---|---|---|---|---|")
	var missed []error
	for row, r := range releases {
		outcomes := inParallel(trials, func(i int) (c [3]verdict.Candidate) {
			c[0], c[1], c[2] = r.trial(uint64(1e6*(row+1) + i))
			return c
		})
		count := func(version int, want verdict.Outcome, saying string) (n int) {
			for _, o := range outcomes {
				says := func(change string) bool { return strings.HasPrefix(change, saying) }
				if o[version].Verdict == want && (saying == "" || slices.ContainsFunc(o[version].Changes, says)) {
					n++
				}
			}
			return n
		}
		alarms, slower, lost := count(0, verdict.Fail, ""), count(1, verdict.Fail, ""), count(2, verdict.Fail, "")
		fmt.Fprintf(w, "| %g | %d × %d | %.0f%% | %s | %s | %s (%s) | %s (%s) |\n", r.cv2, len(r.loads), r.requests,
			100*slices.Max(r.loads),
			percentOf(alarms, trials), percentOf(count(0, verdict.Inconclusive, ""), trials),
			percentOf(slower, trials), percentOf(count(1, verdict.Fail, "Slower service"), trials),
			percentOf(lost, trials), percentOf(count(2, verdict.Fail, "Fewer workers"), trials))
		if s.tooOften(alarms, trials, 0.05) {
			missed = append(missed, fmt.Errorf("row %d: %s false alarms, and the target is 5%%", row+1, percentOf(alarms, trials)))
		}
		if caught := min(slower, lost); s.tooOften(trials-caught, trials, 0.1) {
			missed = append(missed, fmt.Errorf("row %d: a regression was caught in %s of runs, and the target is 90%%",
				row+1, percentOf(caught, trials)))
		}
	}
	return errors.Join(missed...)
}

package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/stat"
)

func init() { studies = append(studies, study{name: "saturation", run: studySaturation}) }

// firstSaturationSeed is far from the seeds on which the meter's rules were chosen, which are below 1,000.
const firstSaturationSeed = 130_000

type saturatedRun struct {
	kind          string
	miss, seconds float64 // the miss is a share of capacity, and +Inf for a lower bound
	covered       bool
	err           error
}

// saturationTally sums the runs of one kind of service, or of all.
type saturationTally struct {
	within, covered, quick int
	misses, seconds        []float64
}

func (t *saturationTally) add(run saturatedRun) {
	t.misses, t.seconds = append(t.misses, run.miss), append(t.seconds, run.seconds)
	if run.miss <= 0.05 {
		t.within++
	}
	if run.covered {
		t.covered++
	}
	if run.seconds < 90 {
		t.quick++
	}
}

func (t *saturationTally) print(w io.Writer, name string) {
	median := func(values []float64) float64 { return stat.Percentile(stat.Sorted(values), 0.5) }
	fmt.Fprintf(w, "| %s | %d of %d | %d | %d | %.1f%% | %.0f s |\n",
		name, t.within, len(t.misses), t.covered, t.quick, 100*median(t.misses), median(t.seconds))
}

// studySaturation sets what the unaided sweep measures beside the capacity of services composed at random.
func studySaturation(w io.Writer, s scale) error {
	kinds := sim.Kinds()
	runs := inParallel(s.trials(40*len(kinds), 4), func(i int) saturatedRun { return saturate(uint64(firstSaturationSeed + i)) })
	var all saturationTally
	byKind := map[string]*saturationTally{}
	for _, run := range runs {
		if run.err != nil {
			return run.err
		}
		if byKind[run.kind] == nil {
			byKind[run.kind] = new(saturationTally)
		}
		byKind[run.kind].add(run)
		all.add(run)
	}
	fmt.Fprintln(w, "| service | measured within 5% | range covers | under 90 s | median error | median time "+
		"|\n|---|--:|--:|--:|--:|--:|")
	for _, kind := range kinds {
		if tally := byKind[kind]; tally != nil {
			tally.print(w, kind)
		}
	}
	all.print(w, "**all**")
	fmt.Fprintln(w, "\nTargets, rounded down: 95% within 5%, 90% covered, and 95% under 90 s.")
	if n := len(runs); all.within < 95*n/100 || all.covered < 90*n/100 || all.quick < 95*n/100 {
		return errors.New("the saturation stage missed a target")
	}
	return nil
}

func saturate(seed uint64) saturatedRun {
	service := sim.Random(seed)
	var recorder measure.Recorder
	stages, err := sweepUnaided(service.Service, seed, new(fit.Trace), &recorder)
	run := saturatedRun{kind: service.Kind, miss: math.Inf(1), seconds: secondsOf(stages), err: err}
	if r, truth := recorder.Summary().Saturation, service.Capacity(); r != nil && !r.LowerBound() {
		run.miss, run.covered = math.Abs(r.Throughput.Value/truth-1), r.Throughput.Low <= truth && truth <= r.Throughput.High
	}
	return run
}

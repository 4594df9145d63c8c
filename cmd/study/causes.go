package main

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
)

func init() { studies = append(studies, study{name: "causes", run: studyCauses}) }

var plantedCauses = []fit.Cause{
	fit.None, fit.ServiceVariable, fit.ServiceRegular, fit.SeparateQueues, fit.LoadShedding,
	fit.Contention, fit.Pauses, fit.Overload, fit.Generator,
}

// studyCauses plants each cause in many services and prints which was named.
func studyCauses(w io.Writer, s scale) error {
	columns := slices.Concat(plantedCauses,
		[]fit.Cause{fit.InnerBottleneck, fit.Throttling, fit.OtherTraffic, fit.Unexplained, ""})
	fmt.Fprint(w, "| planted ↓ named → |")
	for _, cause := range columns[:len(columns)-1] {
		fmt.Fprintf(w, " %s |", strings.TrimPrefix(string(cause), "service-"))
	}
	fmt.Fprintf(w, " cannot tell | median error in capacity | capacity covered |\n|---|%s\n",
		strings.Repeat("--:|", len(columns)+2))

	var right, steady tally
	for row, cause := range plantedCauses {
		service := func(trial int) planted { return plant(cause, uint64(10_000*(row+1)+trial), fullLoads...) }
		named := map[fit.Cause]int{}
		var capacityErrors []float64
		var covered tally
		for trial, result := range inParallel(s.trials(60, 2), func(trial int) *fit.Result { return fitOf(service(trial).sweep) }) {
			named[result.Diagnosis.Cause]++
			right.add(result.Diagnosis.Cause == cause)
			steady.add(len(result.Changes) == 0)
			truth, capacity := service(trial).sweep.System.Capacity(), result.Queue.Capacity
			if covered.add(inside(capacity, truth)); capacity.Value > 0 {
				capacityErrors = append(capacityErrors, math.Abs(capacity.Value/truth-1))
			}
		}
		fmt.Fprintf(w, "| %s |", cause)
		for _, column := range columns {
			fmt.Fprintf(w, " %s |", strings.TrimPrefix(fmt.Sprint(named[column]), "0"))
		}
		fmt.Fprintf(w, " %.1f%% | %.0f%% |\n", 100*quantileOf(capacityErrors, 0.5), 100*covered.share())
	}
	fmt.Fprintf(w, "\nThe planted cause is named in %v of sweeps. %v rightly report no change during the run.\n", right, steady)
	return right.atLeast(0.9, "the planted cause is named", s)
}

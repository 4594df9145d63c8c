package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/sim"
)

func init() { studies = append(studies, study{name: "architectures", run: studyArchitectures}) }

const (
	firstArchitecture    = 13_000 // the fit was developed on seeds below this
	architectureRequests = 4000   // in a stage
)

// architectureScores is how well the fit does on services that it has no model of.
type architectureScores struct {
	near, capacityIn, workersIn, first, misleading tally // from stages up to 85% load
	forecastNear, forecastIn                       tally // from stages up to 70%
	capacityErrors                                 []float64
}

type architectureTrial struct {
	sim.Case
	full     *fit.Result
	p95      float64 // the truth at 85% load
	forecast *fit.Interval
}

func architectureOnce(seed uint64, s scale) architectureTrial {
	t := architectureTrial{Case: sim.Random(seed)}
	fitAt := func(loads ...float64) *fit.Result {
		var trace fit.Trace
		sweep := sim.Sweep{Service: t.Service, Rates: t.Loads(loads...), Requests: architectureRequests, Seed: seed}
		if err := sweep.Write(&trace); err != nil {
			panic(err) // a simulated run is well formed
		}
		return trace.Fit(fit.Options{})
	}
	t.full = fitAt(fullLoads...)
	if model := fitAt(fullLoads[:3]...).Model; model != nil {
		rate := t.Loads(0.85)[0]
		t.p95 = t.SteadyP95(rate, s.size(600_000, 200_000), seed).Seconds()
		t.forecast = new(model.Forecast(rate).Quantile(0.95))
	}
	return t
}

// add counts "cannot tell" as a miss, except that an open range covers what lies in it.
func (sc *architectureScores) add(t architectureTrial) {
	q, d := t.full.Queue, t.full.Diagnosis
	miss := math.Abs(q.Capacity.Value/t.Capacity() - 1)
	if sc.near.add(miss <= 0.1); miss >= 0 {
		sc.capacityErrors = append(sc.capacityErrors, miss)
	}
	sc.capacityIn.add(inside(q.Capacity, t.Capacity()))
	sc.workersIn.add(q.MinServers <= t.Workers() && t.Workers() <= cmp.Or(q.MaxServers, math.MaxInt))
	sc.first.add(string(d.Cause) == t.Cause)
	sc.misleading.add(d.Cause != "" && d.Cause != fit.Unexplained && !slices.Contains(d.Possible, fit.Cause(t.Cause)))
	if sc.forecastNear.add(t.forecast != nil && math.Abs(t.forecast.Value/t.p95-1) <= 0.15); t.forecast != nil {
		sc.forecastIn.add(inside(*t.forecast, t.p95))
	}
}

// studyArchitectures fits services that another simulator composes at random.
func studyArchitectures(w io.Writer, s scale) error {
	kinds := sim.Kinds()
	trials := inParallel(s.trials(10*len(kinds), 4), func(i int) architectureTrial {
		if s.quick {
			i = 3*i + 1 // kinds of every sort
		}
		return architectureOnce(uint64(firstArchitecture+i), s)
	})
	fmt.Fprintln(w, "| service | capacity within 10% | its range covers | workers' range covers | true cause first | "+
		"true cause unlisted | forecast within 15% | its range covers |\n|---|--:|--:|--:|--:|--:|--:|--:|")
	var all architectureScores
	for _, kind := range kinds {
		var sc architectureScores
		for _, t := range trials {
			if t.Kind == kind {
				sc.add(t)
				all.add(t)
			}
		}
		fmt.Fprintf(w, "| %s |", kind)
		for _, t := range sc.columns() {
			fmt.Fprintf(w, " %d/%d |", t.yes, t.of)
		}
		fmt.Fprintln(w)
	}
	fmt.Fprint(w, "| **all** |")
	for _, t := range all.columns() {
		fmt.Fprintf(w, " %v |", t)
	}
	fmt.Fprintf(w, "\n\nThe median error in capacity is %.1f%%.\n", 100*quantileOf(all.capacityErrors, 0.5))
	return errors.Join(
		all.near.atLeast(0.9, "capacity is within 10%", s), all.capacityIn.atLeast(0.9, "the range covers the capacity", s),
		all.workersIn.atLeast(0.9, "the range covers the workers", s), all.first.atLeast(0.75, "the true cause is first", s),
		tally{all.misleading.of - all.misleading.yes, all.misleading.of}.atLeast(0.95, "no wrong cause stands alone", s),
		all.forecastNear.atLeast(0.75, "the forecast is within 15%", s),
		all.forecastIn.atLeast(0.9, "the forecast's range covers", s))
}

func (sc *architectureScores) columns() []tally {
	return []tally{sc.near, sc.capacityIn, sc.workersIn, sc.first, sc.misleading, sc.forecastNear, sc.forecastIn}
}

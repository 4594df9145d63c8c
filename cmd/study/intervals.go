package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/verdict"
)

func init() {
	studies = append(studies, study{name: "intervals", run: intervalStudy}, study{name: "gate", run: gateStudy})
}

// steadyLoad is one stage of 5,000 requests, whose true latencies are known.
type steadyLoad struct {
	workers   int
	cv2, load float64
}

func (l steadyLoad) String() string {
	return fmt.Sprintf("| %d | %g | %.0f%% ", l.workers, l.cv2, 100*l.load)
}

func (l steadyLoad) system() queue.System {
	return queue.System{Workers: l.workers, Service: queue.Service(0.02, l.cv2)}
}

// truth is exact for M/M/c, and otherwise a simulation 800 times as long as the stage.
func (l steadyLoad) truth() queue.Prediction {
	return l.system().Predict(l.load*l.system().Capacity(), 4_000_000, 1)
}

func (l steadyLoad) sweep(seed uint64) synth.Sweep {
	return synth.Sweep{System: l.system(), Rates: synth.Loads(l.system(), l.load), Requests: 5000, Seed: seed}
}

func steadyLoads(s scale) []steadyLoad {
	if s.quick {
		return []steadyLoad{{1, 1, 0.85}, {16, 1, 0.85}}
	}
	return []steadyLoad{
		{1, 1, 0.3}, {1, 1, 0.7}, {1, 1, 0.85}, {2, 1, 0.85}, {4, 1, 0.3}, {4, 1, 0.7}, {4, 1, 0.85}, {8, 1, 0.85},
		{16, 1, 0.7}, {16, 1, 0.85},
		{1, 0, 0.85}, {16, 0, 0.85}, {1, 4, 0.85}, {4, 4, 0.85}, {16, 4, 0.85}, {8, 4, 0.85}, {4, 4, 0.7}, {4, 2, 0.85},
	}
}

func summarise(sweep synth.Sweep) *measure.Summary {
	var recorder measure.Recorder
	if err := sweep.Write(&recorder); err != nil {
		panic(err) // a simulated run is always well formed
	}
	return recorder.Summary()
}

// tooOften reports whether something that may happen in a given share of trials
// happened in more. A quick study has too few trials to measure a share, so it
// objects only to a count that the target all but rules out.
func (s scale) tooOften(count, trials int, allowed float64) bool {
	if s.quick {
		return distuv.Binomial{N: float64(trials), P: allowed}.Survival(float64(count)-1) < 0.02
	}
	return float64(count) > allowed*float64(trials)
}

func percentOf(count, trials int) string {
	return fmt.Sprintf("%.1f%%", 100*float64(count)/float64(trials))
}

func intervalStudy(w io.Writer, s scale) error {
	trials := s.trials(1000, 40)
	fmt.Fprintf(w, "How often a stage's 95%% interval covers the steady-state value, in %d stages of 5,000 "+
		"requests a row.\n\n", trials)
	fmt.Fprintln(w, "| Workers | Service CV² | Load | p95 covered | p50 | p99 | Mean | Median p95 interval | p95 unbounded |")
	fmt.Fprintln(w, "|---|---|---|---|---|---|---|---|---|")
	var missed []error
	for row, l := range steadyLoads(s) {
		truth := l.truth()
		truths := [4]float64{truth.Quantile(0.95), truth.Quantile(0.5), truth.Quantile(0.99), truth.Mean}
		intervals := inParallel(trials, func(i int) [4]stat.Interval {
			d := summarise(l.sweep(uint64(1e6*(row+1) + i))).Stages[0].Latency
			quantile := func(p float64) stat.Interval { return d.QuantileInterval(p, measure.Confidence) }
			return [4]stat.Interval{quantile(0.95), quantile(0.5), quantile(0.99), d.MeanInterval(measure.Confidence)}
		})
		var covered [4]int
		var below, above []float64
		unbounded := 0
		for _, of := range intervals {
			for i, in := range of {
				// Runs are recorded in whole microseconds.
				if in.Low-1e-6 <= truths[i] && truths[i] <= in.High+1e-6 {
					covered[i]++
				}
			}
			below, above = append(below, 1-of[0].Low/of[0].Value), append(above, of[0].High/of[0].Value-1)
			if math.IsInf(of[0].High, 1) {
				unbounded++
			}
		}
		slices.Sort(below)
		slices.Sort(above)
		fmt.Fprintf(w, "%v| %s | %s | %s | %s | −%.0f%% to +%.0f%% | %s |\n", l, percentOf(covered[0], trials),
			percentOf(covered[1], trials),
			percentOf(covered[2], trials), percentOf(covered[3], trials), 100*below[trials/2], 100*above[trials/2],
			percentOf(unbounded, trials))
		if s.tooOften(trials-covered[0], trials, 0.1) {
			missed = append(missed, fmt.Errorf("p95 covered in %s of stages in the row %v: the target is 90%%",
				percentOf(covered[0], trials), l))
		}
	}
	return errors.Join(missed...)
}

func gateStudy(w io.Writer, s scale) error {
	trials := s.trials(1000, 40)
	fmt.Fprintf(w, "Verdicts on a p95 SLO, by where the limit lies, in %d stages of 5,000 requests a row. The gate is "+
		"given no fit, which could only withhold more passes.\n\n", trials)
	fmt.Fprintln(w, "| Workers | Service CV² | Load | True p95 1% over: passes | 1% under: fails | Twice the limit: "+
		"fails | Half the limit: passes |")
	fmt.Fprintln(w, "|---|---|---|---|---|---|---|")
	cases := [4]struct {
		overLimit float64
		counted   verdict.Outcome
	}{{1.01, verdict.Pass}, {0.99, verdict.Fail}, {2, verdict.Fail}, {0.5, verdict.Pass}}
	var missed []error
	for row, l := range steadyLoads(s) {
		p95 := l.truth().Quantile(0.95)
		var counts [4]int
		for _, hits := range inParallel(trials, func(i int) (hits [4]bool) {
			run := summarise(l.sweep(uint64(1e6*(row+101) + i)))
			for k, c := range cases {
				slo := verdict.SLO{Metric: verdict.Percentile, Quantile: 0.95, Limit: p95 / c.overLimit}
				hits[k] = verdict.Evaluate([]verdict.SLO{slo}, run, nil).Verdict == c.counted
			}
			return hits
		}) {
			for k, hit := range hits {
				if hit {
					counts[k]++
				}
			}
		}
		fmt.Fprintf(w, "%v| %s | %s | %s | %s |\n", l, percentOf(counts[0], trials), percentOf(counts[1], trials),
			percentOf(counts[2], trials), percentOf(counts[3], trials))
		if s.tooOften(counts[1], trials, 0.05) {
			missed = append(missed, fmt.Errorf("a system within its SLO failed in %s of runs in the row %v: the "+
				"target is 5%%", percentOf(counts[1], trials), l))
		}
		if s.tooOften(counts[0], trials, 0.05) {
			missed = append(missed, fmt.Errorf("a system just outside its SLO passed in %s of runs in the row %v: the "+
				"target is 5%%", percentOf(counts[0], trials), l))
		}
	}
	return errors.Join(missed...)
}

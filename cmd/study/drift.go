package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/verdict"
)

func init() {
	studies = append(studies, study{name: "drift", run: driftStudy}, study{name: "endpoints", run: endpointStudy})
}

// drifting is a test of M/M/4 whose service time differs by 5% (s.d.) from run to run.
type drifting struct {
	rates    []float64
	requests int
	fitted   bool
}

func (d drifting) run(slowdown float64, seed uint64) verdict.Run {
	today := math.Exp(0.05 * rand.New(rand.NewPCG(seed, math.MaxUint64)).NormFloat64())
	sweep := sim.Sweep{Service: workerPool(4, 1, slowdown*today), Rates: d.rates, Requests: d.requests, Seed: seed}
	run := verdict.Run{Summary: measured(sweep)}
	if d.fitted {
		var trace fit.Trace
		if err := sweep.Write(&trace); err != nil {
			panic(err) // a simulated run is always well formed
		}
		run.Fit = trace.Fit(fit.Options{})
	}
	return run
}

func driftStudy(w io.Writer, s scale) error {
	const bases = 5
	trials := s.trials(300, 10)
	tests := []drifting{{[]float64{50}, 2000, false}, {[]float64{50}, 20_000, false},
		{[]float64{60, 100, 140}, 2000, false}, {[]float64{60, 100, 140}, 2000, true}}
	if s.quick {
		tests = tests[:1]
	}
	fmt.Fprintf(w, "Comparisons of M/M/4 whose service time drifts by 5%% between runs, %d a row, drawn from a "+
		"pool of runs.\n\n", trials)
	fmt.Fprintln(w, "| Stages | Fitted | Pool | One base: false regression | Five: false regression | Five: passes | "+
		"Five: 40% slower caught |\n|---|---|---|---|---|---|---|")
	var missed []error
	for row, d := range tests {
		size := s.size(120, 20)
		if d.fitted {
			size = 30 // a fit takes seconds
		}
		first := uint64(gateSeeds + 1e6*row)
		good := inParallel(size, func(i int) verdict.Run { return d.run(1, first+uint64(i)) })
		slow := inParallel(size/3, func(i int) verdict.Run { return d.run(1.4, first+uint64(size+i)) })
		outcomes := inParallel(trials, func(i int) [3]verdict.Outcome {
			var drawn []verdict.Run
			for _, k := range rand.New(rand.NewPCG(first, uint64(i))).Perm(size)[:bases+1] {
				drawn = append(drawn, good[k])
			}
			against := func(bases []verdict.Run, candidate verdict.Run) verdict.Outcome {
				return verdict.Compare(bases, []verdict.Run{candidate}, 0.05).Verdict
			}
			return [3]verdict.Outcome{against(drawn[:1], drawn[bases]), against(drawn[:bases], drawn[bases]),
				against(drawn[:bases], slow[i%len(slow)])}
		})
		count := func(k int, want verdict.Outcome) int {
			return countOf(outcomes, func(o [3]verdict.Outcome) bool { return o[k] == want })
		}
		alarms, passes, caught := count(1, verdict.Fail), count(1, verdict.Pass), count(2, verdict.Fail)
		fmt.Fprintf(w, "| %d × %d, to %.0f%% load | %v | %d | %s | %s | %s | %s |\n", len(d.rates), d.requests,
			slices.Max(d.rates)/2, d.fitted, size,
			percentOf(count(0, verdict.Fail), trials), percentOf(alarms, trials), percentOf(passes, trials),
			percentOf(caught, trials))
		if s.tooOften(alarms, trials, 0.05) || s.tooOften(trials-passes, trials, 0.15) || s.tooOften(trials-caught, trials, 0.1) {
			missed = append(missed, fmt.Errorf("row %d: the targets are 5%% false regressions, 85%% passes and 90%% caught", row+1))
		}
	}
	return errors.Join(missed...)
}

// withEndpoints is a service of four workers whose first endpoint gets one request in 200, and takes the given time.
func withEndpoints(count int, first time.Duration) sim.Service {
	var service sim.Service
	pool := &sim.Pool{Size: 4}
	for i := range count {
		mean, weight := 20*time.Millisecond, 199/float64(count-1)
		if i == 0 {
			mean, weight = first, 1
		}
		service.Endpoints = append(service.Endpoints, sim.Endpoint{
			Name: "GET /" + strconv.Itoa(i), Weight: weight, Steps: []sim.Step{sim.Hold(pool, sim.Call(sim.Exponential(mean)))},
		})
	}
	return service
}

func endpointStudy(w io.Writer, s scale) error {
	trials := s.trials(100, 3)
	fmt.Fprintf(w, "One request in 200 goes from 12 to 200 ms on average, with exponential times. %d comparisons a "+
		"cell, without the fit.\n\n", trials)
	fmt.Fprintln(w, "| Endpoints | Requests | Load | No change: regression | No change: passes | Change: named | "+
		"Change: passes |\n|---|---|---|---|---|---|---|")
	cases := []struct {
		endpoints, requests int
		rate                float64
	}{{5, 2000, 50}, {5, 6000, 170}, {200, 2000, 50}, {200, 6000, 50}}
	if s.quick {
		cases = cases[3:]
	}
	var missed []error
	for row, c := range cases {
		outcomes := inParallel(trials, func(i int) []verdict.Candidate {
			run := func(first time.Duration, k int) []verdict.Run {
				sweep := sim.Sweep{Service: withEndpoints(c.endpoints, first), Rates: []float64{c.rate}, Requests: c.requests}
				sweep.Seed = uint64(gateSeeds + 1e6*row + 3*i + k)
				return []verdict.Run{{Summary: measured(sweep)}}
			}
			base := run(12*time.Millisecond, 0)
			return slices.Concat(verdict.Compare(base, run(12*time.Millisecond, 1), 0.05).Candidates,
				verdict.Compare(base, run(200*time.Millisecond, 2), 0.05).Candidates)
		})
		count := func(k int, want verdict.Outcome, saying string) int {
			return countOf(outcomes, func(o []verdict.Candidate) bool {
				return o[k].Verdict == want && strings.Contains(o[k].Message, saying)
			})
		}
		alarms := count(0, verdict.Fail, "")
		fmt.Fprintf(w, "| %d | %d | %.0f%% | %s | %s | %s | %s |\n", c.endpoints, c.requests, c.rate/2, percentOf(alarms, trials),
			percentOf(count(0, verdict.Pass, ""), trials), percentOf(count(1, verdict.Fail, "of GET /0 "), trials),
			percentOf(count(1, verdict.Pass, ""), trials))
		if s.tooOften(alarms, trials, 0.05) {
			missed = append(missed, fmt.Errorf("row %d: %s false alarms, and the target is 5%%", row+1, percentOf(alarms, trials)))
		}
	}
	return errors.Join(missed...)
}

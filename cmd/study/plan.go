package main

import (
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/capacity"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/verdict"
)

func init() { studies = append(studies, study{name: "plan", run: planStudy}) }

// planCase is a service to sweep, and a limit on its p95 to plan for.
type planCase struct {
	name   string
	system queue.System
	limit  float64
}

const plannedRate = 2000

// planStudy plans from simulated sweeps, and holds each count against the
// fewest pods that the true system needs.
func planStudy(w io.Writer, s scale) error {
	cases := []planCase{
		{"M/M/4", queue.System{Pods: 1, Workers: 4, Service: queue.Service(0.02, 1)}, 0.1},
		{"M/D/4, 30 ms away", queue.System{Pods: 1, Workers: 4, Service: queue.Service(0.02, 0), Delay: 0.03}, 0.07},
		{"M/G/4, CV² 4", queue.System{Pods: 1, Workers: 4, Service: queue.Service(0.02, 4)}, 0.15},
		{"3 × M/M/2", queue.System{Pods: 3, Workers: 2, Service: queue.Service(0.02, 1)}, 0.12},
	}
	fmt.Fprintln(w, "| Service | p95 limit | Pods needed | Planned: least, median, most | Too few | No plan "+
		"|\n|---|---|---|---|---|---|")
	trials, tooFew, planned := s.trials(20, 2), 0, 0
	cases = cases[:s.size(len(cases), 1)]
	for _, c := range cases {
		needed := c.needed()
		counts := slices.DeleteFunc(inParallel(trials, c.plan), func(pods int) bool { return pods == 0 })
		if len(counts) == 0 {
			return fmt.Errorf("%s: no sweep gave a plan", c.name)
		}
		slices.Sort(counts)
		short, _ := slices.BinarySearch(counts, needed)
		tooFew, planned = tooFew+short, planned+len(counts)
		fmt.Fprintf(w, "| %s | %.0f ms | %d | %d, %d, %d | %d of %d | %d |\n",
			c.name, 1e3*c.limit, needed, counts[0], counts[len(counts)/2], counts[len(counts)-1], short, trials, trials-len(counts))
	}
	switch {
	case 20*tooFew > planned:
		return errors.New("over 5% of plans have too few pods")
	case 10*planned < 9*trials*len(cases):
		return errors.New("over 10% of sweeps gave no plan")
	}
	return nil
}

func (c planCase) needed() int {
	fleet := c.system
	for fleet.Pods = 1; fleet.Predict(plannedRate, 2_000_000, 99).Quantile(0.95) >= c.limit; {
		fleet.Pods++
	}
	return fleet.Pods
}

// plan returns the pods planned from one sweep, or 0.
func (c planCase) plan(trial int) int {
	analyzer := analysis.New(analysis.Options{Fit: fit.Options{Pods: c.system.Pods}})
	sweep := synth.Sweep{System: c.system, Rates: synth.Loads(c.system, 0.3, 0.5, 0.7, 0.85), Requests: 3000,
		Seed: uint64(trial + 1)}
	if sweep.Write(analyzer) != nil {
		return 0
	}
	run := analyzer.Report()
	plan, err := capacity.New(capacity.Measured(fitted.New(run.Summary, run.Result, c.system.Pods)), capacity.Request{
		Rate: plannedRate, Balancing: queue.Random,
		SLOs: []verdict.SLO{{Metric: verdict.Percentile, Quantile: 0.95, Limit: c.limit}},
	})
	if err != nil || plan.Outcome != capacity.Planned {
		return 0
	}
	return *plan.Pods
}

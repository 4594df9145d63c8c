package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/capacity"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

func init() { studies = append(studies, study{name: "scaling", run: studyScaling}) }

// firstScalingSeed is far from the seeds on which the rules were chosen, which are below 1,000.
const firstScalingSeed = 140_000

const (
	largestCount  = 4
	truthRequests = 150_000
)

// scalingCase is a service of equal pods, and a goal that needs more of them than were tested.
type scalingCase struct {
	service     sim.Service
	rate, limit float64 // the limit is on p95, in seconds
	// pressure is what the largest count would serve if it shared nothing, over the ceiling; 0 without one.
	pressure float64
}

// newScalingCase draws pods of 1 to 16 workers and 40 to 250 req/s that also query a database, while holding a worker or after.
func newScalingCase(seed uint64, shared bool) scalingCase {
	rng := rand.New(rand.NewPCG(seed, 14))
	between := func(low, high float64) float64 { return low * math.Pow(high/low, rng.Float64()) }
	wait := func(seconds float64) sim.Step {
		return sim.Call(sim.Gamma(time.Duration(seconds*float64(time.Second)), between(0.2, 2)))
	}
	for {
		workers, pressure := 1<<rng.IntN(5), between(0.8, 4)
		held := float64(workers) / between(40, 250)
		pool := &sim.Pool{Size: 1 + rng.IntN(min(largestCount*workers, 20)), Shared: true}
		fleet := largestCount * float64(workers) / held
		queried := float64(pool.Size) * pressure / fleet
		query, pod := wait(queried), &sim.Pool{Size: workers}
		c := scalingCase{rate: fleet * between(1, 4)}
		if shared {
			query, c.pressure, c.rate = sim.Hold(pool, query), pressure, fleet/pressure*between(1.1, 4)
		}
		if c.service = sim.Serve(sim.Hold(pod, wait(held)), query); queried < 0.9*held && rng.IntN(3) > 0 {
			c.service = sim.Serve(sim.Hold(pod, wait(held-queried), query))
		}
		c.limit = between(1.3, 3) * c.service.SteadyP95(c.service.Capacity()/100, 5000, seed).Seconds()
		if !shared || c.reaches(0.8*fleet/pressure) {
			return c
		}
	}
}

// reaches reports whether the largest count, kept fully busy, serves a rate.
func (c scalingCase) reaches(rate float64) bool {
	const requests, inFlight = 30_000, 400
	stage := results.Stage{Duration: time.Duration(requests / rate * float64(time.Second))}
	return len(sim.Sweep{Service: c.service.Scaled(largestCount)}.Closed(stage, inFlight, 0))-inFlight >= requests
}

// plan makes the default sweep at each count, and plans from them.
func (c scalingCase) plan(counts []int, seed uint64) (*capacity.Plan, error) {
	var runs []fitted.Run
	for _, pods := range counts {
		analyzer := analysis.New(analysis.Options{Fit: fit.Options{Pods: pods}})
		if _, err := sweepUnaided(c.service.Scaled(pods), seed*10+uint64(pods), new(fit.Trace), analyzer); err != nil {
			return nil, err
		}
		runs = append(runs, fitted.EachCount(analyzer.Report(), pods)...)
	}
	return capacity.New(capacity.Compared(runs), capacity.Request{
		Rate: c.rate, Balancing: queue.Random, SLOs: []verdict.SLO{{Metric: verdict.Percentile, Quantile: 0.95, Limit: c.limit}},
	})
}

// meets judges pods that share nothing, each of which gets a Poisson share of the rate.
func (c scalingCase) meets(pods int, seed uint64) bool {
	each := c.rate / float64(pods)
	return each < c.service.Capacity() && c.service.SteadyP95(each, truthRequests, seed).Seconds() < c.limit
}

type scalingTrial struct {
	scalingCase
	outcome     capacity.Outcome
	enough, few bool // the pods meet the SLO; they are at most 25% more than the least that do
	err         error
}

func tryScaling(counts []int, seed uint64, shared bool) scalingTrial {
	t := scalingTrial{scalingCase: newScalingCase(seed, shared)}
	plan, err := t.plan(counts, seed)
	if t.err = err; err != nil {
		return t
	}
	if t.outcome = plan.Outcome; t.outcome == capacity.Planned && !shared {
		t.enough, t.few = t.meets(*plan.Pods, seed), !t.meets((4**plan.Pods+4)/5-1, seed)
	}
	return t
}

func countTrials(trials []scalingTrial, holds func(scalingTrial) bool) (n int) {
	for _, t := range trials {
		if holds(t) {
			n++
		}
	}
	return n
}

// studyScaling plans from sweeps at 1, 2 and 4 pods, with and without a shared ceiling below the goal.
func studyScaling(w io.Writer, s scale) error {
	n, counts := s.trials(60, 1), []int{1, 2, largestCount}
	if s.quick {
		counts = []int{1, largestCount}
	}
	trials := inParallel(2*n, func(i int) scalingTrial { return tryScaling(counts, uint64(firstScalingSeed+i), i < n) })
	for _, t := range trials {
		if t.err != nil {
			return t.err
		}
	}
	shared, free := trials[:n], trials[n:]
	fmt.Fprintln(w, "| 4 pods, unshared, would serve | cases | no number of pods (exit 1) | cannot tell (exit 3) | "+
		"planned, wrongly |\n|---|--:|--:|--:|--:|")
	for _, band := range [][2]float64{{0.8, 1}, {1, 1.25}, {1.25, 4}} {
		with := func(outcome capacity.Outcome) int {
			return countTrials(shared, func(t scalingTrial) bool {
				return t.pressure >= band[0] && t.pressure < band[1] && t.outcome == outcome
			})
		}
		no, unsure, wrong := with(capacity.Impossible), with(capacity.Inconclusive), with(capacity.Planned)
		fmt.Fprintf(w, "| %g to %g times the ceiling | %d | %d | %d | %d |\n", band[0], band[1], no+unsure+wrong, no, unsure, wrong)
	}
	planned := func(t scalingTrial) bool { return t.outcome == capacity.Planned }
	refused := n - countTrials(shared, planned)
	enough := countTrials(free, func(t scalingTrial) bool { return t.enough })
	right := countTrials(free, func(t scalingTrial) bool { return t.enough && t.few })
	fmt.Fprintf(w, "\nWith a ceiling, %d of %d plans were refused. With none, %d of %d were made and %d were called impossible; "+
		"%d met the SLO, and %d did so with at most 25%% more pods than the least.\nTargets, rounded down: "+
		"95%% refused, and 95%% for the last figure.\n",
		refused, n, countTrials(free, planned), n, countTrials(free,
			func(t scalingTrial) bool { return t.outcome == capacity.Impossible }), enough, right)
	if needed := max(95*n/100, 1); refused < needed || right < needed {
		return errors.New("planning over several pod counts missed a target")
	}
	return nil
}

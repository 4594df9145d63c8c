package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
)

func init() { studies = append(studies, study{name: "estimates", run: studyEstimates}) }

// estimateScores is how well a kind of sweep recovers its queue.
type estimateScores struct {
	exact, departs                  tally
	lambda, mu, servers, capacityIn tally
	muErrors                        []float64
}

func scoreEstimates(trials int, sweepOf func(trial int) synth.Sweep) estimateScores {
	var sc estimateScores
	for i, result := range inParallel(trials, func(i int) *fit.Result { return fitOf(sweepOf(i)) }) {
		sweep, q := sweepOf(i), result.Queue
		truth := sweep.System
		sc.exact.add(q.Servers == truth.Workers)
		sc.departs.add(result.Departure != nil)
		sc.muErrors = append(sc.muErrors, math.Abs(q.Mu.Value*truth.Service.Mean()-1))
		sc.mu.add(inside(q.Mu, 1/truth.Service.Mean()))
		sc.capacityIn.add(inside(q.Capacity, truth.Capacity()))
		sc.servers.add(q.MinServers <= truth.Workers && (truth.Workers <= q.MaxServers || q.MaxServers == 0))
		for k, stage := range result.Stages {
			sc.lambda.add(inside(stage.Lambda, sweep.Rates[k]))
		}
	}
	return sc
}

// studyEstimates fits single queues without telling the fit anything.
func studyEstimates(w io.Writer, s scale) error {
	single := func(cause fit.Cause, seeds uint64, change func(trial int, system *queue.System)) func(int) synth.Sweep {
		return func(trial int) synth.Sweep {
			sweep := plant(cause, seeds+uint64(trial), fullLoads...).sweep
			sweep.System.Delay = 0
			change(trial, &sweep.System)
			sweep.Rates = synth.Loads(sweep.System, fullLoads...)
			return sweep
		}
	}
	upTo16 := func(trial int, system *queue.System) { system.Workers = 1 + trial*7%16 }
	rows := []struct {
		name   string
		trials int
		sweep  func(int) synth.Sweep
		isMMC  bool
		exact  bool // whether c must be exact
	}{
		{"M/M/c, c = 1–16", s.trials(320, 12), single(fit.None, 1000, upTo16), true, true},
		{"M/M/c, c = 24–64", s.trials(80, 2), single(fit.None, 2000,
			func(trial int, system *queue.System) { system.Workers = workerCounts[8+trial%4] }), true, false},
		{"regular service, c = 1–16", s.trials(96, 3), single(fit.ServiceRegular, 3000, upTo16), false, true},
		{"variable service, c = 1–16", s.trials(96, 3), single(fit.ServiceVariable, 4000, upTo16), false, true},
		{"20 ms of service behind 30 ms of delay, c = 1–16", s.trials(96, 3),
			single(fit.None, 5000, func(trial int, system *queue.System) {
				upTo16(trial, system)
				system.Service, system.Delay = queue.Service(0.02, []float64{1, 0, 2}[trial%3]), 0.03
			}), false, true},
	}
	fmt.Fprintln(w, "| service | c exact | median error in μ | said to depart | λ covered | μ covered | c covered | "+
		"capacity covered |")
	fmt.Fprintln(w, "|---|--:|--:|--:|--:|--:|--:|--:|")
	var missed []error
	for _, row := range rows {
		sc := scoreEstimates(row.trials, row.sweep)
		median, departs := quantileOf(sc.muErrors, 0.5), "–"
		if row.isMMC {
			departs = sc.departs.String()
			missed = append(missed, tally{sc.departs.of - sc.departs.yes, sc.departs.of}.atLeast(0.95,
				row.name+": not said to depart", s))
		}
		fmt.Fprintf(w, "| %s | %v | %.2f%% | %s | %.1f%% | %.1f%% | %.1f%% | %.1f%% |\n", row.name, sc.exact, 100*median, departs,
			100*sc.lambda.share(), 100*sc.mu.share(), 100*sc.servers.share(), 100*sc.capacityIn.share())
		if row.exact {
			missed = append(missed, sc.exact.atLeast(0.95, row.name+": c exact", s))
		}
		if !(median < 0.02) {
			missed = append(missed, fmt.Errorf("%s: the median error in μ is %.1f%%, and the target is under 2%%",
				row.name, 100*median))
		}
		missed = append(missed, sc.lambda.atLeast(0.9, row.name+": λ covered", s), sc.mu.atLeast(0.9, row.name+": μ covered", s),
			sc.servers.atLeast(0.9, row.name+": c covered", s), sc.capacityIn.atLeast(0.9, row.name+": capacity covered", s))
	}
	return errors.Join(missed...)
}

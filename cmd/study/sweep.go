package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/session"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/sim/sweepsim"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

func init() { studies = append(studies, study{name: "sweep", run: studySweep}) }

type sweptService struct {
	workers   int
	mean, cv2 float64
}

// knowableIn90s reports whether 90 s at 70% load would give the mean service
// time within 5%, at 95% confidence, even to one who saw every service time.
func (s sweptService) knowableIn90s() bool {
	requests := 80 * 0.7 * float64(s.workers) / s.mean // 10 s go to the search
	return stat.Z95*math.Sqrt(s.cv2/requests) <= 0.05
}

type sweptRun struct {
	miss     float64 // of capacity, as a share; +Inf if the fit could not tell
	seconds  float64
	overload float64 // seconds spent sending faster than capacity
	err      error
}

// studySweep lets the adaptive sweep, with its default budget and no limit on
// the rate, find the capacity of simulated services.
func studySweep(w io.Writer, s scale) error {
	services := []sweptService{{1, 0.02, 1}, {4, 0.02, 0}, {4, 0.02, 4}, {16, 0.02, 1}}
	if !s.quick {
		services = nil
		for _, workers := range []int{1, 2, 4, 16, 64} {
			services = append(services, sweptService{workers, 0.02, 0}, sweptService{workers, 0.02, 1},
				sweptService{workers, 0.02, 4})
		}
		services = append(services, sweptService{1, 0.001, 1}, sweptService{8, 0.001, 1}, sweptService{8, 0.2, 1},
			sweptService{1, 1, 1}, sweptService{64, 1, 1})
	}
	trials := s.trials(20, 1)
	fmt.Fprintln(w, "| service time | CV² | c | capacity within 5% | and in under 90 s | median error | median time | "+
		"longest overload |\n|--:|--:|--:|--:|--:|--:|--:|--:|")
	var met, judged, allMet, all int
	for row, service := range services {
		runs := inParallel(trials, func(i int) sweptRun { return service.sweep(uint64(1000*row + i)) })
		var within, inTime int
		var misses, times []float64
		var overload float64
		for _, run := range runs {
			if run.err != nil {
				return run.err
			}
			if run.miss <= 0.05 {
				within++
				if run.seconds < 90 {
					inTime++
				}
			}
			misses, times, overload = append(misses, run.miss), append(times, run.seconds), max(overload, run.overload)
		}
		slices.Sort(misses)
		slices.Sort(times)
		fmt.Fprintf(w, "| %g ms | %g | %d | %d of %d | %d | %.1f%% | %.0f s | %.1f s |\n",
			1000*service.mean, service.cv2, service.workers, within, trials, inTime, 100*misses[trials/2],
			times[trials/2], overload)
		if service.mean == 0.02 {
			allMet, all = allMet+inTime, all+trials
		}
		if service.mean == 0.02 && service.knowableIn90s() {
			met, judged = met+inTime, judged+trials
		}
	}
	fmt.Fprintf(w, "\nFor a 20 ms service, %d of %d sweeps had capacity within 5%% in under 90 s.\n", allMet, all)
	needed := 9 * judged / 10
	fmt.Fprintf(w, "Where 90 s holds enough requests to know it that well (all but CV² 4 with c of 1 or 2), %d of %d "+
		"did (target: %d, which is 90%% rounded down).\n", met, judged, needed)
	if met < needed {
		return errors.New("too few sweeps had capacity within 5% in under 90 s")
	}
	return nil
}

func (s sweptService) sweep(seed uint64) sweptRun {
	mean := time.Duration(s.mean * float64(time.Second))
	work := sim.Lognormal(mean, math.Sqrt(s.cv2))
	switch s.cv2 {
	case 0:
		work = sim.Constant(mean)
	case 1:
		work = sim.Exponential(mean)
	}
	service := sim.Serve(sim.Hold(&sim.Pool{Size: s.workers}, sim.Call(work)))
	var trace fit.Trace
	stages, err := sweepUnaided(service, seed, &trace)
	run := sweptRun{miss: math.Inf(1), seconds: secondsOf(stages), err: err}
	if capacity := trace.Fit(fit.Options{}).Queue.Capacity.Value; !math.IsNaN(capacity) {
		run.miss = math.Abs(capacity/service.Capacity() - 1)
	}
	for _, stage := range stages {
		if stage.Stage.Rate > service.Capacity() {
			run.overload += (stage.Stage.Warmup + stage.Stage.Duration).Seconds()
		}
	}
	return run
}

// sweepUnaided runs the adaptive sweep with its defaults, but no limit on the rate.
func sweepUnaided(service sim.Service, seed uint64, trace *fit.Trace, others ...results.Sink) ([]sweepsim.Stage, error) {
	planner, err := loadgen.Adaptive(loadgen.Sweep{
		Gauge: session.Gauge{Snapshot: trace.Snapshot}, MaxRate: loadgen.MaxRate, Budget: session.DefaultBudget, Saturate: true,
	})
	if err != nil {
		return nil, err
	}
	simulated := sweepsim.Service{Sweep: sim.Sweep{Service: service, Timeout: 30 * time.Second, Seed: seed}}
	return sweepsim.Run(planner, simulated, append(others, trace)...)
}

func secondsOf(stages []sweepsim.Stage) (seconds float64) {
	for _, stage := range stages {
		seconds = (stage.Stage.Start + stage.Elapsed).Seconds()
	}
	return seconds
}

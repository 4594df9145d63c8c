package capacity

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/verdict"
)

const (
	maxPods, maxBusyWorkers = 100_000, 1_000_000
	// leastRho ends the search: past it, pods are all but idle.
	leastRho = 0.005
	// mostSimulatedRho is the highest load at which a simulation settles.
	mostSimulatedRho = 0.98
	// roughRequests is the length of the simulations that guide a search.
	roughRequests = 20_000
	fullRequests  = 400_000
)

// defaultErrors binds a service that sheds load, unless the user gives a limit.
var defaultErrors = verdict.SLO{Metric: verdict.Errors, Limit: 0.001}

// sizer searches for pod counts and rates under one balancing policy.
type sizer struct {
	pod       Pod
	slos      []verdict.SLO
	balancing queue.Balancing
	exact     bool // no prediction needs a simulation

	worst    queue.System // the least favourable draw, as of the last search
	assessed map[load]assessment
}

type load struct {
	pods int
	rate float64
}

type assessment struct {
	rho     float64
	figures []stat.Interval // by SLO
	// likely says that the best estimate meets the SLOs, and safe that every draw does.
	likely, safe bool
}

func withErrorLimit(slos []verdict.SLO, system queue.System) []verdict.SLO {
	if system.Limit > 0 && !slices.ContainsFunc(slos, func(slo verdict.SLO) bool { return slo.Metric == verdict.Errors }) {
		return append(slices.Clone(slos), defaultErrors)
	}
	return slos
}

func newSizer(pod Pod, slos []verdict.SLO, balancing queue.Balancing) *sizer {
	system := pod.run.Model.System
	return &sizer{
		pod: pod, slos: withErrorLimit(slos, system), balancing: balancing, worst: system, assessed: map[load]assessment{},
		exact: pod.exponential && (balancing == queue.Random || balancing == queue.Shared),
	}
}

// fewest finds the least n from 1 to most that meets a condition which, once
// true, stays true; or 0. It takes few steps if the guess is close.
func fewest(guess, most int, meets func(int) bool) int {
	guess = min(max(guess, 1), most)
	fails, passes := 0, guess
	if meets(guess) {
		for step := 1; passes-step > 0; step *= 2 {
			if !meets(passes - step) {
				fails = passes - step
				break
			}
			passes -= step
		}
	} else {
		for step := 1; ; step *= 2 {
			if fails = passes; fails == most {
				return 0
			}
			if passes = min(fails+step, most); meets(passes) {
				break
			}
		}
	}
	for passes-fails > 1 {
		if middle := (fails + passes) / 2; meets(middle) {
			passes = middle
		} else {
			fails = middle
		}
	}
	return passes
}

func (s *sizer) capacity(pods int) float64 {
	return s.pod.fleet(s.pod.run.Model.System, pods, s.balancing).Capacity()
}

// capacityOfEach is a tested pod's part of the capacity. One pod alone might have none left beside other clients.
func (s *sizer) capacityOfEach() float64 {
	tested := max(s.pod.tested, 1)
	return s.capacity(tested) / float64(tested)
}

func (s *sizer) mostPods(rate float64) int { return 10 + int(rate/s.capacityOfEach()/leastRho) }

// fewestPods is the least count that is safe at the rate, or 0. Short
// simulations find the neighbourhood, and full forecasts decide.
func (s *sizer) fewestPods(rate float64) int {
	model := s.pod.run.Model
	near := s.guess(model.System, rate, int(rate/s.capacityOfEach())+1)
	if len(model.Draws) > 0 {
		highest := 0.0
		for _, draw := range model.Draws {
			if strain := s.strain(draw, near, rate, 1); strain > highest {
				s.worst, highest = draw, strain
			}
		}
		near = s.guess(s.worst, rate, near)
	}
	return fewest(near, s.mostPods(rate), func(pods int) bool { return s.assess(pods, rate).safe })
}

func (s *sizer) guess(system queue.System, rate float64, from int) int {
	most := s.mostPods(rate)
	if n := fewest(from, most, func(pods int) bool { return s.strain(system, pods, rate, 1) < 1 }); n > 0 {
		return n
	}
	return most
}

// highestRate is the greatest safe rate for a number of pods, to 0.5%, or 0.
func (s *sizer) highestRate(pods int) float64 {
	const steps = 2000
	if s.capacity(pods) <= 0 { // other clients take it all
		return 0
	}
	rate := func(step int) float64 { return s.capacity(pods) * math.Pow(0.995, float64(step)) }
	near := fewest(100, steps, func(step int) bool { return s.strain(s.worst, pods, rate(step), 1) < 1 })
	if step := fewest(near, steps, func(step int) bool { return s.assess(pods, rate(step)).safe }); step > 0 {
		return rate(step)
	}
	return 0
}

// bears reports whether a prediction at this rate can be relied on.
func (s *sizer) bears(fleet queue.System, rate float64) bool {
	if s.exact {
		return true
	}
	// Past the peak of a contended service, a burst that fills every worker
	// leaves it slower than its arrivals, and it never recovers.
	if fleet.Slowdown != nil && fleet.Limit == 0 {
		saturated := fleet.Slowdown(fleet.Workers)
		fleet.Slowdown = func(int) float64 { return saturated }
	}
	return rate <= mostSimulatedRho*fleet.Capacity()
}

// strain is roughly the greatest ratio of a figure to its limit, if service
// were faster by the given factor. That is the same system on a slower clock.
func (s *sizer) strain(system queue.System, pods int, rate, speed float64) float64 {
	fleet := s.pod.fleet(system, pods, s.balancing)
	fleet.Delay, fleet.PauseEvery, fleet.PauseLength = fleet.Delay*speed, fleet.PauseEvery*speed, fleet.PauseLength*speed
	if !s.bears(fleet, rate/speed) {
		return math.Inf(1)
	}
	prediction, strain := fleet.Predict(rate/speed, roughRequests, 1), 0.0
	for _, slo := range s.slos {
		figure := prediction.Mean / speed
		switch slo.Metric {
		case verdict.Percentile:
			figure = prediction.Quantile(slo.Quantile) / speed
		case verdict.Errors:
			if figure = prediction.Rejected + s.pod.run.Failures.High; !prediction.Stable {
				figure = math.Inf(1)
			}
		}
		strain = max(strain, figure/max(slo.Limit, 1e-12))
	}
	return strain
}

func (s *sizer) assess(pods int, rate float64) assessment {
	if a, ok := s.assessed[load{pods, rate}]; ok {
		return a
	}
	model := s.rebuild(func(system queue.System) queue.System { return s.pod.fleet(system, pods, s.balancing) })
	a := assessment{rho: rate / model.System.Capacity(), figures: s.figures(model, rate), likely: s.bears(model.System, rate)}
	a.safe = a.likely && !slices.ContainsFunc(model.Draws, func(draw queue.System) bool { return !s.bears(draw, rate) })
	for i, slo := range s.slos {
		a.likely = a.likely && slo.Allows(a.figures[i].Value)
		a.safe = a.safe && slo.Allows(a.figures[i].High)
	}
	s.assessed[load{pods, rate}] = a
	return a
}

// idle gives the figures with so many workers that no request waits.
func (s *sizer) idle() []stat.Interval {
	model := s.rebuild(func(system queue.System) queue.System {
		system.Pods, system.Workers, system.Limit, system.Slowdown = 1, 4096, 0, nil
		system.Quota, system.OtherTraffic, system.SlowPod = 0, 0, 0
		return system
	})
	return s.figures(model, 1/model.System.Service.Mean())
}

func (s *sizer) rebuild(change func(queue.System) queue.System) *fit.Model {
	model := &fit.Model{System: change(s.pod.run.Model.System)}
	for _, draw := range s.pod.run.Model.Draws {
		model.Draws = append(model.Draws, change(draw))
	}
	return model
}

func (s *sizer) figures(model *fit.Model, rate float64) []stat.Interval {
	var forecast forecaster
	if s.pod.typed {
		forecast = certain{model.System.Predict(rate, fullRequests, 1)}
	} else {
		forecast = model.Forecast(rate)
	}
	figures := make([]stat.Interval, len(s.slos))
	for i, slo := range s.slos {
		switch slo.Metric {
		case verdict.Percentile:
			figures[i] = forecast.Quantile(slo.Quantile)
		case verdict.Errors:
			// Where the queue grows without end, so do timeouts.
			mean, shed, other := forecast.Mean(), forecast.Rejected(), s.pod.run.Failures
			share := func(mean, share float64) float64 {
				if math.IsInf(mean, 1) {
					return mean
				}
				return min(share, 1)
			}
			figures[i] = stat.Interval{Value: share(mean.Value, shed.Value+other.Value),
				Low: share(mean.Low, shed.Low+other.Low), High: share(mean.High, shed.High+other.High)}
		default:
			figures[i] = forecast.Mean()
		}
	}
	return figures
}

type forecaster interface {
	Quantile(p float64) fit.Interval
	Mean() fit.Interval
	Rejected() fit.Interval
}

// certain is the forecast for a typed pod, which has no fit to be wrong.
type certain struct{ queue.Prediction }

func point(v float64) stat.Interval { return stat.Interval{Value: v, Low: v, High: v} }

func (c certain) Quantile(p float64) fit.Interval { return point(c.Prediction.Quantile(p)) }
func (c certain) Mean() fit.Interval              { return point(c.Prediction.Mean) }
func (c certain) Rejected() fit.Interval          { return point(c.Prediction.Rejected) }

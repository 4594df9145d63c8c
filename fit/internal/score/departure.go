package score

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// GapThatMatters is the least relative gap in p95 that is a departure.
const GapThatMatters = 0.10

// rangeReplays is how many replays a range is drawn from.
const rangeReplays = 50

// P95Range replays a stage's own arrivals through plausible systems, and returns the median p95 with the range that
// holds the given share of them. The log of p95 is skewed near capacity, so each side has its own deviation.
func P95Range(s *sample.Sample, draws []queue.System, share float64,
	replay func(queue.System, uint64) []float64) stat.Interval {
	logs := make([]float64, 0, rangeReplays)
	var sketch stat.Sketch
	for k := range rangeReplays {
		if p95 := s.P95(replay(draws[(2*k+1)*len(draws)/(2*rangeReplays)], uint64(100+k)), &sketch); p95 > 0 {
			logs = append(logs, math.Log(p95))
		}
	}
	slices.Sort(logs)
	median, half := stat.Percentile(logs, 0.5), len(logs)/2
	deviation := func(side []float64) float64 {
		squares := 0.0
		for _, v := range side {
			squares += (v - median) * (v - median)
		}
		return math.Sqrt(squares / float64(len(side)))
	}
	reach := distuv.StudentsT{Sigma: 1, Nu: rangeReplays / 2}.Quantile((1 + share) / 2)
	return stat.Interval{Value: math.Exp(median), Low: math.Exp(median - reach*deviation(logs[:half])),
		High: math.Exp(median + reach*deviation(logs[half:]))}
}

// Outside reports whether an observed p95 is out of a range by enough to matter.
func Outside(observed float64, allowed stat.Interval, gap float64) bool {
	return (observed > allowed.High && observed > (1+gap)*allowed.Value) ||
		(observed < allowed.Low && observed < (1-gap)*allowed.Value)
}

// Widened reaches a quarter further on each side, by ratio.
func Widened(allowed stat.Interval) stat.Interval {
	const further = 0.25 // of the log of each side
	return stat.Interval{Value: allowed.Value, Low: allowed.Low * math.Pow(allowed.Low/allowed.Value, further),
		High: allowed.High * math.Pow(allowed.High/allowed.Value, further)}
}

// ExpectedP95 is the mean p95 of several replays of a sample's arrivals.
func ExpectedP95(s *sample.Sample, system queue.System) float64 {
	var p95 numeric.Average
	for seed := range uint64(2 * FinalReplays) {
		p95.Add(s.P95(s.Replay(system, seed), new(stat.Sketch)))
	}
	return p95.Mean()
}

// Demand is the mean time for which a request of the system holds a worker, over all requests and pods.
func Demand(s queue.System) float64 {
	pods := float64(max(s.Pods, 1))
	return (1 - s.Route.Skip) * s.Service.Mean() * (pods - 1 + max(s.SlowPod, 1)) / pods
}

// MeanDelay is the mean time for which it holds none: on the network, or waiting for other services.
func MeanDelay(s queue.System) float64 {
	delay := s.Delay + 2*s.Jitter
	if s.Route.Elsewhere != nil {
		delay += s.Route.Elsewhere.Mean()
	}
	if s.Route.Skip > 0 {
		delay += s.Route.Skip * (s.Route.Skipped.Mean() - delay)
	}
	return delay
}

// AsMMC keeps of a system only what M/M/c has, and its delay.
func AsMMC(s queue.System, workers int) queue.System {
	return queue.System{Pods: 1, Workers: workers, Service: queue.Service(Demand(s), 1), Delay: MeanDelay(s)}
}

// SteadyP95 is NaN where there is no steady state.
func SteadyP95(s queue.System, rate float64) float64 {
	const requests = 150_000 // for a p95 within a percent or two
	if prediction := s.Predict(rate, requests, 1); prediction.Stable {
		return prediction.Quantile(0.95)
	}
	return math.NaN()
}

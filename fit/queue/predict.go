package queue

import (
	"math"
	"math/rand/v2"

	"github.com/loadfit/loadfit/internal/stat"
)

// Prediction is the steady state of a System under Poisson load. Its times
// cover the requests that were served, and are +Inf unless it is Stable.
type Prediction struct {
	Stable   bool
	Mean     float64 // response time
	Rejected float64 // share of requests

	quantile func(p float64) float64
	waiting  func() (share, mean float64)
}

// Quantile is the response time that a share p of served requests do not exceed.
func (p Prediction) Quantile(share float64) float64 {
	if !p.Stable {
		return math.Inf(1)
	}
	return p.quantile(share)
}

// Waiting is the share of served requests that take longer than their own
// service and delay, and the mean of that excess over all of them. Both are NaN
// for a [Network], for a [System] with a Route, Quota, OtherTraffic or SlowPod,
// and without a steady state.
func (p Prediction) Waiting() (share, mean float64) {
	if p.waiting == nil {
		return math.NaN(), math.NaN()
	}
	return p.waiting()
}

// Predict gives the steady state at a rate. It is exact where the system is
// one or more independent M/M/c queues. Otherwise it simulates the given
// number of requests after a warm-up; the error in a percentile falls with the
// root of that number and grows as 1/(1 − utilisation). Of a large fleet it
// simulates a part at the same load, which errs a few percent on the slow side.
func (s System) Predict(rate float64, requests int, seed uint64) Prediction {
	part := s.part()
	partRate := rate * float64(part.Pods) / float64(max(s.Pods, 1))
	s = s.pooled()
	if s.Limit == 0 && rate >= s.Capacity() && (s.RateLimit == 0 || s.Capacity() < s.RateLimit) {
		return Prediction{Mean: math.Inf(1)}
	}
	if part.Pods == 1 && s.Balancing != Shared {
		s, rate = part, partRate
	}
	if mean, ok := s.Service.(exponential); ok && s.Pods == 1 && s.Limit == 0 && s.RateLimit == 0 && !s.Sharing &&
		!s.Unordered && s.Jitter == 0 && s.Slowdown == nil && !s.paused() && !s.routed() && s.Route.Skip == 0 {
		exact := MMC{Lambda: rate, Mu: 1 / float64(mean), Servers: s.Workers}
		return Prediction{
			Stable: true, Mean: exact.W() + s.Delay,
			quantile: func(p float64) float64 { return exact.Quantile(p) + s.Delay },
			waiting:  func() (share, mean float64) { return exact.PWait(), exact.Wq() },
		}
	}
	return part.pooled().simulate(partRate, requests, seed)
}

// part keeps as many pods as a simulation can bring to a steady state.
func (s System) part() System {
	const mostPods, mostWorkers = 64, 4096
	whole := max(s.Pods, 1)
	switch s.Balancing {
	case RoundRobin, LeastRequest:
		s.Pods = min(s.Pods, mostPods, max(mostWorkers/s.Workers, 2))
	case Shared:
		s.Pods = min(s.Pods, mostWorkers/s.Workers)
	default:
		if s.Pods = min(s.Pods, mostPods); s.SlowPod <= 1 {
			s.Pods = 1 // random splitting leaves each pod a Poisson stream of its own
		}
	}
	s.Pods = max(s.Pods, 1)
	s.RateLimit *= float64(s.Pods) / float64(whole)
	s.OtherTraffic *= float64(s.Pods) / float64(whole)
	return s
}

func (s System) simulate(rate float64, requests int, seed uint64) Prediction {
	// A nearly idle system would span ages, losing precision and piling up pauses.
	rate = max(rate, 1e-4*s.Capacity())
	if s.paused() {
		requests = int(min(float64(requests), 2e6*rate*s.PauseEvery))
	}
	if s.OtherTraffic > 0 { // likewise other clients' requests
		requests = int(min(float64(requests), 10*float64(requests)*rate/s.OtherTraffic))
	}
	requests = max(requests, 100)
	warmup := s.warmupRequests(rate, requests)
	// Load goes on past the measured requests: under sharing or contention,
	// later arrivals slow earlier ones.
	arrivals := make([]float64, warmup+requests+warmup/4)
	rng, now := rand.New(rand.NewPCG(seed, 0)), 0.0
	for i := range arrivals {
		now += rng.ExpFloat64() / rate
		arrivals[i] = now
	}
	times := s.Replay(arrivals, seed)
	var served stat.Sketch
	for _, t := range times[warmup : warmup+requests] {
		if !math.IsNaN(t) {
			served.Add(t)
		}
	}
	return Prediction{
		Stable: true, Mean: served.Mean(), Rejected: 1 - float64(served.Count())/float64(requests), quantile: served.Quantile,
		waiting: func() (share, mean float64) { return s.waiting(times[:warmup+requests], warmup, seed) },
	}
}

// waiting draws each request's work again, as Replay did, and takes it off its time.
func (s System) waiting(times []float64, warmup int, seed uint64) (share, mean float64) {
	if s.routed() || s.Route.Skip > 0 {
		return math.NaN(), math.NaN()
	}
	work, roundoff, served := rand.New(rand.NewPCG(seed, 1)), 1e-5*s.Service.Mean(), 0.0
	for id, t := range times {
		wait := t - s.Delay - s.Service.Quantile(work.Float64())
		if id < warmup || math.IsNaN(t) {
			continue
		}
		if served++; wait > roundoff {
			share, mean = share+1, mean+wait
		}
	}
	return share / served, mean / served
}

// warmupRequests lets every worker turn over several times and the queues
// relax, which in heavy traffic takes about 1/(1 − ρ)² requests a pod.
func (s System) warmupRequests(rate float64, requests int) int {
	relax := 0.0
	if rho := rate / s.Capacity(); rho < 1 {
		relax = min(20/((1-rho)*(1-rho)), float64(requests))
	}
	return 200 + int(min(10*s.Burst, float64(requests))) + 10*int(rate*s.Service.Mean()) +
		min(s.Pods*(int(relax)+10*min(s.Limit, requests)), 2*requests)
}

package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

const stageRequests = 5000

var (
	fullLoads    = []float64{0.3, 0.5, 0.7, 0.85}
	workerCounts = []int{1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64}
)

// planted is a simulated service with a known cause of departure.
type planted struct {
	cause fit.Cause
	sweep synth.Sweep
}

func oneOf[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

func uniform(rng *rand.Rand, low, high float64) float64 { return low + (high-low)*rng.Float64() }

// fastSlow is a mix of two exponentials.
type fastSlow struct{ fast, slow, slowShare float64 }

func (m fastSlow) Mean() float64 { return m.fast + m.slowShare*(m.slow-m.fast) }

// Quantile is not monotone, but maps a uniform deviate to the mix.
func (m fastSlow) Quantile(p float64) float64 {
	if p < m.slowShare {
		return -m.slow * math.Log1p(-p/m.slowShare)
	}
	return -m.fast * math.Log((1-p)/(1-m.slowShare))
}

// plant draws a service with the cause: c from 1 to 64, a mean service time
// from 1 ms to 1 s, and for one in three a delay of up to twice that.
func plant(cause fit.Cause, seed uint64, loads ...float64) planted {
	rng := rand.New(rand.NewPCG(seed, 77))
	mean := math.Pow(10, uniform(rng, -3, 0))
	s := queue.System{Workers: oneOf(rng, workerCounts...), Service: queue.Service(mean, 1)}
	if rng.IntN(3) == 0 {
		s.Delay = uniform(rng, 0, 2*mean)
	}
	anyShape := queue.Service(mean, oneOf(rng, 1, 1, 0.2, 2))
	var alter func(results.Stage, []results.Record)
	switch cause {
	case fit.ServiceVariable:
		pareto := distuv.Pareto{Xm: mean * 1.1 / 2.1, Alpha: 2.1}
		s.Service = oneOf[queue.Distribution](rng, queue.Service(mean, uniform(rng, 2, 6)),
			fastSlow{mean / 2, 5.5 * mean, 0.1}, shifted{pareto, mean / 2})
	case fit.ServiceRegular:
		s.Service = oneOf[queue.Distribution](rng, queue.Service(mean, 0), distuv.Uniform{Min: mean / 2, Max: 1.5 * mean},
			distuv.LogNormal{Mu: math.Log(mean) - 0.125, Sigma: 0.5})
	case fit.SeparateQueues:
		s.Pods, s.Workers, s.Service = oneOf(rng, 2, 3, 4, 6, 8), oneOf(rng, 1, 1, 2, 4, 8), anyShape
		s.Balancing = oneOf(rng, queue.Random, queue.Random, queue.RoundRobin, queue.LeastRequest)
		if s.Pods == 2 && s.Balancing == queue.LeastRequest { // the shorter of two queues is all but one queue
			s.Pods = 5
		}
	case fit.LoadShedding:
		s.Service, s.Limit = anyShape, s.Workers+rng.IntN(1+min(s.Workers, 6))
		if rng.IntN(4) == 0 {
			s.Limit, s.RateLimit, s.Burst = 0, 0.6*s.Capacity(), uniform(rng, 1, 8)
		}
	case fit.Contention:
		s.Service = anyShape
		if s.Workers < 4 {
			s.Sharing = true
			break
		}
		n, extra, coherency := float64(s.Workers), uniform(rng, 0.5, 2), oneOf(rng, 0, 0, 0.3)
		s.Slowdown = queue.USL{Sigma: (1 - coherency) * extra / (n - 1), Kappa: coherency * extra / (n * (n - 1))}.Slowdown
	case fit.Pauses:
		s.PauseLength = mean * uniform(rng, 1, 3) * (1 + 15/float64(s.Workers))
		s.PauseEvery, s.PauseAtRandom = s.PauseLength*uniform(rng, 6, 15), s.Workers > 1 && rng.IntN(2) == 0
	case fit.Overload:
		loads = append(slices.Clone(loads[:len(loads)-1]), uniform(rng, 1.1, 1.4))
	case fit.Generator:
		alter = func(stage results.Stage, records []results.Record) {
			for i := range records { // the top stage is sent late, by up to ten times the p95 of service
				if stage.Index == len(loads)-1 {
					late := 15 * (mean + s.Delay) * (1 + math.Sin(float64(i)/200))
					records[i].Scheduled = max(stage.Start, records[i].Sent-time.Duration(late*1e9))
				}
			}
		}
	default:
	}
	return planted{cause, synth.Sweep{System: s, Rates: synth.Loads(s, loads...), Requests: stageRequests, Seed: seed,
		Alter: alter}}
}

// shifted lowers a distribution and stretches it back to its mean.
type shifted struct {
	queue.Distribution
	by float64
}

func (s shifted) Quantile(p float64) float64 {
	return (s.Distribution.Quantile(p) - s.by) * s.Mean() / (s.Mean() - s.by)
}

func fitOf(sweep synth.Sweep) *fit.Result {
	var trace fit.Trace
	if err := sweep.Write(&trace); err != nil {
		panic(err) // a simulated run is well formed
	}
	return trace.Fit(fit.Options{})
}

// tally counts how often something held.
type tally struct{ yes, of int }

func (t *tally) add(held bool) {
	if t.of++; held {
		t.yes++
	}
}

func (t tally) share() float64 { return float64(t.yes) / float64(t.of) }

func (t tally) String() string {
	if t.of == 0 {
		return "–"
	}
	return fmt.Sprintf("%.1f%% (%d/%d)", 100*t.share(), t.yes, t.of)
}

// atLeast returns an error if the share misses its target. The quick subset is
// too small to show a share, so it fails only where the target is implausible.
func (t tally) atLeast(target float64, what string, s scale) error {
	if t.share() >= target || (s.quick && distuv.Binomial{N: float64(t.of), P: target}.CDF(float64(t.yes)) > 0.02) {
		return nil
	}
	return fmt.Errorf("%s: %v, and the target is %.0f%%", what, t, 100*target)
}

func inside(i stat.Interval, truth float64) bool { return i.Low <= truth && truth <= i.High }

func quantileOf(values []float64, p float64) float64 {
	if len(values) == 0 {
		return math.NaN()
	}
	return slices.Sorted(slices.Values(values))[int(p*float64(len(values)-1)+0.5)]
}

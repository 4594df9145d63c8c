package measure

import (
	"math"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

func TestClopperPearsonMatchesKnownValues(t *testing.T) {
	// The first four are from Newcombe (1998), Statistics in Medicine 17, 857–872.
	for _, c := range []struct{ k, n, low, high float64 }{
		{81, 263, 0.2527, 0.3676}, {15, 148, 0.0578, 0.1617}, {0, 20, 0, 0.1684}, {1, 29, 0.0009, 0.1776},
		{20, 20, math.Pow(0.025, 1.0/20), 1},
	} {
		low, high := clopperPearson(c.k, c.n, 0.025)
		near(t, "low", low, c.low, 1e-4)
		near(t, "high", high, c.high, 1e-4)
	}
}

func TestApproximationsJoinTheExactBounds(t *testing.T) {
	const n = 1e7
	exactLow, exactHigh := clopperPearson(manyEvents, n, 0.025)
	low, high := clopperPearson(manyEvents+0.01, n, 0.025)
	near(t, "low share", low*n, exactLow*n, 1.5)
	near(t, "high share", high*n, exactHigh*n, 1.5)
	exactLow, exactHigh = binomialRange(n, (manyEvents-0.01)/n, 0.025)
	low, high = binomialRange(n, (manyEvents+0.01)/n, 0.025)
	near(t, "fewest", low, exactLow, 1.5)
	near(t, "most", high, exactHigh, 1.5)
}

func TestMedianOfIndependentValuesHasTheTextbookRanks(t *testing.T) {
	// Of 100 independent values, the 40th and the 61st bound the median.
	// Pairing small with large leaves no positive correlation to find.
	d := script{requests: 100, request: func(i int, r *results.Record) {
		rank := 1 + i/2
		if i%2 == 1 {
			rank = 100 - i/2
		}
		r.Scheduled = time.Duration(i/2) * time.Second
		r.Sent, r.Finished = r.Scheduled, r.Scheduled+time.Duration(rank)*ms
	}}.summary(t).Stages[0].Latency
	in := d.QuantileInterval(0.5, Confidence)
	near(t, "low", in.Low, 0.040, 1e-4)
	near(t, "high", in.High, 0.061, 1e-4)
}

func TestTooFewValuesLeaveAPercentileUnbounded(t *testing.T) {
	// 0.95^71 is above 2.5%, and 0.95^72 below it.
	for requests, bounded := range map[int]bool{1: false, 71: false, 72: true} {
		in := script{requests: requests}.summary(t).Stages[0].Latency.QuantileInterval(0.95, Confidence)
		if math.IsInf(in.High, 1) == bounded {
			t.Errorf("%d requests: interval %v", requests, in)
		}
	}
}

func TestVarianceOfAnAutoregressiveSum(t *testing.T) {
	// The sum of n terms of x = φx + noise has variance n/(1 − φ)².
	const n, phi, trials = 128, 0.6, 400
	rng, total := rand.New(rand.NewPCG(1, 0)), 0.0
	for range trials {
		series, x, mean := make([]float64, n), 0.0, 0.0
		for i := range series {
			x = phi*x + rng.NormFloat64()
			series[i], mean = x, mean+x/n
		}
		for i := range series {
			series[i] -= mean
		}
		variance, _ := varianceOfSum(series)
		total += variance
	}
	// Geyer's estimator errs upward by design.
	if ratio := total / trials / (n / (1 - phi) / (1 - phi)); ratio < 1 || ratio > 1.25 {
		t.Errorf("the estimate is %.2f times the truth", ratio)
	}
}

func TestBurstsOfErrorsWidenTheInterval(t *testing.T) {
	interval := func(fails func(i int) bool) stat.Interval {
		return script{requests: 10_000, request: func(i int, r *results.Record) {
			if fails(i) {
				r.Outcome = results.BadStatus
			}
		}}.summary(t).Stages[0].ErrorInterval(Confidence)
	}
	near(t, "bound without errors", interval(func(int) bool { return false }).High, 1-math.Pow(0.025, 1e-4), 1e-9)
	spread, burst := interval(func(i int) bool { return i%100 == 0 }), interval(func(i int) bool { return i/100 == 50 })
	near(t, "bound on scattered errors", spread.High, 0.01215, 1e-4)
	if burst.Value != spread.Value || burst.High < 0.03 {
		t.Errorf("one burst gives %v, and scattered errors %v", burst, spread)
	}
}

func simulate(t *testing.T, workers int, load float64, seed int) Stage {
	t.Helper()
	system := queue.System{Workers: workers, Service: queue.Service(0.02, 1)}
	r := new(Recorder)
	must(t, synth.Sweep{System: system, Rates: synth.Loads(system, load), Requests: 5000, Seed: uint64(seed)}.Write(r))
	return r.Summary().Stages[0]
}

func TestIntervalsCoverABusyQueue(t *testing.T) {
	const trials = 100
	for _, workers := range []int{1, 16} {
		truth := queue.MMC{Lambda: 0.85 * 50 * float64(workers), Mu: 50, Servers: workers}
		var p95, mean, sharp int
		for seed := range trials {
			d := simulate(t, workers, 0.85, seed).Latency
			in := d.QuantileInterval(0.95, Confidence)
			if in.Low <= truth.Quantile(0.95) && truth.Quantile(0.95) <= in.High {
				p95++
			}
			if in.High < 3*in.Value {
				sharp++
			}
			if in := d.MeanInterval(Confidence); in.Low <= truth.W() && truth.W() <= in.High {
				mean++
			}
		}
		if p95 < 90 || mean < 90 || sharp < 80 {
			t.Errorf("M/M/%d: of %d trials, p95 covered in %d and sharp in %d, mean covered in %d", workers, trials,
				p95, sharp, mean)
		}
	}
}

func TestOverloadIsClimbingAndUnbounded(t *testing.T) {
	for seed := range 10 {
		d := simulate(t, 4, 1.15, seed).Latency
		in := d.QuantileInterval(0.95, Confidence)
		if !d.Climbing || !math.IsInf(in.High, 1) || in.Low < 0.9*in.Value || !math.IsInf(d.MeanInterval(Confidence).High, 1) {
			t.Errorf("seed %d: climbing %v, p95 %v", seed, d.Climbing, in)
		}
		if simulate(t, 4, 0.8, seed).Latency.Climbing {
			t.Errorf("seed %d: a stable queue is climbing", seed)
		}
	}
}

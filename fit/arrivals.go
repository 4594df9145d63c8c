package fit

import (
	"cmp"
	"math"

	"gonum.org/v1/gonum/stat/distuv"
)

// fewestToTest is the least requests in a stage whose p95 means something.
const fewestToTest = 200

// lambda is the rate of sending, with the exact Poisson interval.
func (t *Trace) lambda(s *stageTrace) Interval {
	span, n := t.measuredSeconds(s), float64(s.sent)
	if s.sent < 2 || span <= 0 {
		return unknown()
	}
	return Interval{n / span, distuv.Gamma{Alpha: n, Beta: span}.Quantile(0.025), distuv.Gamma{Alpha: n + 1, Beta: span}.Quantile(0.975)}
}

// describeArrivals returns the stages with all that needs no model.
func (t *Trace) describeArrivals(arrivals *sample) []Stage {
	gaps := make([][]float64, len(t.stages))
	for _, p := range arrivals.pieces {
		stage := arrivals.stageOf(p)
		for i := p.from + 1; i < p.to; i++ {
			if arrivals.info[i].measured && arrivals.info[i-1].measured {
				gaps[stage] = append(gaps[stage], arrivals.sent[i]-arrivals.sent[i-1])
			}
		}
	}
	stages := make([]Stage, len(t.stages))
	for i := range stages {
		stages[i] = Stage{Lambda: t.lambda(&t.stages[i]), GapCV2: math.NaN(), Rho: math.NaN(), P95: math.NaN(), MMC: unknown(), Explained: unknown()}
		// Rounded times put gaps at zero that were not.
		if step := seconds(t.header.Caveats.TimeStep); len(gaps[i]) >= 20 && step*stages[i].Lambda.Value < 0.5 {
			stages[i].GapCV2, stages[i].Poisson = looksPoisson(gaps[i])
		}
	}
	return stages
}

// withoutStalledStages sets aside the stages in which the generator stalled and
// then sent in bursts. It was as late in reading responses, so their times show
// its queues and not the service's.
func (t *Trace) withoutStalledStages(s *sample, stages []Stage) (*sample, []*stageTest) {
	var stalled []*stageTest
	for index := range stages {
		if !(stages[index].GapCV2 > 3) {
			continue
		}
		part := s.ofStages(func(stage int) bool { return stage == index })
		test := &stageTest{Stage: &stages[index], index: index, rate: cmp.Or(t.stages[index].Rate, stages[index].Lambda.Value), scheduledP95: part.observedP95(true)}
		if test.P95 = part.observedP95(false); test.scheduledP95 > 1.3*test.P95 {
			s = s.ofStages(func(stage int) bool { return stage != index })
			if !t.stages[index].Probe {
				stalled = append(stalled, test)
			}
		}
	}
	return s, stalled
}

// looksPoisson checks that gaps vary as exponential ones do, singly and in
// runs, where a drifting rate or bursts would show. Each check allows four
// standard errors and a margin too small to move a percentile.
func looksPoisson(gaps []float64) (cv2 float64, poisson bool) {
	const run = 16
	var single, runs moments
	sum := 0.0
	for i, gap := range gaps {
		single.add(gap)
		if sum += gap; i%run == run-1 {
			runs.add(sum)
			sum = 0
		}
	}
	near1 := func(v, standardError, margin float64) bool { return math.Abs(math.Log(v)) < margin+4*standardError }
	poisson = near1(single.cv2(), 2/math.Sqrt(single.n), 0.1)
	if runs.n >= 20 {
		poisson = poisson && near1(run*runs.cv2(), math.Sqrt(2.2/runs.n), 0.15)
	}
	return single.cv2(), poisson
}

package loadgen

import (
	"math"
	"math/rand/v2"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/splitmix"
	"github.com/loadfit/loadfit/results"
)

// schedule is one stage's Poisson arrivals. They depend on the seed, the shard,
// the stage's index and its rates, and on nothing about the machine.
type schedule struct {
	random  *rand.Rand
	meanGap float64 // ns
	clock   float64 // ns
	count   uint64
	ramp    *results.Stage // nil at one rate
}

func newSchedule(seed uint64, shard int, stage results.Stage) *schedule {
	stream := splitmix.Mix(splitmix.Mix(uint64(shard)) + uint64(stage.Index))
	s := &schedule{
		random:  rand.New(rand.NewPCG(splitmix.Mix(seed), splitmix.Mix(stream^seed))),
		meanGap: float64(time.Second) / stage.Rate,
	}
	if stage.Rise != 0 {
		s.ramp = &stage
	}
	return s
}

// advance passes n arrivals, and returns the last one's number, from 0, and its
// time since the stage began.
func (s *schedule) advance(n int) (number uint64, at time.Duration) {
	for range n {
		// The conversion forbids a fused multiply-add, which rounds differently on some processors.
		s.clock += float64(s.random.ExpFloat64() * s.meanGap)
	}
	s.count += uint64(n)
	clock := s.clock
	if s.ramp != nil {
		clock = onRamp(s.ramp, clock)
	}
	return s.count - 1, time.Duration(min(clock, float64(4*maxStageLength)))
}

// onRamp returns when a ramp expects as many arrivals as its mean rate does by that time, in ns. Changing the time of
// a Poisson process in this way gives one whose rate follows the ramp (Çinlar, 1975).
func onRamp(ramp *results.Stage, atMeanRate float64) float64 {
	first, _ := ramp.Rates()
	warmup, length := float64(ramp.Warmup), float64(ramp.Duration)
	expected := float64(atMeanRate*ramp.Rate) - float64(first*warmup) // since the warm-up, in arrivals × ns/s
	switch {
	case expected <= 0:
		return warmup + expected/max(first, math.SmallestNonzeroFloat64)
	case expected >= ramp.Rate*length:
		return warmup + length + (expected-float64(ramp.Rate*length))/ramp.Rate
	}
	// The root of first·t + slope·t²/2 = expected, in the form that does not cancel.
	reached := math.Sqrt(max(float64(first*first)+float64(2*ramp.Rise/length*expected), 0))
	return warmup + 2*expected/(first+reached)
}

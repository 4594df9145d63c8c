package loadgen

import (
	"math/rand/v2"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/splitmix"
)

// schedule is one stage's Poisson arrivals. They depend on the seed, the shard,
// the stage's index and its rate, and on nothing about the machine.
type schedule struct {
	random  *rand.Rand
	meanGap float64 // ns
	clock   float64 // ns
	count   uint64
}

func newSchedule(seed uint64, shard, stage int, rate float64) *schedule {
	stream := splitmix.Mix(splitmix.Mix(uint64(shard)) + uint64(stage))
	return &schedule{
		random:  rand.New(rand.NewPCG(splitmix.Mix(seed), splitmix.Mix(stream^seed))),
		meanGap: float64(time.Second) / rate,
	}
}

// advance passes n arrivals, and returns the last one's number, from 0, and its
// time since the stage began.
func (s *schedule) advance(n int) (number uint64, at time.Duration) {
	for range n {
		// The conversion forbids a fused multiply-add, which rounds differently on some processors.
		s.clock += float64(s.random.ExpFloat64() * s.meanGap)
	}
	s.count += uint64(n)
	return s.count - 1, time.Duration(min(s.clock, float64(4*maxStageLength)))
}

// Package sampletest makes samples for tests.
package sampletest

import (
	"math"
	"math/rand/v2"

	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
)

// Replayed is n Poisson arrivals at 90% of a system's capacity, as that system serves them.
func Replayed(system queue.System, n int, seed uint64) *sample.Sample {
	raw := &sample.Sample{Timeout: math.Inf(1), Resolution: 1e-6, Sent: make([]float64, n),
		Info: make([]sample.RequestInfo, n)}
	rng := rand.New(rand.NewPCG(seed, 0))
	for i := 1; i < n; i++ {
		raw.Sent[i] = raw.Sent[i-1] + rng.ExpFloat64()/(0.9*system.Capacity())
	}
	raw.Latency = system.Replay(raw.Sent, seed)
	s := raw.Like()
	s.AddSegment(raw, 0, n, func(_ int, info *sample.RequestInfo) bool {
		info.Measured = true
		return true
	})
	return s
}

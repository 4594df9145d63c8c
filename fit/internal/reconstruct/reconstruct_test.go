package reconstruct

import (
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/fit/internal/sample/sampletest"
	"github.com/loadfit/loadfit/fit/queue"
)

// recorded remembers the service times that it hands out.
type recorded struct {
	queue.Distribution
	times *[]float64
}

func (r recorded) Quantile(p float64) float64 {
	*r.times = append(*r.times, r.Distribution.Quantile(p))
	return (*r.times)[len(*r.times)-1]
}

func TestReconstructionUndoesTheSimulator(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		h := Hypothesis{Workers: rapid.IntRange(1, 20).Draw(t, "workers"),
			Delay: rapid.Float64Range(0, 2).Draw(t, "delay"), Sharing: rapid.Bool().Draw(t, "sharing")}
		h.Slowdown.Sigma = rapid.SampledFrom([]float64{0, 0.2}).Draw(t, "σ")
		var truth []float64
		system := queue.System{Workers: h.Workers, Delay: h.Delay, Sharing: h.Sharing, Slowdown: h.Slowdown.Factor,
			Service: recorded{queue.Service(1, 2), &truth}}
		work, _ := New(sampletest.Replayed(system, 300, rapid.Uint64().Draw(t, "seed"))).ServiceTimes(h)
		for i, want := range truth {
			if math.Abs(work[i]-want) > 1e-8 {
				t.Fatalf("request %d: rebuilt %g, and it was %g", i, work[i], want)
			}
		}
	})
}

func TestLockContentionIsTheMachineRepairQueue(t *testing.T) {
	// With three customers, think time 3 and hold time 1, the lock is idle with probability 1/(1 + 1 + 2/3 + 2/9) =
	// 9/26, so a cycle takes 3/(17/26).
	if got, want := lockContention(0.25, 5).Factor(3), 3*26.0/17/4; math.Abs(got-want) > 1e-12 {
		t.Errorf("slowdown %g, want %g", got, want)
	}
}

func TestLawKeepsTheMomentsOfItsSample(t *testing.T) {
	times := make([]float64, 20_000)
	for i := range times {
		times[i] = -math.Log(1 - (float64(i)+0.5)/float64(len(times)))
	}
	law := LawOf(times)
	if math.Abs(law.mean-1) > 1e-3 || math.Abs(law.CV2-1) > 0.02 || math.Abs(law.Quantile(0.95)+math.Log(0.05)) > 0.01 ||
		!law.looksExponential() {
		t.Errorf("mean %g, CV² %g, p95 %g", law.mean, law.CV2, law.Quantile(0.95))
	}
}

package fit

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/results"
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

func replayedSample(system queue.System, n int, seed uint64) *sample {
	raw := &sample{timeout: math.Inf(1), resolution: 1e-6, sent: make([]float64, n), info: make([]requestInfo, n)}
	rng := rand.New(rand.NewPCG(seed, 0))
	for i := 1; i < n; i++ {
		raw.sent[i] = raw.sent[i-1] + rng.ExpFloat64()/(0.9*system.Capacity())
	}
	raw.latency = system.Replay(raw.sent, seed)
	s := raw.like()
	s.addPiece(raw, 0, n, func(_ int, info *requestInfo) bool {
		info.measured = true
		return true
	})
	return s
}

func TestReconstructionUndoesTheSimulator(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		st := station{workers: rapid.IntRange(1, 20).Draw(t, "workers"), delay: rapid.Float64Range(0, 2).Draw(t, "delay"), sharing: rapid.Bool().Draw(t, "sharing")}
		st.slowdown.sigma = rapid.SampledFrom([]float64{0, 0.2}).Draw(t, "σ")
		var truth []float64
		system := queue.System{Workers: st.workers, Delay: st.delay, Sharing: st.sharing, Slowdown: st.slowdown.factor, Service: recorded{queue.Service(1, 2), &truth}}
		work, _ := newReconstructor(replayedSample(system, 300, rapid.Uint64().Draw(t, "seed"))).serviceTimes(st)
		for i, want := range truth {
			if math.Abs(work[i]-want) > 1e-8 {
				t.Fatalf("request %d: rebuilt %g, and it was %g", i, work[i], want)
			}
		}
	})
}

func TestSeenOnArrivalCountsThoseInFlight(t *testing.T) {
	s := replayedSample(queue.System{Workers: 9, Limit: 14, Service: queue.Service(1, 3), Delay: 0.5}, 2000, 1)
	for i, seen := range s.seenOnArrival(s.latency, 0.5) {
		want := int32(0)
		for j := range i {
			if s.finish(j)-0.5 > s.sent[i] {
				want++
			}
		}
		if seen != want {
			t.Fatalf("request %d saw %d, want %d", i, seen, want)
		}
	}
}

func TestLockContentionIsTheMachineRepairQueue(t *testing.T) {
	// With three customers, think time 3 and hold time 1, the lock is idle with
	// probability 1/(1 + 1 + 2/3 + 2/9) = 9/26, so a cycle takes 3/(17/26).
	if got, want := lockContention(0.25, 5).factor(3), 3*26.0/17/4; math.Abs(got-want) > 1e-12 {
		t.Errorf("slowdown %g, want %g", got, want)
	}
}

func TestLawKeepsTheMomentsOfItsSample(t *testing.T) {
	times := make([]float64, 20_000)
	for i := range times {
		times[i] = -math.Log(1 - (float64(i)+0.5)/float64(len(times)))
	}
	law := lawOf(times)
	if math.Abs(law.mean-1) > 1e-3 || math.Abs(law.cv2-1) > 0.02 || math.Abs(law.Quantile(0.95)+math.Log(0.05)) > 0.01 || !law.looksExponential() {
		t.Errorf("mean %g, CV² %g, p95 %g", law.mean, law.cv2, law.Quantile(0.95))
	}
}

func TestTraceStaysBoundedAndKeepsWholeWindows(t *testing.T) {
	var trace Trace
	if err := trace.Stage(results.Stage{}); err != nil {
		t.Fatal(err)
	}
	for i := range 3_000_000 {
		at := time.Duration(i) * time.Millisecond
		if err := trace.Record(results.Record{Scheduled: at, Sent: at, Finished: at + 5*time.Millisecond}); err != nil || trace.kept > maxKept {
			t.Fatalf("record %d: %v, with %d kept", i, err, trace.kept)
		}
	}
	s, _ := trace.sample()
	seen := s.seenOnArrival(s.latency, 1e-4)
	if gap := slices.IndexFunc(s.used[5:], func(i int32) bool { return seen[i] != 4 }); gap >= 0 {
		t.Errorf("a measured request at %.3f s misses its neighbours", s.info[s.used[5+gap]].at)
	}
	if last := s.info[len(s.info)-1].at; len(s.used) < maxKept/4 || last < 2500 {
		t.Errorf("%d requests are measured, up to %.0f s", len(s.used), last)
	}
}

func TestPodSearchEndsWhenEverySizeFits(t *testing.T) {
	s := replayedSample(queue.System{Workers: 10, Service: queue.Service(1, 1)}, 1500, 1)
	s.latency = queue.System{Workers: 1000, Service: queue.Service(1, 1)}.Replay(s.sent, 2)
	f := newPodFitter(newJudge(s, 1), shedding{})
	for _, l := range f.explore(f.exponentialStart(), Options{}) {
		if l.workers > maxPods {
			t.Fatalf("tried pods of %d workers", l.workers)
		}
	}
}

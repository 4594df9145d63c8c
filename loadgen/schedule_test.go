package loadgen

import (
	"math"
	"runtime"
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/results"
)

const gapCount = 100_000

func gapsOf(s *schedule) []float64 {
	gaps := make([]float64, gapCount)
	var last time.Duration
	for i := range gaps {
		_, at := s.advance(1)
		gaps[i], last = (at - last).Seconds(), at
	}
	return gaps
}

func TestGapsAreExponentialAndIndependent(t *testing.T) {
	const n, rate = gapCount, 250
	gaps := gapsOf(newSchedule(7, 0, results.Stage{Rate: rate}))
	others := map[string][]float64{
		"the next gap":  append(gaps[1:n:n], gaps[0]),
		"another seed":  gapsOf(newSchedule(8, 0, results.Stage{Rate: rate})),
		"another shard": gapsOf(newSchedule(7, 1, results.Stage{Rate: rate})),
		"another stage": gapsOf(newSchedule(7, 0, results.Stage{Index: 1, Rate: rate})),
	}
	for name, other := range others {
		if r := stat.Correlation(gaps, other, nil); math.Abs(r) > 3/math.Sqrt(n) {
			t.Errorf("correlation with %s is %.4f", name, r)
		}
	}

	// Kolmogorov and Smirnov's statistic, against its critical value at 1%.
	slices.Sort(gaps)
	var distance float64
	for i, gap := range gaps {
		distance = max(distance, math.Abs(-math.Expm1(-rate*gap)-float64(i)/n))
	}
	if distance > 1.63/math.Sqrt(n) {
		t.Errorf("the gaps are %.4f from exponential", distance)
	}
}

func TestStridesSeeTheSameArrivals(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		seed, rate := rapid.Uint64().Draw(t, "seed"), rapid.Float64Range(1e-300, MaxRate).Draw(t, "rate")
		stride := rapid.IntRange(1, maxLanes).Draw(t, "stride")
		single, strided := newSchedule(seed, 0, results.Stage{Rate: rate}), newSchedule(seed, 0, results.Stage{Rate: rate})
		for range 5 {
			for range stride - 1 {
				single.advance(1)
			}
			wantNumber, wantAt := single.advance(1)
			if number, at := strided.advance(stride); number != wantNumber || at != wantAt || at < 0 {
				t.Fatalf("arrival %d at %v, want %d at %v", number, at, wantNumber, wantAt)
			}
		}
	})
}

// loadInto compares the records with a schedule drawn on one core.
func TestScheduleIsTheSameOnAnyNumberOfCores(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(0))
	cfg := Config{Requests: get(serve(t, answer).URL), Seed: 3, MaxInFlight: 2}
	for _, cores := range []int{1, 3, 4} {
		runtime.GOMAXPROCS(cores)
		if m := load(t, cfg, 4*ratePerLane, 20*ms); len(m.records) < 500 {
			t.Errorf("%d records on %d cores", len(m.records), cores)
		}
	}
	if m := loadUntil(t, cfg, 2*ratePerLane, func(Progress) bool { return true }); m.stages[0].Duration == time.Minute {
		t.Error("the stage was not ended early")
	}
}

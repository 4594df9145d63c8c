package ingest

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func near(got, want []float64, tolerance float64) bool {
	return slices.EqualFunc(got, want, func(a, b float64) bool { return math.Abs(a/b-1) < tolerance })
}

func TestSteadyPoissonIsNeverSplit(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for trial := range 600 {
		rate := []float64{0.5, 5, 50, 500}[trial%4]
		width := []time.Duration{10 * ms, time.Second}[trial/4%2]
		var counts []int
		for at := 0.0; at < 120; at += random.ExpFloat64() / rate {
			for len(counts) <= int(at/width.Seconds()) {
				counts = append(counts, 0)
			}
			counts[len(counts)-1]++
		}
		if cuts := splitByRate(counts, width, false); len(cuts) > 0 {
			t.Errorf("trial %d at %g/s: cut at %v", trial, rate, cuts)
		}
	}
}

func TestSplitFindsTheRates(t *testing.T) {
	for seed, rates := range [][]float64{{60, 110, 150, 190}, {150, 50, 150}, {100, 0, 100}, {20, 20, 20, 60, 20, 20}, {100}} {
		records := poisson(uint64(seed), 25*time.Second, rates...)
		want := slices.DeleteFunc(slices.Compact(slices.Clone(rates)), func(rate float64) bool { return rate == 0 })
		for name, file := range map[string]string{
			"precise": tabulate("start", records, startOf),
			"whole seconds": tabulate("end", records,
				func(r results.Record) time.Duration { return (r.Finished + 400*ms).Truncate(time.Second) }),
		} {
			if got := mustText(t, file, Options{}).rates(); !near(got, want, 0.12) {
				t.Errorf("%s: got rates %.0f, want %v", name, got, want)
			}
		}
		if c := mustText(t, tabulate("start", records, startOf), Options{OneStage: true}); len(c.stages) != 1 {
			t.Errorf("%v: %d stages, though one was asked for", rates, len(c.stages))
		}
	}
}

func TestAStragglerDoesNotDiluteTheRate(t *testing.T) {
	records := append(poisson(1, 20*time.Second, 100), results.Record{Sent: -time.Hour, Scheduled: -time.Hour,
		Finished: ms - time.Hour})
	if got := mustText(t, tabulate("start", records, startOf), Options{}).rates(); !near(got, []float64{1, 100}, 0.1) {
		t.Errorf("got rates %.0f", got)
	}
}

func TestStartsAreToldFromEnds(t *testing.T) {
	for seed := range uint64(5) {
		records := poisson(seed, 25*time.Second, 170)
		starts, ends := mustText(t, tabulate("time", records, startOf), Options{}),
			mustText(t, tabulate("time", records, endOf), Options{})
		if starts.codes() != "" || ends.codes() != "end-stamps" || starts.describe() != ends.describe() {
			t.Errorf("seed %d: events %q for starts and %q for ends", seed, starts.codes(), ends.codes())
		}
		idle := tabulate("time", poisson(seed, 100*time.Second, 10), endOf)
		if c := mustText(t, idle, Options{}); c.codes() != "stamp-unknown" {
			t.Errorf("seed %d: events %q without queueing", seed, c.codes())
		}
		if c := mustText(t, idle, Options{Stamp: StampEnd}); c.codes() != "" {
			t.Errorf("seed %d: events %q though told", seed, c.codes())
		}
	}
}

// callers simulates a closed loop. Each record's Status is its caller.
func callers(count int, latency time.Duration, pause func() time.Duration, random *rand.Rand) []results.Record {
	var records []results.Record
	for caller := range count {
		for at := time.Duration(random.Int64N(int64(latency + pause()))); len(records) < (caller+1)*4000/count; {
			end := at + latency/2 + time.Duration(random.ExpFloat64()*float64(latency/2))
			records = append(records, results.Record{Scheduled: at, Sent: at, Finished: end, Status: caller})
			at = end + pause() + time.Duration(random.Int64N(100_000))
		}
	}
	return byStart(records)
}

// batched delays every event to the next wake-up of a process short of CPU.
func batched(records []results.Record, period time.Duration) []results.Record {
	for i, r := range records {
		r.Sent, r.Finished = r.Sent.Truncate(period)+period, r.Finished.Truncate(period)+period
		r.Scheduled = r.Sent
		records[i] = r
	}
	return records
}

func TestClosedLoopIsDetected(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	fixed := func(d time.Duration) func() time.Duration { return func() time.Duration { return d } }
	paced := func(gap, latency, jitter time.Duration) (records []results.Record) {
		for i := range 4000 {
			at := time.Duration(i)*gap + time.Duration(random.Int64N(50_000))
			records = append(records, results.Record{Scheduled: at, Sent: at,
				Finished: at + latency + time.Duration(random.Int64N(int64(jitter)))})
		}
		return records
	}
	for name, test := range map[string]struct {
		records []results.Record
		closed  bool
	}{
		"one caller":                    {callers(1, 20*ms, fixed(0), random), true},
		"50 callers":                    {callers(50, 6*ms, fixed(0), random), true},
		"100 callers who pause":         {callers(100, 50*ms, fixed(time.Second), random), true},
		"50 callers, on a busy machine": {batched(callers(50, 6*ms, fixed(0), random), 2*ms), true},
		"Poisson, on a busy machine":    {batched(poisson(4, 25*time.Second, 150), 8*ms), false},
		"Poisson, idle":                 {poisson(1, 200*time.Second, 20), false},
		"Poisson, busy":                 {poisson(2, 25*time.Second, 190), false},
		"Poisson, overloaded":           {poisson(3, 15*time.Second, 300), false},
		"paced":                         {paced(10*ms, 15*ms, 20*ms), false},
		"paced, steady service":         {paced(10*ms, 20*ms, ms/10), false},
		"paced, fast":                   {paced(ms/5, ms/2, ms/10), false},
	} {
		for _, step := range []time.Duration{time.Microsecond, ms} {
			file := tabulate("start", test.records, func(r results.Record) time.Duration { return r.Sent.Truncate(step) })
			if got := mustText(t, file, Options{}).header.Caveats.ClosedLoop; got != test.closed {
				t.Errorf("%s, times to %v: closed loop is %v", name, step, got)
			}
		}
	}
}

func TestJMeterThreadsShowTheLoop(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 3))
	records := callers(20, 50*ms, func() time.Duration { return time.Duration(random.Int64N(int64(time.Second))) }, random)
	for _, reused := range []bool{true, false} {
		var file strings.Builder
		file.WriteString("timeStamp,elapsed,threadName,success\n")
		for i, r := range records {
			if reused {
				i = r.Status
			}
			fmt.Fprintf(&file, "%d,%d,Group 1-%d,true\n", epoch.Add(r.Sent).UnixMilli(), r.Latency().Milliseconds(), i)
		}
		if got := mustText(t, file.String(), Options{}).header.Caveats.ClosedLoop; got != reused {
			t.Errorf("threads reused %v: closed loop is %v", reused, got)
		}
	}
}

func TestNewestFirstIsPlayedInOrder(t *testing.T) {
	records := poisson(1, 1000*time.Second, 150)
	slices.Reverse(records)
	c := mustText(t, tabulate("start", records, startOf), Options{})
	if len(records) < 2*sortedChunk || len(c.records) != len(records) || !slices.IsSortedFunc(c.records, byFinish) {
		t.Errorf("got %d of %d records, or not in order", len(c.records), len(records))
	}
}

func byFinish(a, b results.Record) int { return int(min(max(a.Finished-b.Finished, -1), 1)) }

package loadgen_test

import (
	"math"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/sim/sweepsim"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

const ms = time.Millisecond

func simulated(service sim.Service) sweepsim.Service {
	return sweepsim.Service{Sweep: sim.Sweep{Service: service, Timeout: 30 * time.Second, Seed: 1}}
}

// saturateAfter runs one gentle stage and then the saturation stages.
func saturateAfter(t *testing.T, service sweepsim.Service, maxRate float64) (*measure.Summary, sweepOutcome) {
	t.Helper()
	planner, err := loadgen.Fixed([]float64{5}, 0, 4*time.Second)
	if err == nil {
		planner, err = loadgen.Saturate(planner, maxRate)
	}
	if err != nil {
		t.Fatal(err)
	}
	var recorder measure.Recorder
	stages, err := sweepsim.Run(planner, service, &recorder)
	if err != nil {
		t.Fatal(err)
	}
	return recorder.Summary(), sweepOutcome{stages: stages}
}

func TestSaturationMeasuresCapacity(t *testing.T) {
	worker := func(size int, work sim.Time) sim.Step { return sim.Hold(&sim.Pool{Size: size}, sim.Call(work)) }
	onPods := func(step sim.Step, pods ...float64) sim.Service {
		service := sim.Serve(step)
		service.Pods = pods
		return service
	}
	for name, c := range map[string]struct {
		service  sim.Service
		capacity float64
	}{
		"one queue": {sim.Serve(worker(4, sim.Exponential(20*ms))), 4 / 0.020},
		"a cache over a pool": {sim.Serve(sim.Call(sim.Constant(ms)),
			sim.Sometimes(0.25, worker(4, sim.Constant(20*ms)))), 4 / 0.020 / 0.25},
		"lone workers by lot":   {onPods(worker(1, sim.Exponential(20*ms)), slices.Repeat([]float64{1}, 20)...), 20 / 0.020},
		"one pod 50% slower":    {onPods(worker(4, sim.Constant(20*ms)), 1.5, 1, 1), 3 * 4 / 0.030},
		"waves on a shared CPU": {sim.Serve(sim.Compute(&sim.CPU{Cores: 2, TimeSliced: true}, sim.Constant(13*ms))), 2 / 0.013},
	} {
		summary, o := saturateAfter(t, simulated(c.service), 0)
		r := summary.Saturation
		if r.LowerBound() || math.Abs(r.Throughput.Value/c.capacity-1) > 0.05 || r.Throughput.Low > c.capacity ||
			r.Throughput.High < c.capacity {
			t.Errorf("%s: %+v, want %.0f\n%v", name, r, c.capacity, o)
		}
		if summary.Total.Sent != int64(o.stages[0].Sent) || len(summary.Warnings) > 0 {
			t.Errorf("%s: the total has %d requests, and the one stage at a rate %d; warnings: %v",
				name, summary.Total.Sent, o.stages[0].Sent, summary.Warnings)
		}
	}
}

func TestSaturationFindsThePeakOfAServiceThatThrashes(t *testing.T) {
	service := simulated(sim.Serve(sim.Hold(&sim.Pool{Size: 8}, sim.Call(sim.Constant(20*ms)))))
	service.Alter = func(stage results.Stage, records []results.Record) {
		slowdown := max(float64(stage.InFlight)/10, 1)
		stretch := func(at time.Duration) time.Duration {
			return stage.Start + time.Duration(slowdown*float64(at-stage.Start))
		}
		for i, r := range records {
			records[i].Scheduled, records[i].Sent, records[i].Finished = stretch(r.Sent), stretch(r.Sent), stretch(r.Finished)
		}
	}
	summary, o := saturateAfter(t, service, 0)
	if r := summary.Saturation; r.LowerBound() || math.Abs(r.Throughput.Value/400-1) > 0.05 {
		t.Errorf("%+v, want 400\n%v", r, o)
	}
}

// rejectPast refuses what a rate limiter would: all but so many requests in each tenth of a second.
func rejectPast(rate int) func(results.Stage, []results.Record) {
	return func(_ results.Stage, records []results.Record) {
		admitted := map[time.Duration]int{}
		for i, r := range records {
			if admitted[r.Sent/(100*ms)]++; admitted[r.Sent/(100*ms)] > rate/10 {
				records[i].Outcome, records[i].Status = results.BadStatus, http.StatusTooManyRequests
			}
		}
	}
}

func TestSaturationThatIsCutShortGivesALowerBound(t *testing.T) {
	const capacity = 64 / 0.02
	plain := exponentialPool(64, 0.02)
	limited, crowded, impatient := plain, plain, plain
	limited.Alter, crowded.MaxInFlight, impatient.Timeout = rejectPast(500), 20, 60*ms
	for _, c := range []struct {
		service       sweepsim.Service
		maxRate, most float64
		want          saturation.Limit
	}{
		{limited, 0, 500, saturation.Errors},
		{impatient, 0, capacity, saturation.Errors},
		{plain, 700, 701, saturation.MaxRate},
		{crowded, 0, 1.05 * 20 / 0.02, saturation.MaxInFlight},
	} {
		summary, o := saturateAfter(t, c.service, c.maxRate)
		r, last := summary.Saturation, o.stages[len(o.stages)-1]
		if r.Limit != c.want || r.Throughput.Value > c.most || !math.IsInf(r.Throughput.High, 1) {
			t.Errorf("%+v, want at most %g because of %s\n%v", r, c.most, c.want, o)
		}
		if c.want == saturation.Errors && last.Stage.Duration > time.Second || c.want == saturation.MaxInFlight &&
			last.MostInFlight != 20 {
			t.Errorf("%s: it went on\n%v", c.want, o)
		}
	}
}

func TestSaturationOutlastsAnOccasionalError(t *testing.T) {
	service := exponentialPool(8, 0.02)
	service.Alter = func(_ results.Stage, records []results.Record) {
		for i := 100; i < len(records); i += 200 {
			records[i].Outcome, records[i].Status = results.BadStatus, http.StatusInternalServerError
		}
	}
	if summary, o := saturateAfter(t, service, 0); summary.Saturation.LowerBound() {
		t.Errorf("%+v\n%v", summary.Saturation, o)
	}
}

func TestMeasuredCapacityPlacesTheStagesWhateverTheGaugeSays(t *testing.T) {
	sweep := loadgen.Sweep{Gauge: stuckGauge{5000, 0.01}, MaxRate: 1e4, Budget: 5 * time.Minute, Saturate: true}
	o := simulateSweep(t, sweep, exponentialPool(8, 0.02))
	near := func(rate, want float64) bool { return math.Abs(rate/want-1) < 0.05 }
	last := o.stages[len(o.stages)-1]
	if !slices.EqualFunc(o.measured(), []float64{200, 280, 340}, near) || o.secondsAbove(400) > 0 || o.warning != "" ||
		last.Stage.Start+last.Elapsed > 90*time.Second {
		t.Error(o)
	}
}

func TestSweepOfASmallServiceTakesUnder90Seconds(t *testing.T) {
	sweep := loadgen.Sweep{Gauge: silentGauge, MaxRate: 1000, Budget: 5 * time.Minute, Saturate: true}
	for _, service := range []sweepsim.Service{exponentialPool(1, 0.02), exponentialPool(8, 0.1)} {
		for service.Seed = range uint64(5) {
			o := simulateSweep(t, sweep, service)
			if last := o.stages[len(o.stages)-1]; last.Stage.Start+last.Elapsed >= 90*time.Second {
				t.Error(o)
			}
		}
	}
}

func TestSweepGoesOnWhenSaturationIsCutShort(t *testing.T) {
	sweep := loadgen.Sweep{Gauge: silentGauge, MaxRate: 300, Budget: 5 * time.Minute, Saturate: true}
	service := exponentialPool(64, 0.02)
	if o := simulateSweep(t, sweep, service); slices.Max(o.measured()) != 300 || o.warning != "sweep-max-rate" {
		t.Error(o)
	}
	sweep.MaxRate, service.Alter = 1e4, rejectPast(500)
	if o := simulateSweep(t, sweep, service); slices.Max(o.measured()) > 500 || slices.Max(o.measured()) < 250 ||
		o.warning != "sweep-backed-off" {
		t.Error(o)
	}
}

// Probes that began again from one request a second used up the budget before they neared the capacity.
func TestProbesGoOnFromWhatASlowServiceServed(t *testing.T) {
	const workers = 64
	unfinished := 0
	for seed := range uint64(6) {
		service := simulated(sim.Serve(sim.Hold(&sim.Pool{Size: workers}, sim.Call(sim.Exponential(time.Second)))))
		service.Seed = seed
		o := simulateSweep(t, loadgen.Sweep{Gauge: silentGauge, MaxRate: 1000, Budget: 5 * time.Minute, Saturate: true}, service)
		if o.stages[len(o.stages)-4].Stage.InFlight == 0 {
			unfinished++ // probes came between saturation and the three measured stages
		}
		if o.secondsAbove(0.75*workers) == 0 {
			t.Errorf("seed %d: no stage came near the capacity of %d req/s:\n%v", seed, workers, o)
		}
	}
	if unfinished == 0 {
		t.Error("saturation measured the capacity every time, so the probes were not tested")
	}
}

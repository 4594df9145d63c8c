package fit_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

// fitService sends Poisson stages at the given loads to one service. If saturated is set, that service then gets a
// saturation stage.
func fitService(t *testing.T, service sim.Service, saturated *sim.Service, loads ...float64) *fit.Result {
	t.Helper()
	var trace fit.Trace
	var now time.Duration
	sweep := sim.Sweep{Service: service, Seed: 1}
	err := trace.Begin(sweep.Header())
	for i, rate := range service.Loads(loads...) {
		stage := results.Stage{Index: i, Rate: rate, Start: now, Warmup: time.Second, Duration: time.Duration(3000 / rate * 1e9)}
		if err == nil {
			now, err = sim.WriteStage(&trace, stage, sweep.Records(stage))
		}
	}
	for i, inFlight := range []int{100, 400} {
		stage := results.Stage{Index: len(loads) + i, Start: now, Duration: time.Minute, Probe: true, InFlight: inFlight}
		if saturated != nil && err == nil {
			sweep.Service = *saturated
			now, err = sim.WriteStage(&trace, stage, sweep.Closed(stage, inFlight, 0))
		}
	}
	if err != nil || trace.End(results.Ending{At: now, Reason: results.Completed}) != nil {
		t.Fatal(err)
	}
	return trace.Fit(fit.Options{})
}

func TestServicesAsPeopleBuildThem(t *testing.T) {
	for _, c := range sim.Named() {
		t.Run(c.Kind, func(t *testing.T) {
			t.Parallel()
			result := fitService(t, c.Service, nil, 0.3, 0.5, 0.7, 0.85)
			q, d := result.Queue, result.Diagnosis
			if truth := c.Capacity(); !(math.Abs(q.Capacity.Value/truth-1) < 0.1) || q.Capacity.Low > truth ||
				q.Capacity.High < truth {
				t.Errorf("the capacity is %+v, want %v", q.Capacity, truth)
			}
			if q.MinServers > c.Workers() || q.MaxServers < c.Workers() {
				t.Errorf("the workers are %d to %d, want %d among them", q.MinServers, q.MaxServers, c.Workers())
			}
			if string(d.Cause) != c.Cause || d.Possible[0] != d.Cause || result.Model == nil || q.Measured {
				t.Errorf("the diagnosis is %+v, want %s with a model and an inferred capacity", d, c.Cause)
			}
			if len(d.Possible) > 1 && !strings.Contains(d.Advice, "resize nothing") {
				t.Errorf("with %v possible, the advice is %q", d.Possible, d.Advice)
			}
		})
	}
}

func TestTheEndpointThatQueuesIsNamed(t *testing.T) {
	t.Parallel()
	call := sim.Call(sim.Exponential(20 * time.Millisecond))
	service := sim.Service{Endpoints: []sim.Endpoint{
		{Name: "GET /items", Weight: 2, Steps: []sim.Step{call}},
		{Name: "POST /orders", Weight: 1, Steps: []sim.Step{sim.Hold(&sim.Pool{Size: 2}, call)}},
	}}
	result := fitService(t, service, nil, 0.3, 0.6, 0.85)
	if d := result.Diagnosis; d.Cause != fit.InnerBottleneck || !strings.Contains(d.Evidence, "POST /orders") ||
		strings.Contains(d.Evidence, "GET /items") {
		t.Errorf("the diagnosis is %+v", d)
	}
	if q := result.Queue; q.Servers != 2 || math.Abs(q.Capacity.Value/300-1) > 0.05 ||
		math.Abs(2*q.Mu.Value/q.Capacity.Value-1) > 1e-9 {
		t.Errorf("the queue is %+v, want 2 workers, and cμ = 300", q)
	}
}

func TestNoModelContradictsTheMeasuredCapacity(t *testing.T) {
	t.Parallel()
	workers := func(mean time.Duration) sim.Service {
		return sim.Serve(sim.Hold(&sim.Pool{Size: 4}, sim.Call(sim.Exponential(mean))))
	}
	service := workers(20 * time.Millisecond)
	for name, c := range map[string]struct {
		saturated sim.Service
		loads     []float64
	}{
		"as the stages imply":     {service, []float64{0.3, 0.7}},
		"slower when saturated":   {workers(23 * time.Millisecond), []float64{0.3, 0.7}},
		"with stages of no queue": {service, []float64{0.02}},
	} {
		result := fitService(t, service, &c.saturated, c.loads...)
		q, truth := result.Queue, c.saturated.Capacity()
		if !q.Measured || math.Abs(q.Capacity.Value/truth-1) > 0.03 {
			t.Errorf("%s: the queue is %+v, want a measured capacity of %v", name, q, truth)
		}
		if result.Model != nil && math.Abs(result.Model.System.Capacity()/truth-1) > 0.03 {
			t.Errorf("%s: the model's capacity is %v, want %v", name, result.Model.System.Capacity(), truth)
		}
		if result.Doubt != nil && slices.Max(result.Doubt.Rates) > truth {
			t.Errorf("%s: it advises %v, past the capacity of %v", name, result.Doubt.Rates, truth)
		}
	}
}

// Latency that follows the rate, and not the requests in flight, fits no queue.
func TestRisingLatencyIsNeverCalledNoQueue(t *testing.T) {
	t.Parallel()
	sweep := synth.Sweep{System: queue.System{Workers: 500, Service: queue.Service(0.02, 1)}, Rates: []float64{50, 100, 200},
		Requests: 300, Seed: 1, Alter: func(stage results.Stage, records []results.Record) {
			for i := range records {
				if stage.Index == 2 && i%10 == 0 {
					records[i].Finished += 200 * time.Millisecond
				}
			}
		}}
	var trace fit.Trace
	if err := sweep.Write(&trace); err != nil {
		t.Fatal(err)
	}
	result := trace.Fit(fit.Options{})
	if d := result.Doubt; d == nil || strings.Contains(d.Reason, "did not queue") || slices.Max(d.Rates) > 220 {
		t.Errorf("the doubt is %+v, with %+v", d, result.Diagnosis)
	}
	if low := result.Queue.Capacity.Low; low > 120 {
		t.Errorf("the capacity is said to be at least %v, though p95 had doubled at 200", low)
	}
}

// Both are in step with a quota's period.
func TestPausesOnARoundPeriodAreNotThrottling(t *testing.T) {
	for _, every := range []float64{0.1, 1} {
		t.Run(time.Duration(every*1e9).String(), func(t *testing.T) {
			t.Parallel()
			system := queue.System{Workers: 4, Service: queue.Service(0.005, 1), PauseEvery: every, PauseLength: 0.04}
			var trace fit.Trace
			if err := (synth.Sweep{System: system, Rates: synth.Loads(system, 0.3, 0.6, 0.8), Requests: 3000,
				Seed: 1}).Write(&trace); err != nil {
				t.Fatal(err)
			}
			if d := trace.Fit(fit.Options{}).Diagnosis; d.Cause != fit.Pauses {
				t.Errorf("the diagnosis is %+v", d)
			}
		})
	}
}

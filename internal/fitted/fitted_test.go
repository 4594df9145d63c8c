package fitted

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// example has a capacity of 200 a second, and stages below and above it.
func example() (*measure.Summary, *fit.Result) {
	stage := func(rate float64, failed int64) measure.Stage {
		return measure.Stage{Rate: rate, Group: measure.Group{Counts: measure.Counts{Sent: 100, OK: 100 - failed, Failed: failed}}}
	}
	summary := &measure.Summary{Stages: []measure.Stage{stage(100, 5), stage(300, 40)}, Rejected: 41}
	summary.Total.Counts = measure.Counts{Sent: 200, OK: 155, Failed: 45}
	return summary, &fit.Result{Model: &fit.Model{System: queue.System{Workers: 4, Service: queue.Service(0.02, 1)}}}
}

func TestFailuresLeaveOutWhatLoadCaused(t *testing.T) {
	summary, result := example()
	// The Clopper–Pearson interval for 5 in 100 starts at 0.0164.
	if r := New(summary, result, 0); r.Failures.Value != 0.05 || math.Abs(r.Failures.Low-0.0164) > 1e-4 ||
		r.Warnings[0].Code != "failures" {
		t.Errorf("got %+v", r)
	}
	result.Model.System.Limit = 8
	if r := New(summary, result, 0); r.Failures.Value != 0.02 {
		t.Errorf("with shedding, got %+v", r.Failures)
	}
}

func TestPodsComeFromTheUserThenKubernetesThenHeaders(t *testing.T) {
	summary, result := example()
	expect := func(told, want int) {
		t.Helper()
		if got := New(summary, result, told).Pods; got != want {
			t.Errorf("%d pods, want %d", got, want)
		}
	}
	expect(0, 0)
	summary.Pods = make([]measure.Pod, 1)
	expect(0, 1)
	summary.Header.Caveats.NoSchedule = true // an imported log, whose one address may be a Service's
	expect(0, 0)
	summary.Pods = make([]measure.Pod, 2)
	expect(0, 2)
	summary.Header.Workload = &results.Workload{Pods: 3}
	expect(0, 3)
	expect(4, 4)

	summary.Events = []results.Event{{Kind: results.Scaled, Pods: 5}, {Kind: results.Scaled, Pods: 2}}
	for fitted, want := range map[int]int{1: 5, 2: 2, 3: 3} {
		result.Model.System.Pods = fitted
		expect(0, want)
	}
}

func TestNothingIsForecastFromWorkersThatTheRunContradicts(t *testing.T) {
	summary, result := example()
	result.Warnings = []fit.Warning{{Code: "servers-contradicted"}}
	if r := New(summary, result, 0); r.Model != nil || !strings.Contains(r.Doubt, "--servers") {
		t.Errorf("got %+v", r)
	}
}

func TestDoubts(t *testing.T) {
	summary, result := example()
	summary.Total.Refused = 200
	if r := New(summary, result, 0); r.Model != nil || !strings.Contains(r.Doubt, "redirects") {
		t.Errorf("a login page gave %+v", r)
	}
	summary, _ = example()
	summary.Invalid = text.Warnings{{Code: "incomplete"}}
	r := New(summary, &fit.Result{Doubt: &fit.Doubt{Reason: "Nothing queued.", Rates: []float64{900, 1800},
		Duration: 20 * time.Second}}, 0)
	if !r.Flawed || r.Doubt != "Nothing queued. Run again with --rates 900,1800 --duration 20s" {
		t.Errorf("got %+v", r)
	}
}

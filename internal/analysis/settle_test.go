package analysis

import (
	"bytes"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// metered adds the figures of a process that uses 0.05 cores, and 2 ms for each request.
type metered struct {
	results.Sink
	finished map[time.Duration]float64 // by second
}

func (m metered) Record(r results.Record) error {
	m.finished[r.Finished.Truncate(time.Second)]++
	return m.Sink.Record(r)
}

func (m metered) End(ending results.Ending) error {
	for from := time.Duration(0); from+time.Second < ending.At; from += time.Second {
		check(m.Event(results.Event{At: from + time.Second, Kind: results.Measured, Usage: &results.Usage{
			Source: results.Prometheus, Window: time.Second, Processes: 1, CPU: 0.05 + 0.002*m.finished[from],
		}}))
	}
	return m.Sink.End(ending)
}

func TestOwnFiguresAreSavedAndReported(t *testing.T) {
	var file bytes.Buffer
	check(sweep(1, 2000, 80, 160).Write(metered{results.NewWriter(&file), map[time.Duration]float64{}}))
	a := New(Options{})
	check(results.Read(&file, a))
	r := a.Report()
	// The capacity is 200 req/s.
	if in := r.Resources; math.Abs(float64(in.CPUPerRequest)-2) > 0.01 ||
		math.Abs(float64(in.CoresAtCapacity)-0.45) > 0.04 || len(r.Events) > 0 {
		t.Errorf("got %+v, and events %v", in, r.Events)
	}

	base := verdict.Run{Name: "base", Summary: r.Summary, Fit: r.Result, CPU: r.CPU()}
	costlier := base
	costlier.CPU = &resources.CPU{Source: results.Prometheus, PerRequest: stat.Interval{Value: 0.003, Low: 0.0029, High: 0.0031}}
	c := verdict.Compare([]verdict.Run{base}, []verdict.Run{costlier}, 0.05).Candidates[0]
	if c.Verdict == verdict.Fail || !strings.Contains(strings.Join(c.Changes, " "), "CPU per request rose from 2 ms to 3 ms") {
		t.Errorf("the verdict is %v, and the changes %q", c.Verdict, c.Changes)
	}
}

func TestOwnFiguresSettleTheCause(t *testing.T) {
	r := analyzerOf(sweep(1, 1000, 80, 160), results.Completed).Report()
	uses := func(source results.Source, cores, of float64) *resources.CPU {
		each := cores / r.Capacity().Value
		return &resources.CPU{Source: source, PerRequest: stat.Interval{Value: each, Low: 0.95 * each,
			High: 1.05 * each}, Cores: of, Pods: 1}
	}
	const api, own, inner, throttling = results.MetricsAPI, results.Prometheus, Name(fit.InnerBottleneck), Name(fit.Throttling)
	db := resources.Part{Name: "db", Lightest: 0.01, Heaviest: 0.05}
	for _, test := range []struct {
		Resources
		limit    Name
		possible []Name
		advice   string
	}{
		{Resources{CPU: uses(own, 3.8, 4)}, limitCPU, []Name{inner, throttling}, "more cores"},
		{Resources{CPU: uses(own, 1.05, 0)}, limitOneCore, []Name{inner, throttling}, "more processes"},
		{Resources{CPU: uses(own, 0.2, 4)}, limitNotCPU, []Name{inner, throttling}, "a pool, a lock"},
		{Resources{CPU: uses(own, 2, 8)}, "", []Name{inner, throttling}, "resize nothing"},
		{Resources{CPU: uses(api, 0.3, 0.5)}, "", []Name{inner, throttling}, "resize nothing"},
		{Resources{CPU: uses(api, 0.39, 0.4)}, limitQuota, []Name{throttling, inner}, "CPU limit"},
		{Resources{Throttling: &resources.Throttling{Heaviest: 0.4, WithLoad: true}, Throttled: 0.4}, limitQuota,
			[]Name{throttling, inner}, "CPU limit"},
		{Resources{CPU: uses(api, 0.1, 2), Throttling: &resources.Throttling{}}, limitNotCPU, []Name{inner}, "a pool, a lock"},
		{Resources{Timings: &resources.Timings{Growing: &db}, GrowingPart: "db"}, "", []Name{inner, throttling},
			`what "db" waits for`},
	} {
		in := test.Resources
		if in.Throttling == nil {
			in.Throttled = stat.Unknown()
		}
		if in.CPU != nil {
			in.CoresAvailable = positive(in.CPU.Cores)
		}
		r.Resources = &in
		r.Result.Diagnosis.Advice = "Add --metrics URL, or a Server-Timing header."
		r.Diagnosis = Diagnosis{Cause: inner, Possible: []Name{inner, throttling}, Advice: r.Result.Diagnosis.Advice}
		r.settle()
		d := r.Diagnosis
		redundant := in.CPU != nil && strings.Contains(d.Advice, "--metrics") || in.Timings != nil &&
			strings.Contains(d.Advice, "Server-Timing")
		if in.Limit != test.limit || d.Cause != test.possible[0] || !slices.Equal(d.Possible, test.possible) ||
			!strings.Contains(d.Advice, test.advice) || redundant {
			t.Errorf("want %q, %v and %q; got %q and %+v", test.limit, test.possible, test.advice, in.Limit, d)
		}
	}
}

package fit_test

import (
	"math"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

const serviceTime = 0.02

var (
	exponential = queue.Service(serviceTime, 1)
	constant    = queue.Service(serviceTime, 0)
	mm4         = queue.System{Workers: 4, Service: exponential}
)

func sweepOf(system queue.System, loads ...float64) synth.Sweep {
	if loads == nil {
		loads = []float64{0.3, 0.6, 0.85}
	}
	return synth.Sweep{System: system, Rates: synth.Loads(system, loads...), Requests: 4000, Seed: 2}
}

func traceOf(t testing.TB, sweep synth.Sweep) *fit.Trace {
	t.Helper()
	var trace fit.Trace
	must(t, sweep.Write(&trace))
	return &trace
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got/want-1) <= tolerance) {
		t.Errorf("%s = %.4g, want %.4g within %g%%", what, got, want, 100*tolerance)
	}
}

func warned(r *fit.Result, code string) bool {
	return slices.ContainsFunc(r.Warnings, func(w fit.Warning) bool { return w.Code == code })
}

func TestNamesTheCauseAndRecoversTheQueue(t *testing.T) {
	type system = queue.System
	for _, c := range []struct {
		system          system
		cause           fit.Cause
		model, evidence string
	}{
		{mm4, fit.None, "M/M/4", "within the range"},
		{system{Workers: 4, Service: exponential, Delay: 0.03}, fit.None, "M/M/4", ""},
		{system{Workers: 4, Service: exponential, Delay: 0.03, Jitter: 0.002}, fit.None, "M/M/4", ""},
		{system{Workers: 16, Service: constant, Delay: 0.03}, fit.ServiceRegular, "M/G/16", "more regular"},
		{system{Workers: 3, Service: queue.Service(serviceTime, 3)}, fit.ServiceVariable, "M/G/3", "vary more"},
		{system{Pods: 3, Workers: 2, Service: exponential}, fit.SeparateQueues, "3 × M/M/2, random", "3 pods of 2 workers"},
		{system{Workers: 4, Service: exponential, Limit: 7}, fit.LoadShedding, "M/M/4/7", "whenever 7 are in flight"},
		{system{Workers: 1, Service: exponential, Limit: 1}, fit.LoadShedding, "M/M/1/1", "whenever 1"},
		{system{Workers: 2, Service: exponential, RateLimit: 70, Burst: 3}, fit.LoadShedding,
			"M/M/2 behind a rate limiter", "a rate limiter, not a full queue"},
		{system{Workers: 8, Service: constant, Slowdown: queue.USL{Sigma: 0.1}.Slowdown}, fit.Contention,
			"M/G/8 with contention", "slows as more"},
		{system{Workers: 2, Service: constant, Sharing: true}, fit.Contention, "M/G/2, processor sharing", "c counts processors"},
		{system{Workers: 1, Service: constant, Unordered: true}, fit.Contention, "M/G/1, in any order", "c counts processors"},
		{system{Workers: 4, Service: exponential, PauseEvery: 2, PauseLength: 0.2}, fit.Pauses, "M/M/4 with pauses", "Every 2"},
	} {
		t.Run(c.model, func(t *testing.T) {
			r := traceOf(t, sweepOf(c.system)).Fit(fit.Options{})
			if r.Diagnosis.Cause != c.cause || r.Model == nil || r.Model.Name != c.model ||
				!strings.Contains(r.Diagnosis.Evidence, c.evidence) {
				t.Fatalf("diagnosis %+v and model %+v, want %s by %s", r.Diagnosis, r.Model, c.cause, c.model)
			}
			if want := max(c.system.Pods, 1) * c.system.Workers; r.Queue.Servers != want || len(r.Changes) > 0 {
				t.Errorf("c = %d and changes %v, want %d and none", r.Queue.Servers, r.Changes, want)
			}
			near(t, "μ", r.Queue.Mu.Value, 1/serviceTime, 0.05)
			near(t, "capacity", r.Queue.Capacity.Value, c.system.Capacity(), 0.05)
			if c.system.Delay > 0 {
				near(t, "delay", r.Queue.Delay.Value, c.system.Delay+2*c.system.Jitter, 0.05)
			}
		})
	}
}

func TestDepartureHasADirection(t *testing.T) {
	if d := traceOf(t, sweepOf(mm4)).Fit(fit.Options{}).Departure; d != nil {
		t.Errorf("M/M/4 departs from itself: %+v", d)
	}
	if d := traceOf(t, sweepOf(queue.System{Workers: 4, Service: constant})).Fit(fit.Options{}).Departure; d == nil ||
		d.Above || d.Rate != 60 {
		t.Errorf("constant service: departure %+v, want below at 60", d)
	}
}

func TestOverloadHasNoModelP95(t *testing.T) {
	r := traceOf(t, sweepOf(mm4, 0.4, 0.7, 1.3)).Fit(fit.Options{})
	if top := r.Stages[2]; r.Diagnosis.Cause != fit.Overload || !top.Departs || !math.IsNaN(top.MMC.Value) || !r.Departure.Above {
		t.Errorf("cause %q, top stage %+v", r.Diagnosis.Cause, top)
	}
	near(t, "capacity", r.Queue.Capacity.Value, 200, 0.03)
}

func TestCannotTellWithoutQueueing(t *testing.T) {
	for _, service := range []queue.Distribution{exponential, constant} {
		r := traceOf(t, sweepOf(queue.System{Workers: 64, Service: service}, 0.1, 0.2)).Fit(fit.Options{})
		q := r.Queue
		if r.Doubt == nil || r.Model != nil || r.Diagnosis.Cause != "" || q.Servers != 0 || q.MinServers > 64 ||
			!math.IsNaN(q.Capacity.Value) {
			t.Fatalf("queue %+v, doubt %+v, cause %q", q, r.Doubt, r.Diagnosis.Cause)
		}
		if r.Doubt.Rates[0] <= 640 {
			t.Errorf("advises %v, no more than was run", r.Doubt.Rates)
		}
	}
}

func TestCannotTellFromTooFewRequests(t *testing.T) {
	sweep := sweepOf(mm4, 0.8)
	sweep.Requests = 60
	r := traceOf(t, sweep).Fit(fit.Options{})
	if r.Doubt == nil || r.Departure != nil || r.Model != nil || r.Doubt.Duration.Seconds()*160 < 2000 {
		t.Errorf("doubt %+v, departure %+v", r.Doubt, r.Departure)
	}
	if r := new(fit.Trace).Fit(fit.Options{}); r.Doubt == nil {
		t.Error("an empty trace raises no doubt")
	}
}

func TestDeclinesTracesThatHideTheQueue(t *testing.T) {
	for reason, caveats := range map[string]results.Caveats{
		"sampled": {Sampled: true}, "closed-loop": {ClosedLoop: true}, "too coarse": {TimeStep: time.Second},
	} {
		trace := traceOf(t, sweepOf(mm4))
		must(t, trace.Begin(results.Header{Caveats: caveats}))
		if r := trace.Fit(fit.Options{}); r.Doubt == nil || !strings.Contains(r.Doubt.Reason, reason) || r.Queue.Servers != 0 {
			t.Errorf("%s: doubt %+v, c = %d", reason, r.Doubt, r.Queue.Servers)
		}
	}
}

func TestPinnedServers(t *testing.T) {
	light := traceOf(t, sweepOf(queue.System{Workers: 64, Service: exponential}, 0.1, 0.2)).Fit(fit.Options{Servers: 64})
	near(t, "capacity with c given and no queueing", light.Queue.Capacity.Value, 3200, 0.04)
	wrong := traceOf(t, sweepOf(mm4)).Fit(fit.Options{Servers: 9})
	if !warned(wrong, "servers-contradicted") || wrong.Diagnosis.Cause != fit.Unexplained || wrong.Model != nil {
		t.Errorf("c = 9 for M/M/4 gives warnings %v", wrong.Warnings)
	}
}

func TestFastErrorsAreNotService(t *testing.T) {
	for _, status := range []int{http.StatusInternalServerError, http.StatusServiceUnavailable} {
		sweep := sweepOf(mm4)
		var trace fit.Trace
		var now time.Duration
		for i, rate := range sweep.Rates {
			stage := results.Stage{Index: i, Start: now, Duration: time.Duration(4000 / rate * 1e9), Rate: rate}
			must(t, trace.Stage(stage))
			errors := sweep
			errors.Seed++
			for _, r := range sweep.Records(stage) {
				must(t, trace.Record(r))
			}
			stage.Rate /= 4
			for _, r := range errors.Records(stage) {
				r.Outcome, r.Status, r.Finished = results.BadStatus, status, r.Sent+200*time.Microsecond
				must(t, trace.Record(r))
			}
			now += stage.Duration + time.Second
		}
		must(t, trace.End(results.Ending{Reason: results.Completed}))
		r := trace.Fit(fit.Options{})
		if near(t, "μ", r.Queue.Mu.Value, 50, 0.03); r.Queue.Servers != 4 || r.Diagnosis.Cause != fit.None {
			t.Errorf("status %d at random: c = %d, cause %q", status, r.Queue.Servers, r.Diagnosis.Cause)
		}
		near(t, "utilisation", r.Stages[2].Rho, 0.85, 0.05)
	}
}

func TestTimeoutsAreCensored(t *testing.T) {
	// A twelfth of the requests time out. Taken at face value, or left out,
	// they would put μ 9% or 29% too high.
	sweep := sweepOf(queue.System{Workers: 200, Service: exponential}, 0.1)
	sweep.Timeout, sweep.Requests = 50*time.Millisecond, 12_000
	r := traceOf(t, sweep).Fit(fit.Options{})
	if near(t, "μ", r.Queue.Mu.Value, 50, 0.04); !warned(r, "censored") {
		t.Errorf("warnings %v", r.Warnings)
	}
}

func TestBlamesALateGenerator(t *testing.T) {
	sweep := sweepOf(mm4)
	sweep.Alter = func(stage results.Stage, records []results.Record) {
		for i := range records {
			if stage.Index == 1 && i > len(records)/2 {
				records[i].Scheduled -= 300 * time.Millisecond
			}
		}
	}
	r := traceOf(t, sweep).Fit(fit.Options{})
	if r.Diagnosis.Cause != fit.Generator || r.Departure == nil || r.Departure.Stage != 1 || r.Queue.Servers != 4 {
		t.Errorf("cause %q, departure %+v, c = %d", r.Diagnosis.Cause, r.Departure, r.Queue.Servers)
	}
}

func TestChecksThatArrivalsArePoisson(t *testing.T) {
	sweep := sweepOf(mm4, 0.5, 0.8)
	sweep.Alter = func(stage results.Stage, records []results.Record) {
		if stage.Index == 0 {
			return
		}
		arrivals := make([]float64, len(records))
		for i := range arrivals {
			arrivals[i] = float64(i) / stage.Rate
		}
		for i, latency := range mm4.Replay(arrivals, 1) {
			r := &records[i]
			r.Sent = stage.Start + time.Duration(arrivals[i]*1e9)
			r.Scheduled, r.Finished = r.Sent, r.Sent+time.Duration(latency*1e9)
		}
	}
	r := traceOf(t, sweep).Fit(fit.Options{})
	if !r.Stages[0].Poisson || r.Stages[1].Poisson || !warned(r, "not-poisson") || r.Departure != nil {
		t.Errorf("stages %+v, warnings %v, departure %+v", r.Stages, r.Warnings, r.Departure)
	}
}

// changingTrace sends four stages of 160 req/s, with a change of system at the third.
func changingTrace(t *testing.T, before, after queue.System, event *results.Event) (*fit.Trace, time.Duration) {
	t.Helper()
	var trace fit.Trace
	must(t, trace.Begin(results.Header{Workload: &results.Workload{Pods: before.Pods}}))
	var now, changed time.Duration
	for i, system := range []queue.System{before, before, after, after} {
		if i == 2 {
			changed = now
		}
		var err error
		now, err = synth.Sweep{System: system, Seed: 3}.WriteStage(&trace,
			results.Stage{Index: i, Rate: 160, Start: now, Duration: 20 * time.Second})
		must(t, err)
	}
	if event != nil {
		event.At = changed
		must(t, trace.Event(*event))
	}
	must(t, trace.End(results.Ending{Reason: results.Completed}))
	return &trace, changed
}

func TestNoticesAChangeAndFitsWhatFollows(t *testing.T) {
	for says, after := range map[string]queue.System{
		"workers went from 4 to 6": {Workers: 6, Service: exponential},
		"service time went from":   {Workers: 4, Service: queue.Service(0.014, 1)},
	} {
		trace, changed := changingTrace(t, mm4, after, nil)
		r := trace.Fit(fit.Options{})
		if len(r.Changes) != 1 || !strings.Contains(r.Changes[0].Description, says) ||
			(r.Changes[0].At-changed).Abs() > 2*time.Second {
			t.Fatalf("changes %+v, want %q at %v", r.Changes, says, changed)
		}
		near(t, "capacity after the change", r.Queue.Capacity.Value, after.Capacity(), 0.04)
		near(t, "capacity before the change", r.Changes[0].Before.Capacity.Value, 200, 0.04)
	}
}

func TestUsesThePodCountOfEachSpan(t *testing.T) {
	two, three := queue.System{Pods: 2, Workers: 2, Service: exponential}, queue.System{Pods: 3, Workers: 2, Service: exponential}
	trace, _ := changingTrace(t, two, three, &results.Event{Kind: results.Scaled, Pods: 3})
	r := trace.Fit(fit.Options{})
	if len(r.Changes) != 1 || r.Changes[0].Before.Servers != 4 || r.Queue.Servers != 6 || r.Model.System.Pods != 3 {
		t.Errorf("changes %+v, queue %+v", r.Changes, r.Queue)
	}
}

func TestFitsPodsThatNameThemselves(t *testing.T) {
	var trace fit.Trace
	stage := results.Stage{Rate: 70, Duration: 50 * time.Second}
	must(t, trace.Stage(stage))
	for i, name := range []string{"a", "b", "c"} {
		for _, r := range (synth.Sweep{System: queue.System{Workers: 2, Service: exponential}, Seed: uint64(i)}).Records(stage) {
			r.Backend = name
			must(t, trace.Record(r))
		}
	}
	must(t, trace.End(results.Ending{Reason: results.Completed}))
	r := trace.Fit(fit.Options{})
	if r.Model == nil || r.Model.Name != "3 × M/M/2, random" || len(r.Backends) != 3 {
		t.Fatalf("model %+v, backends %+v", r.Model, r.Backends)
	}
	for _, pod := range r.Backends {
		near(t, "capacity of pod "+pod.Name, pod.Queue.Capacity.Value, 100, 0.06)
	}
}

func TestForecastMatchesTheExactQueue(t *testing.T) {
	model := traceOf(t, sweepOf(mm4, 0.3, 0.5, 0.7)).Fit(fit.Options{}).Model
	truth := queue.MMC{Lambda: 170, Mu: 50, Servers: 4}.Quantile(0.95)
	forecast := model.Forecast(170)
	if p95 := forecast.Quantile(0.95); p95.Low > truth || p95.High < truth || p95.High > 1.5*p95.Low || forecast.Far {
		t.Errorf("p95 at 170 = %+v, far %v; the truth is %.4f", p95, forecast.Far, truth)
	}
	if beyond := model.Forecast(300); !beyond.Far || !math.IsInf(beyond.Quantile(0.95).Low, 1) {
		t.Errorf("past capacity: %+v", beyond.Quantile(0.95))
	}
	if h := model.Holdout; h == nil || h.Observed < h.Predicted.Low || h.Observed > h.Predicted.High {
		t.Errorf("holdout %+v", h)
	}
}

func TestLiveAndFinalFitsAgree(t *testing.T) {
	trace := traceOf(t, sweepOf(queue.System{Workers: 3, Service: constant}))
	first, second := trace.Fit(fit.Options{}), trace.Snapshot().Fit(fit.Options{})
	if !reflect.DeepEqual(first.Stages, second.Stages) || first.Queue != second.Queue {
		t.Errorf("two fits of one trace differ:\n%+v\n%+v", first, second)
	}
	live := trace.Estimate(fit.Options{})
	if near(t, "live capacity", live.Queue.Capacity.Value, first.Queue.Capacity.Value, 0.01); live.Queue.Servers != 3 {
		t.Errorf("live c = %d", live.Queue.Servers)
	}
}

func TestCompletionRatesFollowMinNC(t *testing.T) {
	for _, point := range traceOf(t, sweepOf(mm4)).Fit(fit.Options{}).Completions[:7] {
		near(t, "μ_n", point.Rate.Value, 50*min(point.InFlight, 4), 0.15)
	}
}

func TestALongRunFitsFromWindows(t *testing.T) {
	sweep := sweepOf(mm4, 0.5, 0.8)
	sweep.Requests = 500_000
	trace := traceOf(t, sweep)
	live, r := trace.Estimate(fit.Options{}), trace.Fit(fit.Options{})
	if near(t, "live μ", live.Queue.Mu.Value, 50, 0.04); live.Queue.Servers != 4 {
		t.Errorf("live c = %d", live.Queue.Servers)
	}
	if near(t, "μ", r.Queue.Mu.Value, 50, 0.01); r.Queue.Servers != 4 || r.Diagnosis.Cause != fit.None || len(r.Changes) > 0 {
		t.Errorf("c = %d, cause %q, changes %v", r.Queue.Servers, r.Diagnosis.Cause, r.Changes)
	}
	near(t, "λ", r.Stages[1].Lambda.Value, 160, 0.005)
}

func BenchmarkFit(b *testing.B) {
	for name, system := range map[string]queue.System{"one queue": mm4, "pods": {Pods: 4, Workers: 2, Service: exponential}} {
		sweep := sweepOf(system, 0.3, 0.5, 0.7, 0.85)
		sweep.Requests = 5000
		trace := traceOf(b, sweep)
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				trace.Fit(fit.Options{})
			}
		})
	}
}

// A scheduler that no model has: one processor takes the newest request first,
// and holds each answer back until it has finished the next request too.
func TestCapacityOfAnOddScheduler(t *testing.T) {
	sweep := sweepOf(queue.System{Workers: 1, Service: constant})
	sweep.Alter = func(_ results.Stage, records []results.Record) {
		var waiting []int
		var now time.Duration
		held := -1
		for next := 0; next < len(records) || len(waiting) > 0; {
			if len(waiting) == 0 {
				now = max(now, records[next].Sent)
			}
			for ; next < len(records) && records[next].Sent <= now; next++ {
				waiting = append(waiting, next)
			}
			last := len(waiting) - 1
			served := waiting[last]
			waiting, now = waiting[:last], now+20*time.Millisecond
			if records[served].Finished = now; held >= 0 {
				records[held].Finished, held = now, -1
			} else if len(waiting) > 0 {
				held = served
			}
		}
	}
	r := traceOf(t, sweep).Fit(fit.Options{})
	if near(t, "capacity", r.Queue.Capacity.Value, 50, 0.03); r.Queue.Servers != 1 || r.Diagnosis.Cause != fit.Contention {
		t.Errorf("c = %d, diagnosis %+v", r.Queue.Servers, r.Diagnosis)
	}
}

// Any number of workers would fit such a run, and searching among thousands of them took minutes.
func TestARunThatIsAllBacklogGivesItsCapacityAndNoModel(t *testing.T) {
	t.Parallel()
	service := queue.Service(0.002, 1)
	for name, system := range map[string]queue.System{
		"one queue": {Workers: 4, Service: service},
		"pods":      {Pods: 2, Workers: 2, Service: service},
		"a pool":    {Workers: 4, Service: service, Route: queue.Route{Elsewhere: queue.Service(0.004, 1)}},
	} {
		r := traceOf(t, synth.Sweep{System: system, Rates: []float64{6000}, Requests: 30_000, Seed: 1}).Fit(fit.Options{})
		near(t, name+": capacity", r.Queue.Capacity.Value, 2000, 0.05)
		if r.Diagnosis.Cause != fit.Overload || r.Departure == nil || r.Queue.Servers != 0 || r.Model != nil {
			t.Errorf("%s: cause %q, departure %v, %d workers, model %v", name, r.Diagnosis.Cause, r.Departure,
				r.Queue.Servers, r.Model)
		}
		if r.Doubt == nil || len(r.Doubt.Rates) == 0 || slices.Max(r.Doubt.Rates) >= 2000 {
			t.Errorf("%s: the next run is %+v, want rates below the capacity", name, r.Doubt)
		}
	}
}

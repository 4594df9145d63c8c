package fit

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/results"
)

// Trace collects a run for fitting, in bounded memory. It is a [results.Sink]; the zero value is ready to use.
type Trace struct{ run sample.Recording }

// Begin implements [results.Sink].
func (t *Trace) Begin(h results.Header) error { return t.run.Begin(h) }

// Stage implements [results.Sink].
func (t *Trace) Stage(s results.Stage) error { return t.run.Stage(s) }

// Record implements [results.Sink].
func (t *Trace) Record(r results.Record) error { return t.run.Record(r) }

// Event implements [results.Sink].
func (t *Trace) Event(e results.Event) error { return t.run.Event(e) }

// End implements [results.Sink].
func (t *Trace) End(e results.Ending) error { return t.run.End(e) }

// Snapshot returns the trace so far. It is cheap, and may be fitted on another goroutine while the original takes more
// records. Add no records to it.
func (t *Trace) Snapshot() *Trace { return &Trace{*t.run.Snapshot()} }

// Omit keeps the requests sent in a span of the run, such as an outage, out of the fit. They still count towards λ.
func (t *Trace) Omit(from, until time.Duration) { t.run.Omit(from, until) }

// Fit analyses the trace. Equal traces and options give equal results.
func (t *Trace) Fit(known Options) (result *Result) {
	run := &t.run
	s, arrivals := run.Prepare()
	stages := describeArrivals(run, arrivals)
	result = &Result{Queue: unknownQueue().with(measuredIn(run, 0, math.Inf(1))), Stages: slices.Clone(stages)}
	// The measurements of a run must outlive a fault in analysing them.
	defer func() {
		if fault := recover(); fault != nil {
			result = &Result{Queue: unknownQueue(), Stages: stages, Doubt: wordFault(fault)}
		}
	}()
	if result.Doubt = unfittable(run, s).word(); result.Doubt != nil {
		return result
	}
	s, stalled := withoutStalledStages(run, s, result.Stages)
	if capacity, swamped := swampedCapacity(run, s); swamped {
		result.describeSwamped(run, s, capacity)
		return result
	}
	spans := fitSpans(run, s, known)
	if len(spans) == 0 {
		v := verdict{doubt: tooFew(run, s, result.Stages)}
		if len(stalled) > 0 {
			v = verdict{cause: generatorLate{stalled[0]}, doubt: &doubt{reason: generatorStalled}}
		}
		result.Diagnosis, result.Doubt = v.word()
		return result
	}
	sp := principal(spans)
	for i, after := range spans[1:] {
		result.Changes = append(result.Changes, wordChange(spans[i], after))
	}
	result.Queue, result.Service, result.Backends = sp.queue(), sp.Law, fitEachPod(run, sp)
	for _, point := range sp.Observed.Completions(score.MeanDelay(sp.System)) {
		result.Completions = append(result.Completions, CompletionRate{point.InFlight, point.Rate})
	}

	ev := evidence{sp, run, result.Stages, testStages(run, spans, result.Stages), stalled}
	if first := ev.first(departs); first != nil {
		result.Departure = &Departure{Stage: first.index, Rate: first.rate, Above: first.above}
	}
	result.Diagnosis, result.Doubt = ev.diagnose().word()
	cause := result.Diagnosis.Cause
	if sp.Saturates && ev.missed() == nil && cause != Unexplained && cause != "" {
		result.Model = sp.model()
		result.Model.Holdout = sp.holdout(ev.tests)
		if last := spans[len(spans)-1]; last != sp && last.Known.Pods > 0 {
			result.Model.resize(last.Known.Pods)
		}
	}
	for _, w := range ev.warnings(cause, result.Model, len(spans) > 1) {
		result.Warnings = append(result.Warnings, w.warning())
	}
	return result
}

// Estimate is a quicker Fit that looks at fewer requests and tests nothing.
func (t *Trace) Estimate(known Options) (e Estimate) {
	const budget = 8000              // requests: few enough to fit between two refreshes of a display
	defer func() { _ = recover() }() // the run goes on without an estimate, and Fit reports the fault
	e = Estimate{Queue: unknownQueue(), Lambda: math.NaN(), Rho: math.NaN(), P95: math.NaN(), MMCP95: math.NaN()}
	run := t.run.Reduced(4 * budget) // laying out the rest would cost more than the fit
	e.Queue = e.Queue.with(measuredIn(run, 0, math.Inf(1)))
	s, arrivals := run.Prepare()
	for index := len(run.Stages) - 1; index >= 0 && math.IsNaN(e.Lambda); index-- {
		e.Lambda, e.P95 = run.Stages[index].Lambda().Value, s.OfStage(index).ObservedP95(false)
	}
	if unfittable(run, s) != nil {
		return e
	}
	s, _ = withoutStalledStages(run, s, describeArrivals(run, arrivals))
	if capacity, swamped := swampedCapacity(run, s); swamped {
		e.Queue.Capacity, e.Rho = capacity, e.Lambda/capacity.Value
		return e
	}
	scaled := scaledSpans(run, known)
	latest := scaled[len(scaled)-1]
	if len(scaled) > 1 {
		s = s.Between(latest.from, latest.until)
	}
	chosen := family.Choose(s.Thin(budget), budget,
		family.Conditions{Known: latest.known, Measured: measuredIn(run, latest.from, latest.until), Brief: true})
	if chosen == nil {
		return e
	}
	e.Queue = queueOfChoice(chosen, chosen.Draws())
	if e.Rho = e.Lambda / e.Queue.Capacity.Value; e.Queue.Servers > 0 {
		e.MMCP95 = score.SteadyP95(score.AsMMC(chosen.System, e.Queue.Servers), e.Lambda)
	}
	return e
}

// fitEachPod fits each pod that named itself, as the kind of queue that pods are.
func fitEachPod(run *sample.Recording, sp *span) []Backend {
	const mostPods, budgetEach = 64, 6000 // bound the time that this takes
	ids := sp.Observed.NamedPods()
	if len(ids) < 2 || len(ids) > mostPods {
		return nil
	}
	fits := make([]Backend, len(ids))
	run.Parallel().Each(len(ids), func(i int) {
		fits[i] = Backend{Name: run.Pods.Name(ids[i]), Queue: unknownQueue()}
		own := sp.Observed.ByPod(ids[i : i+1]).Thin(budgetEach)
		if len(own.Used) < sample.FewestToFit || !sp.IsPods() && sp.Saturates {
			return // pods that share a queue have none of their own
		}
		c := family.FitPod(own, sp.System.Sharing)
		fits[i].Queue = queueOf(c, c.Draws(), own)
	})
	slices.SortFunc(fits, func(x, y Backend) int { return cmp.Compare(x.Name, y.Name) })
	return fits
}

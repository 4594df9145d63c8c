// Package analysis turns the stream of a run into its report. A live run and
// its run file pass through the same code, so they give the same figures.
package analysis

import (
	"cmp"
	"sync"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// Options says what to ask of a run.
type Options struct {
	Fit  fit.Options
	SLOs []verdict.SLO
	// Command repeats the run's load, less its rates and duration, and holds
	// no secret. If it is empty, one is made from the run's header.
	Command string
	// Tap, if set, receives the same stream.
	Tap results.Sink
}

// Analyzer is a [results.Sink]. Its other methods may be called from any
// goroutine, and hold up the Sink only for as long as a snapshot takes.
type Analyzer struct {
	options Options

	mu sync.Mutex
	observed
	counts podCounts

	estimates estimates
}

// observed is all that is kept of a run, or of one of its pod counts.
type observed struct {
	recorder *measure.Recorder
	trace    fit.Trace
	meter    resources.Meter
}

// New returns an Analyzer that has seen nothing.
func New(options Options) *Analyzer {
	a := &Analyzer{options: options}
	a.recorder = measure.New(measure.Options{Focus: verdict.Endpoints(options.SLOs)})
	return a
}

// Begin implements [results.Sink].
func (a *Analyzer) Begin(h results.Header) error {
	a.counts.header = h
	a.mu.Lock()
	a.meter.Begin(h)
	a.mu.Unlock()
	return a.each(func(s results.Sink) error { return s.Begin(h) })
}

// Stage implements [results.Sink].
func (a *Analyzer) Stage(stage results.Stage) error {
	a.mu.Lock()
	own, err := a.enter(stage)
	a.meter.Stage(own)
	if err == nil {
		err = cmp.Or(a.recorder.Stage(own), a.trace.Stage(own))
	}
	a.mu.Unlock()
	if err == nil && a.options.Tap != nil {
		return a.options.Tap.Stage(stage)
	}
	return err
}

// Record implements [results.Sink]. It cuts times to the whole microseconds
// that a run file keeps.
func (a *Analyzer) Record(r results.Record) error {
	cut := r
	cut.Stage -= a.counts.firstStage
	cut.Scheduled -= r.Scheduled % time.Microsecond
	cut.Sent -= r.Sent % time.Microsecond
	cut.Finished -= r.Finished % time.Microsecond

	a.mu.Lock()
	a.meter.Record(&cut)
	err := a.recorder.Record(cut)
	if err == nil {
		err = a.trace.Record(cut)
	}
	a.mu.Unlock()
	if err == nil && a.options.Tap != nil {
		return a.options.Tap.Record(r)
	}
	return err
}

// Event implements [results.Sink].
func (a *Analyzer) Event(e results.Event) error {
	if a.counts.pods == 0 && len(a.counts.opening) < mostOpeningEvents {
		a.counts.opening = append(a.counts.opening, e)
	}
	a.mu.Lock()
	a.meter.Event(e)
	a.mu.Unlock()
	return a.each(func(s results.Sink) error { return s.Event(e) })
}

// End implements [results.Sink].
func (a *Analyzer) End(e results.Ending) error {
	return a.each(func(s results.Sink) error { return s.End(e) })
}

func (a *Analyzer) each(call func(results.Sink) error) error {
	a.mu.Lock()
	err := call(a.recorder)
	if err == nil {
		err = call(&a.trace)
	}
	a.mu.Unlock()
	if err == nil && a.options.Tap != nil {
		return call(a.options.Tap)
	}
	return err
}

// Trace returns a snapshot that may be fitted while the run goes on.
func (a *Analyzer) Trace() *fit.Trace {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.trace.Snapshot()
}

// Report analyses the run. One that has not ended is reported as incomplete.
func (a *Analyzer) Report() *Report {
	a.mu.Lock()
	earlier := a.counts.earlier
	a.mu.Unlock()
	if len(earlier) == 0 {
		return a.report(false)
	}
	return joinCounts(append(listOf(earlier, (*Analyzer).Report), a.report(false)))
}

// Interim is like Report, but does not hold it against a run that it goes on.
// Of several pod counts, it covers the present one.
func (a *Analyzer) Interim() *Report { return a.report(true) }

func (a *Analyzer) report(interim bool) *Report {
	a.mu.Lock()
	recorder, trace, meter := a.recorder.Snapshot(), a.trace.Snapshot(), a.meter.Snapshot()
	a.mu.Unlock()
	summary := recorder.Summary()
	incidents := omitIncidents(summary, trace)
	r := newReport(summary, incidents, trace.Fit(a.options.Fit), a.options, interim && summary.Ending == nil)
	r.lookInside(meter, a.options.Fit.Pods)
	return r
}

// Package session joins the parts of one live run: the sender and its plan, the
// run file, the analysis, and the displays in the terminal and the browser.
package session

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/live"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// Options describes a run, apart from the requests that it sends.
type Options struct {
	Schedule Schedule
	// Pods are the counts at which to run the Schedule, if the Sender scales the service.
	Pods     []int
	Analysis analysis.Options
	Metrics  *resources.Endpoint // the service's own; may be nil
	Save     Destination
	Labels   map[string]string
	// ExpectedRedirects lists the pages that requests are meant to be redirected to.
	ExpectedRedirects []string
	AbortOnFail       bool   // end the run once an SLO has failed for good
	Listen            string // the address of the live page; "" for none
	// Progress takes the live display and notes. Without it the run is a guest
	// in its process: it shows nothing, and leaves the runtime's settings alone.
	Progress io.Writer
}

// Sender is a loadgen.Sender that holds connections or pods until it is closed.
type Sender interface {
	loadgen.Sender
	io.Closer
	// Examples shows a response of each kind that failed.
	Examples() []loadgen.Example
}

// Local returns a Sender that sends from this process.
func Local(config loadgen.Config) (Sender, error) {
	generator, err := loadgen.New(config)
	if err != nil {
		return nil, err
	}
	return localSender{generator}, nil
}

type localSender struct{ *loadgen.Generator }

func (s localSender) Close() error {
	s.Generator.Close()
	return nil
}

// Result is a run that began, however it ended.
type Result struct {
	Report *analysis.Report
	Path   string // of the run file
	Abort  error  // why the generator could not go on, if it could not

	Examples []loadgen.Example
}

// spareProcessor lets the live fit, on its low-priority thread, hold one of the
// runtime's processors without taking one from sending.
var spareProcessor = sync.OnceFunc(func() { runtime.GOMAXPROCS(runtime.GOMAXPROCS(0) + 1) })

// ballast makes garbage collections rare. The live fit allocates quickly in a
// small heap, and each collection can hold up sending for some milliseconds.
// The memory is never touched, so it is not resident.
func ballast() []byte {
	if os.Getenv("GOMEMLIMIT") != "" {
		return nil // it would count against the user's limit
	}
	return make([]byte, 64<<20)
}

// Run checks the options, opens a sender and runs the test. An error means
// that no load was sent and no file was left. Whatever goes wrong later,
// cancelling ctx included, shows in the report.
func Run(ctx context.Context, options Options, open func(context.Context) (Sender, error)) (result Result, err error) {
	notes := cmp.Or(options.Progress, io.Discard)
	if options.Progress != nil {
		spareProcessor()
		defer runtime.KeepAlive(ballast())
	}
	analyzer := analysis.New(options.Analysis)
	sink := &recorder{analysis: analyzer, destination: options.Save, labels: options.Labels, redirects: options.ExpectedRedirects}
	warn := func(code, message string) {
		sink.closing = append(sink.closing, results.Event{Kind: results.Warned, Code: code, Message: message})
	}
	counts, plan, err := newSeries(options.Pods, warn, func(warn func(code, message string)) (loadgen.Planner, live.Plan, error) {
		return options.Schedule.planner(options.Analysis, analyzer, warn)
	})
	if err != nil {
		return Result{}, err
	}
	var planner loadgen.Planner = counts
	if options.AbortOnFail {
		planner = &aborter{series: counts, failedForGood: analyzer.FailedForGood, sink: sink}
	}
	if err := options.Save.check(); err != nil {
		return Result{}, err
	}
	var page *live.Server
	if options.Listen != "" {
		if page, err = live.Listen(options.Listen); err != nil {
			return Result{}, err
		}
		defer func() { page.Close(result.Report) }()
	}
	sender, err := open(ctx)
	if err != nil {
		return Result{}, err
	}

	var display *live.Display
	sink.began = func() {
		if page != nil {
			page.Serve(analyzer, plan)
			fmt.Fprintln(notes, "Live page:", page.URL())
		}
		if options.Progress != nil {
			display = live.Watch(notes, analyzer, plan)
		}
	}
	ending, runErr := loadgen.Run(ctx, seriesSender{withMetrics(sender, options.Metrics), counts}, planner, sink)
	if display != nil {
		display.Stop()
	}
	if err := sender.Close(); err != nil {
		fmt.Fprintln(notes, "Could not clean up:", text.Line(err.Error()))
	}
	if ending.Reason == "" {
		return Result{}, runErr
	}
	if runErr != nil {
		fmt.Fprintln(notes, "The run was cut short:", text.Line(runErr.Error()))
	}
	return Result{Report: analyzer.Report(), Path: sink.file.file.Name(), Abort: runErr, Examples: sender.Examples()}, nil
}

package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	maxStages  = 1000 // as in a run file
	maxSpan    = 400 * 24 * time.Hour
	maxLatency = 30 * 24 * time.Hour
)

var errNoRequests = errors.New("the file holds no requests")

// importedRun gathers another tool's requests, and then plays them as a run.
type importedRun struct {
	options Options
	layout  layout
	remarks []results.Event

	// In the spool, a record's Sent is the file's time less origin, whichever
	// moment that gives, and its Stage is an index in attacks.
	spool  *spool
	sorter sorter
	count  int
	origin time.Time

	census   census
	standIns *sorter // the requests that count only if the file has none of a better kind; nil without any

	target                    string
	timeStep, latencyStep     time.Duration
	endpoints, pods, failures *labels
	attacks                   attacks
	threads                   threads
}

func newImport(options Options) *importedRun {
	s := new(spool)
	return &importedRun{
		options: options, census: census{counted: firstNever}, spool: s, sorter: sorter{spool: s},
		timeStep: time.Minute, latencyStep: time.Second,
		endpoints: newLabels(maxEndpoints, cleanEndpoint),
		pods:      newLabels(maxPods, cleanPod),
		failures:  newLabels(maxErrors, redact),
	}
}

// remark keeps the first event with each code.
func (run *importedRun) remark(event results.Event) {
	if !slices.ContainsFunc(run.remarks, func(e results.Event) bool { return e.Code == event.Code }) {
		run.remarks = append(run.remarks, event)
	}
}

func (run *importedRun) warn(code, message string) {
	run.remark(results.Event{Kind: results.Warned, Code: code, Message: message})
}

func (run *importedRun) add(e *entry) error {
	if run.count == 0 && run.standIns == nil {
		run.origin = e.time.Truncate(time.Minute)
	}
	at := e.time.Truncate(time.Microsecond).Sub(run.origin)
	switch {
	case at.Abs() > maxSpan:
		return fmt.Errorf("the time %s is over %d days from the first request's: fix or remove one of the two",
			e.time.UTC().Format(time.RFC3339), maxSpan/(24*time.Hour))
	case e.latency < 0:
		return fmt.Errorf("the latency %v is negative: fix or remove the row", e.latency)
	case e.latency > maxLatency:
		return fmt.Errorf("the latency %v is impossibly long: check --latency-unit and --column", e.latency)
	}
	latency := e.latency.Round(time.Microsecond)
	run.timeStep, run.latencyStep = refineStep(run.timeStep, at), refineStep(run.latencyStep, latency)
	attack, err := run.attacks.note(e.stage, at, e.opensAttack)
	if err != nil {
		return err
	}
	run.threads.note(e.thread, at, latency)

	r := results.Record{
		Stage: attack, Scheduled: at, Sent: at, Finished: at + latency,
		Status: e.status, BytesIn: e.bytesIn, BytesOut: e.bytesOut,
		Endpoint: run.endpoint(e), Backend: run.pods.of(e.pod),
	}
	var whole bool
	if r.Outcome, whole = e.answered(); !whole {
		cause := cmp.Or(causeOf(e.failure), "no response")
		r.Error, r.Outcome = run.failures.of(cause), unanswered(cause)
	}
	if !r.Outcome.WasSent() {
		r.Finished = at
	}
	if e.standsIn {
		if run.standIns == nil {
			run.standIns = &sorter{spool: new(spool)}
		}
		return run.standIns.add(r)
	}
	return run.keep(r)
}

func (run *importedRun) keep(r results.Record) error {
	run.count++
	return run.sorter.add(r)
}

func (run *importedRun) dropStandIns() {
	if run.standIns != nil {
		run.standIns.spool.close()
		run.standIns, run.target, run.endpoints = nil, "", newLabels(maxEndpoints, cleanEndpoint)
	}
}

func (run *importedRun) keepStandIns() error {
	if run.standIns == nil {
		return nil
	}
	if err := run.standIns.flush(); err != nil {
		return err
	}
	return run.standIns.each(run.keep)
}

func (run *importedRun) close() {
	run.dropStandIns()
	run.spool.close()
}

// refineStep returns the coarsest round step, up to step, that divides d.
func refineStep(step, d time.Duration) time.Duration {
	for step > time.Microsecond && d%step != 0 {
		step = min(step/10, time.Second)
	}
	return step
}

func (run *importedRun) endpoint(e *entry) string {
	if run.target == "" && (strings.HasPrefix(e.endpoint, "http://") || strings.HasPrefix(e.endpoint, "https://")) {
		origin, _ := splitURL(e.endpoint)
		run.target = shorten(tidy(origin), maxLabel)
	}
	if e.method == "" || e.endpoint == "" {
		return run.endpoints.of(e.endpoint)
	}
	return run.endpoints.of(strings.ToUpper(e.method) + " " + e.endpoint)
}

// play sends the run to sink. A file that was cut short gives the error that
// says where.
func (run *importedRun) play(sink results.Sink, cut error) error {
	if err := run.keepStandIns(); err != nil {
		return err
	}
	run.reportCensus()
	if run.count == 0 {
		if leftOut := run.census.leftOut(); leftOut != "" {
			return fmt.Errorf("%w: %s", errNoRequests, strings.TrimSuffix(leftOut, "."))
		}
		if cut != nil {
			return errors.New("the file is cut short before its first request")
		}
		return errNoRequests
	}
	if err := run.sorter.flush(); err != nil {
		return err
	}
	sample, err := run.sample()
	if err != nil {
		return err
	}
	stamp := run.settleStamp(sample)
	requests := func(visit func(results.Record) error) error {
		return run.sorter.each(func(r results.Record) error { return visit(stamp.place(r)) })
	}
	header := results.Header{Tool: run.layout.tool, Target: run.target, Caveats: run.caveats(sample, stamp)}
	plan, err := run.planStages(requests, header.Caveats.ClosedLoop)
	if err != nil {
		return err
	}

	zero := plan.spans[0].start
	if run.origin.After(firstWallClock) {
		header.Start = run.origin.Add(zero).UTC()
	}
	stages := make([]results.Stage, len(plan.spans))
	for i, s := range plan.spans {
		stages[i] = results.Stage{Index: i, Name: s.name, Start: s.start - zero, Duration: s.end - s.start}
	}
	ending := results.Ending{Reason: results.Completed}
	if cut != nil {
		ending = results.Ending{Reason: results.Truncated, Message: cut.Error()}
	}
	return perform(sink, header, stages, run.remarks, ending, func(emit func(results.Record) error) error {
		return requests(func(r results.Record) error {
			r.Stage = plan.stageOf(r)
			return emit(shift(r, -zero))
		})
	})
}

func (run *importedRun) caveats(sample []results.Record, stamp Stamp) results.Caveats {
	c := run.layout.caveats
	c.NoSchedule, c.Sampled = true, run.options.Sampled
	// Round latencies from a tool with a fine clock are the service's doing.
	c.TimeStep, c.LatencyStep = run.timeStep, min(run.latencyStep, cmp.Or(c.LatencyStep, time.Second))
	for _, step := range []*time.Duration{&c.TimeStep, &c.LatencyStep} {
		if *step <= time.Microsecond {
			*step = 0
		}
	}
	if run.layout.tool == heyLayout.tool && run.count == heyMaxRows {
		run.warn("rows-capped", "hey keeps only its first million results, so the rest of this test is missing.")
	}
	if run.options.Loop != LoopUnknown {
		c.ClosedLoop = run.options.Loop == ClosedLoop
	} else if !c.ClosedLoop {
		c.ClosedLoop = run.threads.closed() || isClosedLoop(sample, stamp, max(c.TimeStep, c.LatencyStep))
	}
	return c
}

// shift moves a record in time.
func shift(r results.Record, by time.Duration) results.Record {
	r.Scheduled, r.Sent, r.Finished = r.Scheduled+by, r.Sent+by, r.Finished+by
	return r
}

// place corrects a record that was spooled as if its time were its start.
func (s Stamp) place(r results.Record) results.Record {
	if s == StampEnd {
		return shift(r, -r.Latency())
	}
	return r
}

// stream calls visit for each of a series of records, and stops at an error.
type stream func(visit func(results.Record) error) error

// perform plays a run whose outline is known, announcing each stage as late as
// a live run would. It extends the ending to the last request.
func perform(sink results.Sink, header results.Header, stages []results.Stage, events []results.Event,
	ending results.Ending, records stream) error {
	if err := sink.Begin(header); err != nil {
		return err
	}
	announced := 0
	announce := func(count int) error {
		for ; announced < count; announced++ {
			if err := sink.Stage(stages[announced]); err != nil {
				return err
			}
		}
		return nil
	}
	err := records(func(r results.Record) error {
		if err := announce(r.Stage + 1); err != nil {
			return err
		}
		ending.At = max(ending.At, r.Finished)
		return sink.Record(r)
	})
	if err != nil {
		return err
	}
	if err := announce(len(stages)); err != nil {
		return err
	}
	for _, event := range events {
		if err := sink.Event(event); err != nil {
			return err
		}
	}
	return sink.End(ending)
}

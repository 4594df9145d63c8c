// Package measure reduces a run to what was observed: counts, latencies with
// their confidence intervals, a timeline, and whether the run can be trusted.
// It assumes no model of the service.
//
// Rates are per second. Times held as float64 are in seconds, and a number
// that cannot be known is NaN.
package measure

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/recovery"
	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

// Other stands for all endpoints, pods or errors past the limit on names.
const Other = "(other)"

const (
	maxEndpoints = 256
	maxPods      = 512
	maxErrors    = 64
	maxEvents    = 1000
)

// Options configures a Recorder.
type Options struct {
	// Focus lists endpoints to measure in each stage, and not only over the
	// whole run. "GET /a" selects one endpoint, and "/a" all its methods.
	// A flow's name selects its whole time; see also [FirstByteOf].
	Focus []string
}

// Recorder is a [results.Sink] whose memory does not grow with the number of
// requests. The zero value is ready. It is not safe for concurrent use.
type Recorder struct {
	options Options

	header results.Header
	ending *results.Ending
	events []results.Event
	latest time.Duration

	stages    []*stage
	endpoints map[string]*endpoint
	flows     map[string]*series // whole runs of each
	pods      map[string]*pod
	statuses  [1000]int64
	named     [1000]int64 // the failing statuses that are counted under an error
	errors    map[string]int64
	clamped   int64
	unended   int64
	timeline  timeline
	meter     saturation.Meter
	spikes    recovery.Meter
}

// New returns an empty Recorder.
func New(options Options) *Recorder { return &Recorder{options: options} }

// sample is a record as it is counted.
type sample struct {
	outcome results.Outcome
	micros  int64 // latency
	lag     int64 // the part of it before sending
	cause   Cause // zero for a success
	reply
}

// series is a set of measured requests.
type series struct {
	outcomes   outcomes
	ok, failed tally
	responses  responses
}

func (s *series) add(r *sample) {
	s.outcomes[r.outcome]++
	switch {
	case r.outcome == results.OK:
		s.ok.add(r.micros)
	case r.outcome.WasSent():
		s.failed.add(r.micros)
	}
	s.responses.add(r)
}

func (s *series) freeze() series {
	return series{s.outcomes, s.ok.freeze(), s.failed.freeze(), s.responses.freeze()}
}

// timedSeries also knows the order of its requests, and so gives intervals.
type timedSeries struct {
	series
	blocks blocks
}

func (s *timedSeries) add(r *sample, offset time.Duration) {
	s.series.add(r)
	if r.outcome.WasSent() {
		s.blocks.add(r, offset)
	}
}

func (s *timedSeries) freeze() timedSeries { return timedSeries{s.series.freeze(), s.blocks.freeze()} }

type stage struct {
	results.Stage
	timedSeries
	focus     []timedSeries   // by Options.Focus
	endpoints []EndpointStage // by endpoint.index
	warmup    outcomes
	lag       tally
	last      time.Duration // latest arrival

	flows      flowCounts
	firstByte  tally
	firstBytes int64 // that were timed
}

type endpoint struct {
	series
	index int   // in the order of first appearance
	focus []int // entries of Options.Focus that select it
}

// Begin keeps the header.
func (r *Recorder) Begin(header results.Header) error {
	r.header = header
	r.meter.Begin(header)
	return nil
}

// Stage starts a stage, or corrects the length of one.
func (r *Recorder) Stage(announced results.Stage) error {
	r.meter.Stage(announced)
	r.spikes.Stage(announced)
	switch {
	case announced.Index == len(r.stages):
		r.stages = append(r.stages, &stage{Stage: announced, focus: make([]timedSeries, len(r.options.Focus))})
	case announced.Index >= 0 && announced.Index < len(r.stages):
		r.stages[announced.Index].Stage = announced
	default:
		return fmt.Errorf("stage %d was announced after only %d others", announced.Index, len(r.stages))
	}
	return nil
}

// Record counts one request.
func (r *Recorder) Record(record results.Record) error {
	if record.Stage < 0 || record.Stage >= len(r.stages) {
		return fmt.Errorf("a request belongs to stage %d, which was never announced", record.Stage)
	}
	if record.Outcome > results.Unsent {
		return fmt.Errorf("a request has the unknown outcome %d", record.Outcome)
	}
	st, latency := r.stages[record.Stage], record.Latency()
	if record.Outcome == results.TimedOut {
		latency = max(latency, r.header.Timeout)
	}
	micros, offset := microsOf(latency), record.Scheduled-st.Start-st.Warmup
	measured := offset >= record.FlowAge || st.Warmup == 0
	if st.InFlight > 0 { // its latency and its errors are of the test's own making
		r.meter.Record(record)
		measured = false
	}

	r.latest = max(r.latest, record.Finished)
	r.spikes.Record(record)
	r.timeline.add(&record, micros, measured)
	if !measured {
		st.warmup[record.Outcome]++
		return nil
	}
	st.last = max(st.last, record.Scheduled-record.FlowAge)
	counted := &sample{
		outcome: record.Outcome, micros: micros, lag: microsOf(record.Sent - record.Scheduled),
		cause: causeOf(&record), reply: r.replyOf(&record),
	}
	st.add(counted, offset)
	end := r.endpoint(record.Endpoint)
	end.add(counted)
	for _, i := range end.focus {
		st.focus[i].add(counted, offset)
	}
	r.recordFlow(st, &record, counted, offset)
	if record.Error != "" {
		r.countError(record.Error)
	}
	if !record.Outcome.WasSent() {
		return nil
	}
	r.recordFirstByte(st, &record, counted, offset)
	if record.FlowAge == 0 { // a later step is due when the generator gets to it, so it would dilute the lag
		st.lag.add(counted.lag)
	}
	if !st.Probe && st.Index < maxStagesByEndpoint {
		for len(st.endpoints) <= end.index {
			st.endpoints = append(st.endpoints, EndpointStage{})
		}
		st.endpoints[end.index].add(counted, offset)
	}
	// A request counts once: under its error if it has one, as a 200 whose body was cut short does.
	if record.Error == "" && record.Status > 0 && record.Status < len(r.statuses) {
		r.statuses[record.Status]++
	} else if record.Outcome == results.BadStatus && record.Status > 0 && record.Status < len(r.named) {
		r.named[record.Status]++
	}
	if record.Backend != "" {
		r.pod(record.Backend).add(counted, record.Scheduled)
	}
	if latency < 0 || latency > longest {
		r.clamped++
	}
	return nil
}

func causeOf(record *results.Record) Cause {
	if record.Outcome == results.OK {
		return Cause{}
	}
	return Cause{status.ClassOf(*record), record.Status, record.Error}
}

func (r *Recorder) endpoint(name string) *endpoint {
	if known := r.endpoints[name]; known != nil {
		return known
	}
	var focus []int
	for i, selector := range r.options.Focus {
		if Selects(selector, name) {
			focus = append(focus, i)
		}
	}
	// An endpoint in focus gets a place even when it comes late.
	if len(r.endpoints) >= maxEndpoints && (focus == nil || len(r.endpoints) >= 2*maxEndpoints) && name != Other {
		return r.endpoint(Other)
	}
	if r.endpoints == nil {
		r.endpoints = map[string]*endpoint{}
	}
	r.endpoints[name] = &endpoint{index: len(r.endpoints), focus: focus}
	return r.endpoints[name]
}

// Selects reports whether an entry of Options.Focus selects an endpoint.
func Selects(selector, endpoint string) bool {
	method, path, _ := strings.Cut(endpoint, " ")
	return selector == endpoint || selector == path && method == strings.ToUpper(method)
}

func (r *Recorder) pod(name string) *pod {
	if known := r.pods[name]; known != nil {
		return known
	}
	if len(r.pods) >= maxPods && name != Other {
		return r.pod(Other)
	}
	if r.pods == nil {
		r.pods = map[string]*pod{}
	}
	r.pods[name] = new(pod)
	return r.pods[name]
}

func (r *Recorder) countError(text string) {
	if r.errors == nil {
		r.errors = map[string]int64{}
	}
	if len(r.errors) >= maxErrors && r.errors[text] == 0 {
		text = Other
	}
	r.errors[text]++
}

// Event keeps an event. Past the limit, only one that spoils the run is kept.
func (r *Recorder) Event(event results.Event) error {
	if event.Kind == results.Measured {
		return nil // figures, which are not news
	}
	r.meter.Event(event)
	if len(r.events) < maxEvents || event.Kind == results.FellShort && len(r.events) < 2*maxEvents {
		r.events = append(r.events, event)
	}
	return nil
}

// End keeps the ending.
func (r *Recorder) End(ending results.Ending) error {
	r.ending = &ending
	return nil
}

// Snapshot returns a copy that another goroutine may summarise while this
// Recorder goes on. It copies only what has changed since the last snapshot.
// Nothing may be recorded into the copy.
func (r *Recorder) Snapshot() *Recorder {
	c := *r
	c.meter, c.spikes = r.meter.Clone(), r.spikes.Clone()
	c.events, c.errors, c.timeline = slices.Clip(r.events), maps.Clone(r.errors), r.timeline.freeze()
	c.stages = make([]*stage, len(r.stages))
	for i, st := range r.stages {
		copied := *st
		copied.timedSeries, copied.lag, copied.focus = st.freeze(), st.lag.freeze(), nil
		copied.firstByte = st.firstByte.freeze()
		copied.endpoints = freezeEndpoints(st.endpoints)
		for j := range st.focus {
			copied.focus = append(copied.focus, st.focus[j].freeze())
		}
		c.stages[i] = &copied
	}
	c.endpoints = make(map[string]*endpoint, len(r.endpoints))
	for name, e := range r.endpoints {
		c.endpoints[name] = &endpoint{series: e.freeze(), index: e.index}
	}
	c.flows = freezeFlows(r.flows)
	c.pods = make(map[string]*pod, len(r.pods))
	for name, b := range r.pods {
		c.pods[name] = b.freeze()
	}
	return &c
}

// Progress is the state of a run that is under way.
type Progress struct {
	Header results.Header
	Stages int           // announced so far
	Stage  results.Stage // the latest, if there is one
	Latest time.Duration // when the latest request finished
	// Run and InStage include warm-up.
	Run, InStage Counts
	// P50 and P95 cover the measured requests of the latest stage.
	P50, P95 float64
	Events   []results.Event
	Ending   *results.Ending
}

// Progress is far cheaper than a Snapshot.
func (r *Recorder) Progress() Progress {
	p := Progress{Header: r.header, Stages: len(r.stages), Latest: r.latest, Events: slices.Clip(r.events), Ending: r.ending}
	var run outcomes
	latency := new(tally)
	for i, st := range r.stages {
		both := st.outcomes.plus(st.warmup)
		run = run.plus(both)
		if i == len(r.stages)-1 {
			p.Stage, p.InStage, latency = st.Stage, both.counts(), union(&st.ok, &st.failed)
		}
	}
	p.Run, p.P50, p.P95 = run.counts(), latency.quantile(0.5), latency.quantile(0.95)
	return p
}

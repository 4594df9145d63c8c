package measure

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/recovery"
	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Summary is all that was observed of a run. Unless a field says otherwise it
// leaves out warm-up. It never changes, and is safe for concurrent use.
type Summary struct {
	Header results.Header
	Ending *results.Ending // nil while the run goes on, or if it was cut short
	Events []results.Event
	// Complete says that every stage ran and the whole record is here.
	Complete bool
	Length   time.Duration // until the last request finished

	Total     Group
	Warmup    Counts
	SendLag   Distribution // empty if the run has no schedule
	Stages    []Stage      // by results.Stage.Index
	Endpoints []Group      // by name
	Pods      []Pod        // by name; empty unless responses named their pod
	Flows     []Group      // of a scenario, by name; each run of a flow counts as one request
	FirstByte Distribution // the time to it; empty if the run does not have that
	Unended   int64        // responses that began well, and were still open at the timeout
	Statuses  map[int]int64
	Errors    []ErrorCount // the most frequent first
	// Rejected and denied count by status, also where that is listed as an error, as gRPC's are.
	Rejected, denied int64

	// Saturation is nil without a saturation stage. Its requests count as warm-up.
	Saturation *saturation.Reading
	// Spikes has the stages that ran with no drain between them.
	Spikes recovery.Meter

	Timeline []Point
	Warnings text.Warnings
	// Invalid has those of the warnings which say that the run does not show the service under the load that was
	// asked for, so that nothing may pass on the strength of it.
	Invalid text.Warnings

	timeline timeline
}

// Counts says what became of some requests.
type Counts struct {
	Scheduled int64 // Sent + Dropped + Unsent
	Sent      int64 // OK + Failed
	OK        int64
	Failed    int64
	// TimedOut and Abandoned are part of Failed.
	TimedOut, Abandoned int64
	Dropped, Unsent     int64
}

type outcomes [results.Unsent + 1]int64

func (o outcomes) plus(other outcomes) outcomes {
	for i, n := range other {
		o[i] += n
	}
	return o
}

func (o outcomes) counts() Counts {
	c := Counts{OK: o[results.OK], TimedOut: o[results.TimedOut], Abandoned: o[results.Abandoned],
		Dropped: o[results.Dropped], Unsent: o[results.Unsent]}
	c.Failed = o[results.BadStatus] + o[results.Broken] + c.TimedOut + c.Abandoned
	c.Sent = c.OK + c.Failed
	c.Scheduled = c.Sent + c.Dropped + c.Unsent
	return c
}

// Group is a set of requests: a run, a stage, an endpoint or a pod.
type Group struct {
	Name string
	Counts
	// Latency runs from the scheduled time and covers every request that was
	// sent. OKLatency covers the successes alone.
	Latency, OKLatency Distribution
	// Refused counts redirects, 401s and 407s that the user did not expect.
	Refused int64
	// Looped counts the requests that ran out of redirects to follow.
	Looped   int64
	Landings []Landing    // of the redirects that were followed, the most frequent first
	Sizes    stat.Moments // of the successes' bodies, in bytes
}

// ErrorCount is how many requests ended with one error text.
type ErrorCount struct {
	Text  string
	Count int64
}

// Stage is a span of load at one rate. Its distributions, and those in Focus,
// are the only ones that give intervals: the others mix different loads.
type Stage struct {
	Group
	Plan   results.Stage // as last announced
	Warmup Counts
	// Length is the time that was measured: less than planned if the run stops early.
	Length time.Duration
	// Lambda is the rate of sending. Rate is the offered rate if that is
	// known, and otherwise Lambda. Both count requests, even where Plan.Rate counts flows.
	Rate, Lambda float64
	InFlight     float64      // mean number of requests
	SendLag      Distribution // empty if the run has no schedule
	FirstByte    Distribution
	// Short says that the generator did not deliver the load asked for.
	Short bool
	Focus map[string]Group // by Options.Focus
	// Endpoints has every endpoint that the stage sent to. It is empty for a probe.
	Endpoints map[string]EndpointStage

	blocks axis[block]
	flows  flowCounts
}

// Rates returns the first and the last rate, in the unit of Rate. They differ in a ramp.
func (s Stage) Rates() (first, last float64) {
	if s.Plan.Rise == 0 || !(s.Plan.Rate > 0) {
		return s.Rate, s.Rate
	}
	first, last = s.Plan.Rates()
	return first * s.Rate / s.Plan.Rate, last * s.Rate / s.Plan.Rate
}

// Summary computes every figure. Take a Snapshot first if recording goes on.
func (r *Recorder) Summary() *Summary {
	s := &Summary{
		Header: r.header, Ending: r.ending, Events: r.events, Length: r.latest, Spikes: r.spikes,
		Complete: r.ending != nil && r.ending.Reason == results.Completed,
		Statuses: map[int]int64{}, Timeline: r.timeline.points(), timeline: r.timeline,
	}
	var total series
	var warmup outcomes
	var lag, firstByte tally
	for _, st := range r.stages {
		s.Stages = append(s.Stages, r.summarise(st, !s.Complete && st.Index == len(r.stages)-1))
		total.outcomes = total.outcomes.plus(st.outcomes)
		total.responses.merge(&st.responses)
		total.ok.merge(&st.ok)
		total.failed.merge(&st.failed)
		warmup = warmup.plus(st.warmup)
		lag.merge(&st.lag)
		firstByte.merge(st.timesToFirstByte())
	}
	s.Total, s.Warmup, s.SendLag = total.group(""), warmup.counts(), r.sendLag(&lag)
	for _, name := range slices.Sorted(maps.Keys(r.endpoints)) {
		if name != "" {
			s.Endpoints = append(s.Endpoints, r.endpoints[name].group(name))
		}
	}
	if reading, ok := r.meter.Read(); ok {
		s.Saturation = &reading
	}
	s.Flows, s.FirstByte, s.Unended = summariseFlows(r.flows), newDistribution(&firstByte), r.unended
	s.Pods = summarisePods(r.pods)
	for code, n := range r.statuses {
		if n > 0 {
			s.Statuses[code] = n
		}
		if status.IsRejection(code) {
			s.Rejected += n + r.named[code]
		} else if status.IsDenial(code) {
			s.denied += n + r.named[code]
		}
	}
	for text, n := range r.errors {
		s.Errors = append(s.Errors, ErrorCount{text, n})
	}
	slices.SortFunc(s.Errors, func(a, b ErrorCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Text, b.Text))
	})
	s.warn(r.clamped)
	return s
}

func (r *Recorder) summarise(st *stage, unfinished bool) Stage {
	s := Stage{
		Group: st.group(st.Name), Plan: st.Stage, Warmup: st.warmup.counts(), Length: st.Duration,
		Rate: r.header.RequestRate(st.Rate), Lambda: math.NaN(), InFlight: math.NaN(), SendLag: r.sendLag(&st.lag),
		FirstByte: newDistribution(st.timesToFirstByte()), flows: st.flows,
	}
	if seen := max(st.last-st.Start-st.Warmup, 0); s.Length <= 0 || st.InFlight > 0 || unfinished && seen < s.Length {
		s.Length = seen
	}
	if s.Length > 0 {
		s.Lambda = float64(s.Sent) / s.Length.Seconds()
		s.InFlight = (st.ok.sum + st.failed.sum - st.lag.sum) / float64(s.Length.Microseconds())
	}
	if s.Rate <= 0 {
		s.Rate = s.Lambda
	}
	s.Short = s.Dropped+s.Unsent > 0 || s.lagged() || !unfinished && !r.header.Caveats.NoSchedule && s.thin()
	s.Focus = make(map[string]Group, len(st.focus))
	for i, selector := range r.options.Focus {
		s.Focus[selector] = st.focus[i].group(selector)
	}
	s.Endpoints, s.blocks = map[string]EndpointStage{}, st.blocks.axis
	for name, e := range r.endpoints {
		if e.index < len(st.endpoints) && st.endpoints[e.index].Sent > 0 {
			s.Endpoints[name] = st.endpoints[e.index]
		}
	}
	return s
}

func (r *Recorder) sendLag(lag *tally) Distribution {
	if r.header.Caveats.NoSchedule {
		lag = new(tally)
	}
	return newDistribution(lag)
}

func (s *series) group(name string) Group {
	g := Group{Name: name, Counts: s.outcomes.counts(), OKLatency: newDistribution(&s.ok)}
	g.Refused, g.Looped, g.Landings, g.Sizes = s.responses.refused, s.responses.looped, s.responses.list(), s.responses.sizes
	g.Latency = g.OKLatency
	if g.Failed > 0 {
		g.Latency = newDistribution(union(&s.ok, &s.failed))
		g.Latency.censored = g.TimedOut + g.Abandoned
	}
	return g
}

func (s *timedSeries) group(name string) Group {
	g := s.series.group(name)
	g.OKLatency.follow(s.blocks.sketches(false))
	g.Latency.follow(s.blocks.sketches(true))
	return g
}

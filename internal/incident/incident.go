// Package incident finds the spans of a run in which errors or latency stood far above the rest of their stage:
// outages, stalls and bad starts. What a sound queue does by itself is no incident, so it passes over long busy
// periods, overload, load shedding and pauses that recur.
package incident

import (
	"cmp"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// Kind is what stood out.
type Kind string

// The kinds.
const (
	Errors  Kind = "errors"
	Latency Kind = "latency"
)

// Incident is a span of one stage. Its requests are those that were scheduled in it. Latencies are in seconds.
type Incident struct {
	Kind        Kind
	Stage       int
	From, Until time.Duration
	// Lasting says that the service had not recovered when the run ended.
	Lasting      bool
	Sent, Failed int64
	Causes       []measure.CauseCount // the most frequent first
	Slowest      float64
	UsualP95     float64 // of the rest of the stage; NaN if it has no rest
	// Slow says that its requests were slow, as they are in an incident of errors too if those are timeouts.
	Slow  bool
	Event *results.Event // a restart or a scaling that came with it
	// Affected reaches a little past both ends, and holds every request that the incident may have touched.
	Affected [2]time.Duration

	// total says that every request failed, which the counts cannot, since they take in the edges of two windows.
	total bool
	// open says that it reached the end of its stage.
	open bool
}

// Find returns the incidents of a run in order of time. One that outlasts its stage has an entry for each stage.
func Find(run *measure.Summary) []Incident {
	var stages []*stage
	for _, st := range run.Stages {
		if !st.Plan.Probe && st.Sent > 0 {
			stages = append(stages, &stage{Stage: st, windows: st.Windows()})
		}
	}
	var found []Incident
	var slow []slowSpan
	for i, st := range stages {
		if i > 0 {
			st.previous = stages[i-1]
		}
		st.failing = st.failingSpans()
		for _, s := range st.failing {
			found = append(found, st.errorIncident(s))
		}
		slow = append(slow, st.slowSpans()...)
	}
	for _, s := range slow {
		if s.unusual && !recurs(s, slow) {
			found = add(found, s.incident())
		}
	}
	slices.SortStableFunc(found, func(a, b Incident) int { return cmp.Compare(a.From, b.From) })
	for i := range found {
		in := &found[i]
		in.Lasting = in.open && in.Stage == stages[len(stages)-1].Plan.Index
		in.Event = eventNear(*in, run.Events)
	}
	return found
}

// add appends an incident of latency, unless it is part of one of errors, as a stall that ends in timeouts is.
func add(found []Incident, slow Incident) []Incident {
	i := slices.IndexFunc(found, func(in Incident) bool {
		return in.Kind == Errors && in.Stage == slow.Stage && in.Affected[0] < slow.Affected[1] && slow.Affected[0] < in.Affected[1]
	})
	if i < 0 {
		return append(found, slow)
	}
	in := &found[i]
	in.Slow, in.Slowest = true, max(in.Slowest, slow.Slowest)
	in.Affected = [2]time.Duration{min(in.Affected[0], slow.Affected[0]), max(in.Affected[1], slow.Affected[1])}
	return found
}

// eventNear finds the restart, or else the scaling, that is nearest to the start of an incident.
func eventNear(in Incident, events []results.Event) *results.Event {
	// Kubernetes tells of a change some seconds before or after requests feel it.
	const reach = 10 * time.Second
	var nearest *results.Event
	for _, kind := range []results.EventKind{results.Restarted, results.Scaled} {
		for i, e := range events {
			near := e.Kind == kind && e.At > 0 && e.At > in.From-reach && e.At < min(in.Until, in.From+reach)+reach
			if near && (nearest == nil || (e.At-in.From).Abs() < (nearest.At-in.From).Abs()) {
				nearest = &events[i]
			}
		}
		if nearest != nil {
			break
		}
	}
	return nearest
}

// Merged joins the entries of an incident that went on from one stage into the next.
func Merged(incidents []Incident) []Incident {
	var merged []Incident
	for _, in := range incidents {
		if len(merged) == 0 || !merged[len(merged)-1].continuesIn(in) {
			merged = append(merged, in)
			continue
		}
		m := &merged[len(merged)-1]
		m.Until, m.Affected[1], m.Lasting, m.open = in.Until, in.Affected[1], in.Lasting, in.open
		m.Sent, m.Failed, m.Slowest, m.total = m.Sent+in.Sent, m.Failed+in.Failed, max(m.Slowest, in.Slowest), m.total && in.total
		m.Causes = slices.Clone(m.Causes)
		for _, c := range in.Causes {
			if i := slices.IndexFunc(m.Causes, func(known measure.CauseCount) bool { return known.Cause == c.Cause }); i >= 0 {
				m.Causes[i].Count += c.Count
			} else {
				m.Causes = append(m.Causes, c)
			}
		}
		slices.SortStableFunc(m.Causes, func(a, b measure.CauseCount) int { return cmp.Compare(b.Count, a.Count) })
	}
	return merged
}

func (in Incident) continuesIn(next Incident) bool {
	return in.open && in.Kind == next.Kind && next.Affected[0] <= in.Affected[1]
}

// stage is a measured stage under examination.
type stage struct {
	measure.Stage
	windows  []measure.Window
	previous *stage
	failing  []span
}

// span is a range of a stage's windows.
type span struct{ from, to int }

func (st *stage) within(s span) measure.Window { return measure.Join(st.windows[s.from:s.to]) }

// outside lists the windows that none of the spans holds.
func (st *stage) outside(spans []span) []measure.Window {
	var rest []measure.Window
	for i, w := range st.windows {
		if !slices.ContainsFunc(spans, func(s span) bool { return s.from <= i && i < s.to }) {
			rest = append(rest, w)
		}
	}
	return rest
}

// reachesEnd allows for the last window, which the stage fills only in part.
func (st *stage) reachesEnd(s span) bool { return s.to >= len(st.windows)-1 }

func (st *stage) incident(kind Kind, s span, rest measure.Window) Incident {
	w := st.within(s)
	in := Incident{
		Kind: kind, Stage: st.Plan.Index, From: w.Start, Until: w.End, open: st.reachesEnd(s),
		Sent: w.Sent(), Failed: w.Failed(), Causes: w.Causes(), UsualP95: rest.Quantile(0.95),
	}
	in.Slowest, _ = w.Slowest()
	// A request that was scheduled just before may have been caught in it.
	margin := st.windows[0].End - st.windows[0].Start + seconds(stat.Number(in.UsualP95).Or(0))
	in.Affected = [2]time.Duration{w.Start - margin, w.End + margin}
	if s.from == 0 && st.previous != nil {
		in.Affected[0] = min(in.Affected[0], st.previous.windows[len(st.previous.windows)-1].End)
	}
	return in
}

func seconds(v float64) time.Duration { return time.Duration(v * float64(time.Second)) }

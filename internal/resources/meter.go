// Package resources reads a service's own figures, and sets them against the load that a run sent.
package resources

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

const (
	tickLength = 100 * time.Millisecond // short beside any source's window
	// MostEvents bounds memory. It allows for 100 pods, read every 15 s for 8 hours.
	MostEvents = 200_000
)

// Meter keeps the service's figures, and when it completed requests. Its zero value is ready.
type Meter struct {
	active bool // only loadfit's own runs have such figures
	pods   int  // ready now; 0 if Kubernetes does not say
	began  time.Duration
	staged bool

	ticks   []tick
	present tick
	events  []results.Event
	mixed   bool // the Prometheus endpoint proved to be several processes in turn
}

// tick counts the requests that ended in one tickLength.
type tick struct {
	number   int64
	requests float64
	pods     int
}

// Begin takes the run's header.
func (m *Meter) Begin(h results.Header) {
	m.active = h.Tool == "loadfit"
	if h.Workload != nil {
		m.pods = h.Workload.Pods
	}
}

// Stage takes each stage.
func (m *Meter) Stage(s results.Stage) {
	if !m.staged {
		m.began, m.staged = s.Start, true
	}
}

// Record counts a request that the service worked on. One that it turned away cost next to nothing.
func (m *Meter) Record(r *results.Record) {
	if !m.active || r.Outcome > results.TimedOut || r.Outcome != results.OK && status.IsRejection(r.Status) {
		return
	}
	if number := int64(r.Finished / tickLength); number != m.present.number || m.present.requests == 0 {
		m.ticks, m.present = append(m.ticks, m.present), tick{number: number, pods: m.pods}
	}
	m.present.requests++
}

// Event takes each event.
func (m *Meter) Event(e results.Event) {
	switch {
	case e.Kind == results.Scaled:
		m.pods = e.Pods
	case e.Kind == results.Measured && len(m.events) < MostEvents:
		m.events = append(m.events, e)
	case e.Code == mixedCode:
		m.mixed = true
	}
}

// Snapshot returns a Meter that later calls on m leave alone.
func (m *Meter) Snapshot() *Meter {
	s := *m
	s.ticks, s.events = slices.Clip(m.ticks), slices.Clip(m.events)
	return &s
}

// load is the running total of the requests that an average pod completed.
type load struct {
	ticks  []tick
	before []float64 // for each tick, and for the end
}

// load takes the number of pods for the times at which Kubernetes gave none.
func (m *Meter) load(pods int) load {
	l := load{ticks: append(slices.Clone(m.ticks), m.present), before: []float64{0}}
	slices.SortFunc(l.ticks, func(a, b tick) int { return cmp.Compare(a.number, b.number) })
	for i, t := range l.ticks {
		l.before = append(l.before, l.before[i]+t.requests/float64(max(cmp.Or(t.pods, pods), 1)))
	}
	return l
}

// until spreads a tick's requests evenly over it.
func (l load) until(at time.Duration) float64 {
	position := func(number int64) int {
		return sort.Search(len(l.ticks), func(i int) bool { return l.ticks[i].number >= number })
	}
	number := int64(at / tickLength)
	from, to := l.before[position(number)], l.before[position(number+1)]
	return from + (to-from)*max(float64(at%tickLength)/float64(tickLength), 0)
}

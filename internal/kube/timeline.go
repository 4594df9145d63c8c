package kube

import (
	"sync"
	"time"

	"github.com/loadfit/loadfit/results"
)

// timeline puts events from any goroutine into a run. One that happens between
// stages waits for the next, so that none can follow the run's End.
type timeline struct {
	mu      sync.Mutex
	sink    results.Sink // nil between stages
	start   time.Time
	waiting []timedEvent
}

type timedEvent struct {
	results.Event
	when time.Time
}

func (t *timeline) add(e results.Event) { t.addAt(time.Now(), e) }

// measured adds what a pod used in a window that has ended.
func (t *timeline) measured(end time.Time, u *results.Usage) {
	t.addAt(end, results.Event{Kind: results.Measured, Usage: u})
}

func (t *timeline) addAt(when time.Time, e results.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.waiting = append(t.waiting, timedEvent{e, when})
	t.deliver()
}

func (t *timeline) warn(code, message string) {
	t.add(results.Event{Kind: results.Warned, Code: code, Message: message})
}

// open lets events into the sink of a run that began at start, until shut.
func (t *timeline) open(sink results.Sink, start time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.sink, t.start = sink, start
	t.deliver()
}

func (t *timeline) shut() { t.open(nil, time.Time{}) }

func (t *timeline) deliver() {
	if t.sink == nil {
		return
	}
	for _, e := range t.waiting {
		if e.At = e.when.Sub(t.start); e.Kind != results.Measured {
			e.At = max(e.At, 0)
		}
		_ = t.sink.Event(e.Event) // a sink that fails also fails the next record
	}
	t.waiting = nil
}

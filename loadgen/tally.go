package loadgen

import (
	"errors"
	"sync"
	"time"

	"github.com/loadfit/loadfit/results"
)

// tally is a Sink that counts the current series of stages on its way to another Sink. It
// puts calls in single file, so a Sender may make them from any goroutine.
type tally struct {
	calls   sync.Mutex
	sink    results.Sink
	planner results.Sink // nil unless the Planner is one

	mu        sync.Mutex // never held during a call, so a stalled Sink stalls no Planner
	header    results.Header
	stage     results.Stage
	first     int // the index at which the series began
	announced bool
	answers   answers
	dropped   int
	okSeconds float64
}

func (t *tally) Begin(h results.Header) error {
	t.mu.Lock()
	t.header = h
	t.mu.Unlock()
	return t.pass(func(to results.Sink) error { return to.Begin(h) })
}

func (t *tally) Stage(s results.Stage) error {
	t.mu.Lock()
	if s.Index >= t.stage.Index {
		t.stage, t.announced = s, true
	}
	t.mu.Unlock()
	return t.pass(func(to results.Sink) error { return to.Stage(s) })
}

func (t *tally) Record(r results.Record) error {
	t.mu.Lock()
	t.count(&r)
	t.mu.Unlock()
	return t.pass(func(to results.Sink) error { return to.Record(r) })
}

func (t *tally) count(r *results.Record) {
	switch {
	case r.Stage < t.first:
	case r.Outcome.WasSent():
		t.answers.add(r)
		if r.Outcome == results.OK {
			t.okSeconds += float64(r.Finished-r.Sent) * 1e-9
		}
	default:
		t.dropped++
	}
}

func (t *tally) Event(e results.Event) error {
	return t.pass(func(to results.Sink) error { return to.Event(e) })
}

func (t *tally) End(e results.Ending) error {
	return t.pass(func(to results.Sink) error { return to.End(e) })
}

func (t *tally) pass(call func(results.Sink) error) error {
	t.calls.Lock()
	defer t.calls.Unlock()
	if t.planner != nil {
		return errors.Join(call(t.planner), call(t.sink))
	}
	return call(t.sink)
}

func (t *tally) now() time.Duration {
	t.mu.Lock()
	defer t.mu.Unlock()
	return time.Since(t.header.Start)
}

func (t *tally) reset(first int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.first, t.announced, t.answers, t.dropped, t.okSeconds = first, false, answers{}, 0, 0
}

// progress is zero until the stage has been announced.
func (t *tally) progress(inFlight int) (Progress, answers) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if !t.announced {
		return Progress{}, answers{}
	}
	return Progress{
		Stage:    t.stage,
		Elapsed:  time.Since(t.header.Start) - t.stage.Start,
		Sent:     t.answers.finished + inFlight,
		InFlight: inFlight,
		Finished: t.answers.finished,
		Failed:   t.answers.finished - t.answers.ok,
		Dropped:  t.dropped,
		Latency:  time.Duration(t.okSeconds / float64(max(t.answers.ok, 1)) * 1e9),
	}, t.answers
}

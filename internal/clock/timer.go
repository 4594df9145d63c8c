// Package clock waits precisely for less than a millisecond, without keeping a core busy.
//
// On Linux an idle Go program's timers fire on whole milliseconds, which turns
// a Poisson schedule into bursts. A timerfd parked in the runtime's poller has
// no such rounding. Other systems use Go's timers.
package clock

import (
	"runtime"
	"time"
)

// alarm is a system's way of waiting.
type alarm interface {
	// wait parks for about d, and reports false once the alarm is closed.
	wait(d time.Duration) bool
	close()
}

// Timer serves one goroutine that waits again and again. It may hold a
// descriptor: for many sleepers, use [Sleep].
type Timer struct {
	alarm alarm
	lead  time.Duration // how early to ring, to make up for the time that waking takes
}

const (
	maxLead  = 50 * time.Microsecond
	leadStep = 250 * time.Nanosecond
)

// NewTimer returns a Timer, which the caller must close.
func NewTimer() *Timer {
	if a, err := newPreciseAlarm(); err == nil {
		return &Timer{alarm: a}
	}
	return &Timer{alarm: newPortableAlarm()}
}

// Wait parks for d, and reports false if the Timer was closed first. It parks
// however small d is, so goroutines that wait on the network get their turn.
func (t *Timer) Wait(d time.Duration) bool {
	if d <= maxLead {
		return t.alarm.wait(max(d, 1))
	}
	began := time.Now()
	if !t.alarm.wait(d - t.lead) {
		return false
	}
	if time.Since(began) >= d {
		t.lead = min(t.lead+leadStep, maxLead)
		return true
	}
	// The lead settles where one wait in four ends early, by a few microseconds,
	// which is less than parking again would take.
	t.lead = max(t.lead-3*leadStep, 0)
	for left := d - time.Since(began); left > 0; left = d - time.Since(began) {
		if left > maxLead && !t.alarm.wait(left) { // woken by an earlier setting of the alarm
			return false
		}
	}
	return true
}

// Close ends the current Wait and all later ones. Any goroutine may call it, once.
func (t *Timer) Close() { t.alarm.close() }

type portableAlarm struct {
	timer  *time.Timer
	closed chan struct{}
}

func newPortableAlarm() *portableAlarm {
	return &portableAlarm{timer: time.NewTimer(time.Hour), closed: make(chan struct{})}
}

func (a *portableAlarm) wait(d time.Duration) bool {
	runtime.Gosched()
	select {
	case <-a.closed:
		return false
	default:
	}
	a.timer.Reset(d)
	select {
	case <-a.timer.C:
		return true
	case <-a.closed:
		return false
	}
}

func (a *portableAlarm) close() { close(a.closed) }

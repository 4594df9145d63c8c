// Package clock waits precisely for less than a millisecond, without spinning.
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
type Timer struct{ alarm alarm }

// NewTimer returns a Timer, which the caller must close.
func NewTimer() *Timer {
	if a, err := newPreciseAlarm(); err == nil {
		return &Timer{a}
	}
	return &Timer{newPortableAlarm()}
}

// Wait parks for d, and reports false if the Timer was closed first. It parks
// however small d is, so goroutines that wait on the network get their turn.
func (t *Timer) Wait(d time.Duration) bool { return t.alarm.wait(max(d, 1)) }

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

package analysis

import (
	"math"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
)

// Live is the state of a run that is under way. Its times are in seconds.
type Live struct {
	measure.Progress
	// Estimate may be a moment older than Progress. What it says of the latest
	// stage is NaN until it has caught up with that stage.
	Estimate fit.Estimate
}

// Rest is how many times as long as a piece of live analysis took that the
// next one waits, which leaves most of a core to the generator.
const Rest = 6

// The quick fit rests for longer still, so as to take a fiftieth of a core, as long as that keeps it fresh.
const (
	thriftyRest = 50
	leastRest   = 500 * time.Millisecond
	freshFor    = 3 * time.Second
)

// estimates holds the latest quick fit, so that every display shares one.
type estimates struct {
	mu     sync.Mutex
	latest fit.Estimate
	stages int // announced when latest was made; 0 if there is none
	busy   bool
	due    time.Time
}

// Live returns at once, and starts on a fresh estimate if one is due.
func (a *Analyzer) Live() Live {
	a.mu.Lock()
	live, before := Live{Progress: a.recorder.Progress()}, a.counts.firstStage
	live.Events = slices.Concat(a.counts.events, live.Events) // a display counts on their only growing
	a.mu.Unlock()

	e := &a.estimates
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.busy && live.Run.Sent > 0 && !time.Now().Before(e.due) {
		e.busy = true
		go func() {
			a.Estimate()
			e.mu.Lock()
			defer e.mu.Unlock()
			e.busy = false
		}()
	}
	live.Estimate = e.latest
	nan := math.NaN()
	if e.stages <= before {
		live.Estimate.Queue = noQueue
	}
	if e.stages == 0 || e.stages != before+live.Stages {
		live.Estimate.Lambda, live.Estimate.Rho, live.Estimate.P95, live.Estimate.MMCP95 = nan, nan, nan, nan
	}
	return live
}

// Estimate makes a quick fit of all that has been recorded, and waits for it.
func (a *Analyzer) Estimate() fit.Estimate {
	a.mu.Lock()
	stages, trace := a.counts.firstStage+a.recorder.Progress().Stages, a.trace.Snapshot()
	a.mu.Unlock()

	var estimate fit.Estimate
	took := Yielding(func() { estimate = trace.Estimate(a.options.Fit) })

	e := &a.estimates
	e.mu.Lock()
	defer e.mu.Unlock()
	if stages >= e.stages {
		e.latest, e.stages, e.due = estimate, stages, time.Now().Add(max(Rest*took, min(thriftyRest*took, freshFor), leastRest))
	}
	return estimate
}

// Yielding does the work on a thread that gives way to the sending of requests,
// and returns how long it took.
func Yielding(work func()) time.Duration {
	start, done := time.Now(), make(chan struct{})
	go func() {
		defer close(done)
		// A thread cannot regain its priority, so it stays locked and ends with the goroutine.
		runtime.LockOSThread()
		lowerThreadPriority()
		work()
	}()
	<-done
	return time.Since(start)
}

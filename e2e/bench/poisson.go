//go:build linux

package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"syscall"
	"time"
	"unsafe"
)

const (
	poissonLimit = 1.2 // of gap CV², which is 1 for Poisson arrivals
	poissonGoal  = 20_000
)

// poisson finds the highest rate up to which arrivals stay Poisson, beside a bare timer loop's.
func (b *bench) poisson() error {
	heading("Poisson arrivals on one core", "req/s", "loadfit's gap CV²", "p99 lag", "core busy", "bare loop's gap CV²",
		"p99 lag", "longest stall")
	var ours, bare float64 // the highest rates so far with none failing below
	var previous float64
	for _, rate := range []float64{5000, 10_000, 15_000, 20_000, 25_000, 30_000, 40_000, 50_000} {
		if rate > poissonGoal && ours < previous {
			break
		}
		trials, loops := make([]trial, b.rounds), make([]loopResult, b.rounds)
		for i := range b.rounds {
			var err error
			if trials[i], err = b.try(plain, "fast", rate, trialLength); err != nil {
				return err
			}
			if loops[i], err = b.bareLoop(rate, trialLength); err != nil {
				return err
			}
		}
		slices.SortFunc(trials, func(a, b trial) int { return cmp.Compare(a.GapCV2, b.GapCV2) })
		slices.SortFunc(loops, func(a, b loopResult) int { return cmp.Compare(a.GapCV2, b.GapCV2) })
		t, loop := trials[b.rounds/2], loops[b.rounds/2]
		row(figure(rate, 0, ""), figure(t.GapCV2, 2, ""), micros(t.Lag.P99), figure(100*t.busy(), 0, "%"),
			figure(loop.GapCV2, 2, ""), micros(loop.Lag.P99), micros(loop.Lag.Max))
		if ours == previous && t.sustained() && t.GapCV2 < poissonLimit {
			ours = rate
		}
		if bare == previous && loop.GapCV2 < poissonLimit {
			bare = rate
		}
		previous = rate
	}
	b.goal(fmt.Sprintf("gap CV² under %g up to %d req/s", poissonLimit, poissonGoal), ours >= poissonGoal,
		fmt.Sprintf("up to %.0f; the bare timer loop up to %.0f, of %.0f tried", ours, bare, previous))
	return nil
}

// loopResult is how well a bare timer loop kept its schedule.
type loopResult struct {
	GapCV2, Busy float64
	Lag          struct{ P50, P99, Max float64 } // ms
}

// bareLoop runs timerLoop on the generator's core.
func (b *bench) bareLoop(rate float64, length time.Duration) (r loopResult, err error) {
	self, err := os.Executable()
	if err != nil {
		return r, err
	}
	u, err := measure(b.pinned(b.generatorCore, self, "-timer-loop", figure(rate, 0, ""), "-timer-length", length.String()))
	if err != nil {
		return r, err
	}
	err = json.Unmarshal(u.stdout, &r)
	r.Busy = u.cpu.Seconds() / u.wall.Seconds()
	return r, err
}

// timerLoop sleeps in the kernel until each arrival of a Poisson schedule, does nothing else, and prints
// a loopResult. It shows the machine's own stalls, and the cost of waking, which no generator can avoid without spinning.
func timerLoop(rate float64, length time.Duration) {
	runtime.LockOSThread()
	if _, _, errno := syscall.RawSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, 1, 0); errno != 0 {
		log.Fatal("bench: cannot make timers precise: ", errno)
	}
	random := rand.New(rand.NewPCG(1, 1))
	lags := make([]float64, int(rate*length.Seconds()))
	var due, last time.Duration
	var squares float64
	start := time.Now()
	for i := range lags {
		due += time.Duration(random.ExpFloat64() / rate * float64(time.Second))
		now := time.Since(start)
		for ; now < due; now = time.Since(start) {
			wait := syscall.NsecToTimespec(int64(due - now))
			_, _, _ = syscall.RawSyscall(syscall.SYS_NANOSLEEP, uintptr(unsafe.Pointer(&wait)), 0, 0) // raw, to leave out Go's scheduler
		}
		gap := (now - last).Seconds()
		lags[i], squares, last = 1000*(now-due).Seconds(), squares+gap*gap, now
	}
	slices.Sort(lags)
	n := len(lags)
	r := loopResult{GapCV2: squares*float64(n)/(last.Seconds()*last.Seconds()) - 1}
	r.Lag.P50, r.Lag.P99, r.Lag.Max = lags[n/2], lags[n*99/100], lags[n-1]
	if err := json.NewEncoder(os.Stdout).Encode(r); err != nil {
		log.Fatal("bench: ", err)
	}
}

package target

import (
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// timeline keeps running time, which stands still during a pause. The queue
// lives in running time, and so needs to know nothing of pauses.
type timeline struct {
	start        time.Time
	every, pause time.Duration
	sleepUntil   func(time.Time)
}

func (t timeline) now() time.Duration {
	wall := time.Since(t.start)
	if t.pause == 0 {
		return wall
	}
	span := t.every - t.pause
	periods := int64(wall / t.every)
	return time.Duration(periods)*span + min(wall%t.every, span)
}

// wall is the last moment at which the running time has the given value.
func (t timeline) wall(running time.Duration) time.Time {
	if t.pause == 0 {
		return t.start.Add(running)
	}
	pauses := int64(running / (t.every - t.pause))
	return t.start.Add(running + time.Duration(pauses)*t.pause)
}

// sleep spends an amount of work asleep and returns when it was due to end.
func (t timeline) sleep(from, work time.Duration) time.Duration {
	t.sleepUntil(t.wall(from + work))
	return from + work
}

// burn spends an amount of work on the processor and returns when it ended.
// Time without a core does not count, as it would not for real work.
func (t timeline) burn(_, work time.Duration) time.Duration {
	const slice = 100 * time.Microsecond
	for ; work > 0; work -= slice {
		if t.pause > 0 {
			t.sleepUntil(t.wall(t.now()))
		}
		spin(int(min(work, slice).Seconds() * spinsPerSecond()))
	}
	return t.now()
}

// spinsPerSecond takes the fastest of many brief trials, since on a busy
// machine some of them still run uninterrupted.
var spinsPerSecond = sync.OnceValue(func() float64 {
	const spins = 500_000
	fastest := time.Duration(math.MaxInt64)
	for range 50 {
		start := time.Now()
		spin(spins)
		if took := time.Since(start); took > 0 {
			fastest = min(fastest, took)
		}
	}
	return spins / fastest.Seconds()
})

// spun keeps the compiler from removing the work.
var spun atomic.Uint64

//go:noinline
func spin(n int) {
	x := spun.Load() | 1
	for range n {
		x ^= x << 13
		x ^= x >> 7
		x ^= x << 17
	}
	spun.Store(x)
}

package target

import (
	"sync"
	"time"
)

// gate is a first-come-first-served semaphore whose slots remember when they
// were due to be free. A holder that wakes late passes on the time at which it
// should have finished, so lateness does not add up along a queue.
type gate struct {
	mu      sync.Mutex
	free    []time.Duration
	waiting []chan time.Duration
}

func newGate(slots int) *gate { return &gate{free: make([]time.Duration, slots)} }

// join takes a place in the queue. The channel gives the time at which the
// slot became free, once it is the caller's.
func (g *gate) join() <-chan time.Duration {
	turn := make(chan time.Duration, 1)
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.free) == 0 {
		g.waiting = append(g.waiting, turn)
		return turn
	}
	turn <- g.free[0]
	g.free = g.free[1:]
	return turn
}

func (g *gate) release(at time.Duration) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if len(g.waiting) == 0 {
		g.free = append(g.free, at)
		return
	}
	g.waiting[0] <- at
	g.waiting = g.waiting[1:]
}

package clock

import (
	"container/heap"
	"context"
	"sync"
	"time"
)

// Sleep pauses for d. Any number of goroutines may sleep at once: they share
// one descriptor.
func Sleep(d time.Duration) { _ = SleepUntil(context.Background(), time.Now().Add(d)) }

// SleepUntil pauses until t, or returns the context's error if that ends first.
func SleepUntil(ctx context.Context, t time.Time) error {
	if time.Until(t) <= 0 {
		return nil
	}
	room := sharedRoom()
	if room == nil {
		select {
		case <-time.After(time.Until(t)):
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	s := &sleeper{until: t, wake: make(chan struct{})}
	room.add(s)
	select {
	case <-s.wake:
		return nil
	case <-ctx.Done():
		room.remove(s)
		return ctx.Err()
	}
}

// sharedRoom is nil where there is no precise alarm.
var sharedRoom = sync.OnceValue(func() *dormitory {
	a, err := newPreciseAlarm()
	if err != nil {
		return nil
	}
	room := &dormitory{alarm: a}
	go a.onRing(room.wakeDue)
	return room
})

// dormitory keeps one alarm set for the earliest of its sleepers.
type dormitory struct {
	alarm    *preciseAlarm
	mu       sync.Mutex
	sleepers sleeperHeap
}

func (d *dormitory) add(s *sleeper) {
	d.mu.Lock()
	defer d.mu.Unlock()
	heap.Push(&d.sleepers, s)
	if s.index == 0 {
		d.alarm.set(time.Until(s.until))
	}
}

func (d *dormitory) remove(s *sleeper) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if s.index >= 0 {
		heap.Remove(&d.sleepers, s.index)
	}
}

func (d *dormitory) wakeDue() {
	d.mu.Lock()
	defer d.mu.Unlock()
	for len(d.sleepers) > 0 {
		first := d.sleepers[0]
		if left := time.Until(first.until); left > 0 {
			d.alarm.set(left)
			return
		}
		heap.Pop(&d.sleepers)
		close(first.wake)
	}
}

type sleeper struct {
	until time.Time
	wake  chan struct{}
	index int // in the heap, or -1 once out of it
}

type sleeperHeap []*sleeper

func (h sleeperHeap) Len() int           { return len(h) }
func (h sleeperHeap) Less(i, j int) bool { return h[i].until.Before(h[j].until) }

func (h sleeperHeap) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *sleeperHeap) Push(x any) {
	s, _ := x.(*sleeper)
	s.index = len(*h)
	*h = append(*h, s)
}

func (h *sleeperHeap) Pop() any {
	last := len(*h) - 1
	s := (*h)[last]
	(*h)[last], s.index = nil, -1
	*h = (*h)[:last]
	return s
}

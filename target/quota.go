package target

import (
	"sync"
	"time"
)

// The defaults of Linux's CFS bandwidth control, which enforces a pod's CPU limit.
const (
	quotaPeriod = 100 * time.Millisecond // cpu.cfs_period_us
	quotaSlice  = 5 * time.Millisecond   // sched_cfs_bandwidth_slice_us
)

// quota hands out a pod's CPU time in slices, from a budget that is refilled
// each period. What is left of a period's budget is lost.
type quota struct {
	budget time.Duration

	mu     sync.Mutex
	period time.Duration // the start of the latest one drawn on, which may lie ahead
	left   time.Duration
}

func newQuota(cores float64) *quota {
	budget := time.Duration(cores * float64(quotaPeriod))
	return &quota{budget: budget, left: budget}
}

// take grants a slice of the work, and says when it may start.
func (q *quota) take(now, work time.Duration) (start, slice time.Duration) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if current := now.Truncate(quotaPeriod); current > q.period {
		q.period, q.left = current, q.budget
	}
	if q.left == 0 {
		q.period, q.left = q.period+quotaPeriod, q.budget
	}
	start = max(now, q.period)
	slice = min(work, quotaSlice, q.left, q.period+quotaPeriod-start)
	q.left -= slice
	return start, slice
}

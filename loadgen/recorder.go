package loadgen

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	// Waking costs more than delivering a few records, so a slow stage delivers less often.
	deliverEvery, deliverAtLeastEvery = 10 * time.Millisecond, 50 * time.Millisecond
	worthWaking                       = 100 // records

	batchSize    = 512
	spareBatches = 32
	maxBacklog   = 1 << 19 // records, about 55 MB
)

var errOverflow = errors.New("results came faster than they could be recorded, so sending was stopped: " +
	"lower the rate, or write the run file to a faster disk")

// recorder stands between the senders and the Sink, so that a slow Sink delays
// no request. It loses nothing: if too much waits, it asks for the stage to end.
type recorder struct {
	sink    results.Sink
	backlog atomic.Int64

	mu      sync.Mutex
	notes   []func(results.Sink) error // stages and events
	waiting [][]results.Record
	spare   [][]results.Record
	err     error
	trouble chan struct{} // closed when err is set

	delivering [][]results.Record
}

func (r *recorder) add(record *results.Record) {
	r.mu.Lock()
	last := len(r.waiting) - 1
	if last < 0 || len(r.waiting[last]) == batchSize {
		r.waiting = append(r.waiting, r.emptyBatch())
		last++
		if r.backlog.Add(batchSize) > maxBacklog {
			r.fail(errOverflow)
		}
	}
	r.waiting[last] = append(r.waiting[last], *record)
	r.mu.Unlock()
}

func (r *recorder) emptyBatch() []results.Record {
	last := len(r.spare) - 1
	if last < 0 {
		return make([]results.Record, 0, batchSize)
	}
	batch := r.spare[last]
	r.spare = r.spare[:last]
	return batch
}

// note queues a call, which goes ahead of any record added after it.
func (r *recorder) note(call func(results.Sink) error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.notes = append(r.notes, call)
}

// fail needs the lock.
func (r *recorder) fail(err error) {
	if r.err == nil && err != nil {
		r.err = err
		close(r.trouble)
	}
}

func (r *recorder) overflowed() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return errors.Is(r.err, errOverflow)
}

// start delivers in the background until stop, which delivers the rest and
// returns the first error. The channel closes on that error. The rate is 0 if unknown.
func (r *recorder) start(rate float64) (trouble <-chan struct{}, stop func() error) {
	period := deliverEvery
	if rate > 0 {
		period = max(period, time.Duration(min(worthWaking/rate*float64(time.Second), float64(deliverAtLeastEvery))))
	}
	r.mu.Lock()
	r.err, r.trouble = nil, make(chan struct{})
	r.mu.Unlock()

	quit, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(period)
		defer ticker.Stop()
		for {
			r.deliver()
			select {
			case <-ticker.C:
			case <-quit:
				r.deliver()
				return
			}
		}
	}()
	return r.trouble, func() error {
		close(quit)
		<-done
		return r.err
	}
}

// deliver carries on after an error: a Sink that feeds both a full disk and a
// live report still has a use for the records.
func (r *recorder) deliver() {
	r.mu.Lock()
	notes := r.notes
	r.notes = nil
	r.waiting, r.delivering = r.delivering[:0], r.waiting
	r.mu.Unlock()

	for _, call := range notes {
		r.check(call(r.sink))
	}
	for i, batch := range r.delivering {
		for j := range batch {
			r.check(r.sink.Record(batch[j]))
		}
		r.delivering[i] = nil
		r.backlog.Add(-batchSize)
		r.mu.Lock()
		if len(r.spare) < spareBatches {
			r.spare = append(r.spare, batch[:0])
		}
		r.mu.Unlock()
	}
}

func (r *recorder) check(err error) {
	if err != nil {
		r.mu.Lock()
		r.fail(err)
		r.mu.Unlock()
	}
}

package sim

import (
	"math/rand/v2"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Mishap alters a simulated request, as trouble outside the service's queue would.
type Mishap func(*results.Record)

// During confines a mishap to the requests that were sent in a span of the run.
func During(from, until time.Duration, m Mishap) Mishap {
	return func(r *results.Record) {
		if from <= r.Sent && r.Sent < until {
			m(r)
		}
	}
}

// Striking confines a mishap to a random share of the requests.
func Striking(share float64, rng *rand.Rand, m Mishap) Mishap {
	return func(r *results.Record) {
		if rng.Float64() < share {
			m(r)
		}
	}
}

// Answering fails a request at once with a status, or with a refused connection for 0.
func Answering(status int) Mishap {
	return func(r *results.Record) {
		r.Outcome, r.Status, r.Finished = results.BadStatus, status, r.Sent+time.Millisecond
		if status == 0 {
			r.Outcome, r.Error = results.Broken, "connection refused"
		}
	}
}

// Delaying adds to a request's latency.
func Delaying(by time.Duration) Mishap { return func(r *results.Record) { r.Finished += by } }

// Stalling stops the service for a span. It then works off its backlog as a fluid would, at the given load.
func Stalling(from, until time.Duration, load float64) Mishap {
	return func(r *results.Record) {
		if r.Finished > from {
			arrived := max(r.Sent, from)
			r.Finished += max(until+time.Duration(load*float64(arrived-from))-arrived, 0)
		}
	}
}

// WriteWith is Write with mishaps laid over the records, in order. The timeout applies to what they add too.
func (s Sweep) WriteWith(sink results.Sink, mishaps ...Mishap) error {
	return s.Write(troubled{sink, mishaps, s.Timeout})
}

type troubled struct {
	results.Sink
	mishaps []Mishap
	timeout time.Duration
}

func (t troubled) Record(r results.Record) error {
	for _, m := range t.mishaps {
		m(&r)
	}
	timeOut(&r, t.timeout)
	return t.Sink.Record(r)
}

func timeOut(r *results.Record, timeout time.Duration) {
	if timeout > 0 && r.Latency() > timeout {
		r.Outcome, r.Status, r.Backend, r.Error, r.Finished = results.TimedOut, 0, "", "timeout", r.Sent+timeout
	}
}

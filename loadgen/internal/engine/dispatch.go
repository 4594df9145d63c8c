package engine

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// Starter is a connection on which the goroutine that sends a call writes it too.
type Starter interface {
	pool.Wire
	// Start writes a call without blocking, or reports false if the connection takes no more.
	Start(Call) bool
	// Serve is Watch on the caller's goroutine.
	Serve()
}

// Dispatcher finds a connection for each call of an engine whose wires are Starters.
type Dispatcher struct {
	Config
	// Waiting counts the goroutines that wait on the network, to which dials add.
	Waiting atomic.Int64
}

// Now is the time on the run's clock.
func (c *Config) Now() time.Duration { return c.Hosts.Clock.Now() }

// Deadline is when a call that has been sent times out.
func (c *Config) Deadline(call *Call) time.Time {
	return c.Hosts.Clock.Start.Add(call.Sent + c.Timeout)
}

// Send implements Engine.
func (d *Dispatcher) Send(call Call) {
	call.Attempt = Attempt{}
	d.Dispatch(call)
}

// Dispatch makes a call's next attempt. One that is sent again keeps the time of its first.
func (d *Dispatcher) Dispatch(call Call) {
	p := call.Request.Origin.Pick(call.Seq)
	for {
		c := call.Attempt.Take(p, d.Now())
		now := d.Now()
		if call.Attempt.resends == 0 {
			call.Sent = now
		}
		if c == nil {
			go d.dialAndSend(call, p)
			return
		}
		if call.Attempt.Begin(c, now); c.Wire.(Starter).Start(call) {
			return
		}
		p.Release(c, now, now, false)
	}
}

// dialAndSend counts the request as sent from the dial: a server that is slow to
// accept is queueing it, and the generator is not late.
func (d *Dispatcher) dialAndSend(call Call, p *pool.Pool) {
	ctx, cancel := context.WithDeadline(call.Caller.Context(), d.Deadline(&call))
	d.Waiting.Add(1)
	c, err := call.Request.Origin.Dial(ctx, p, call.Seq)
	d.Waiting.Add(-1)
	cancel()
	if err == nil {
		if w := c.Wire.(Starter); w.Start(call) {
			w.Serve()
			return
		}
		err = context.Canceled // only the end of the run closes a connection that is not yet read
	}
	failed := call // so that only a failure moves it to the heap
	call.Caller.Finish(&failed, &Reply{Finished: d.Now(), Pod: p.PodName(), Err: err})
}

package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/results"
)

// abortPatience is how long an interrupted run waits for a shard's last records.
const abortPatience = 5 * time.Second

type lostError struct {
	link  *link
	cause error
}

func (e *lostError) Error() string { return fmt.Sprintf("%s was lost: %v", e.link, e.cause) }
func (e *lostError) Unwrap() error { return e.cause }

// Send starts the stage on every shard at one moment, and merges their records.
// If a shard is lost, the others stop and drain, and the error ends the run:
// going on at a lower rate would pass for a test that was never made.
func (c *Coordinator) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	roundTrip, err := c.setClocks(ctx)
	if ctx.Err() != nil {
		return nil //nolint:nilerr // An interruption is not an error.
	}
	if lost, ok := errors.AsType[*lostError](err); ok {
		return errors.Join(lost, c.reportLoss(lost, c.now()))
	}

	stage.Start = max(stage.Start, c.now()+startLead+2*roundTrip).Truncate(time.Microsecond)
	if stage.InFlight > 0 {
		stage.InFlight = max(stage.InFlight, len(c.links)) // every shard takes part in every stage
	}
	if err := c.sink.Stage(stage); err != nil {
		return err
	}
	for i, l := range c.links {
		l.ahead = l.ahead.Round(time.Microsecond)
		own := partOf(stage, i, len(c.links))
		own.Start += l.ahead
		l.order(func(o *orders) { o.Stage, o.Stop = &own, false })
	}

	merged := make(chan struct{})
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		c.relayStops(ctx, stop, merged)
	}()
	m := &merger{Coordinator: c, stage: stage, end: endOf(stage), active: slices.Clone(c.links)}
	err = m.run()
	close(merged)
	<-relayed
	if err != nil {
		c.orderAll(func(o *orders) { o.Abort = true })
	}
	return err
}

// partOf returns what one shard sends of a stage. The parts add up to the whole.
func partOf(stage results.Stage, shard, shards int) results.Stage {
	part := stage
	part.Rate /= float64(shards)
	if stage.InFlight > 0 {
		part.InFlight = share(stage.InFlight-shard, shards)
		part.MaxRate *= float64(part.InFlight) / float64(stage.InFlight)
	}
	return part
}

func (c *Coordinator) orderAll(change func(*orders)) {
	for _, l := range c.links {
		l.order(change)
	}
}

// relayStops tells the shards when the stage is to end early, until it has ended.
func (c *Coordinator) relayStops(ctx context.Context, stop, ended <-chan struct{}) {
	var overdue <-chan time.Time
	for interrupted := ctx.Done(); ; {
		select {
		case <-stop:
			stop = nil
			c.orderAll(func(o *orders) { o.Stop = true })
		case <-interrupted:
			interrupted, overdue = nil, time.After(abortPatience)
			c.orderAll(func(o *orders) { o.Abort = true })
		case <-overdue:
			for _, l := range c.links {
				l.lose(errors.New("it did not hand over its last records in time"))
			}
		case <-ended:
			return
		}
	}
}

func (c *Coordinator) reportLoss(lost *lostError, at time.Duration) error {
	return c.sink.Event(results.Event{
		At: at, Kind: results.FellShort, Code: "shard-lost",
		Message: fmt.Sprintf("Shard %d (%s) was lost: %v. The records that had arrived are kept, and its load was not sent again. Repeat the run.",
			lost.link.index, lost.link.Name, lost.cause),
	})
}

func endOf(s results.Stage) time.Duration { return s.Start + s.Warmup + s.Duration }

// merger interleaves the shards' streams of one stage by time. It waits for the
// slowest, so that the sink sees what a single generator would have given it.
type merger struct {
	*Coordinator
	stage   results.Stage
	end     time.Duration // until which every shard sent, and its records are known
	active  []*link
	heard   map[*link]time.Duration // the time up to which each stream is complete
	started map[*link]bool
	lost    error
}

func (m *merger) run() error {
	m.heard, m.started = map[*link]time.Duration{}, map[*link]bool{}
	for len(m.active) > 0 {
		l, next := m.earliest()
		var err error
		switch {
		case next == nil:
			err = m.loseShard(l)
		case next.event != nil:
			err = m.event(l, *next.event)
		case next.stage != nil:
			err = m.announced(l, *next.stage)
		default:
			r := next.record
			r.Scheduled, r.Sent, r.Finished = r.Scheduled-l.ahead, r.Sent-l.ahead, r.Finished-l.ahead
			err = m.sink.Record(r)
		}
		if err != nil {
			return err
		}
		if next != nil {
			l.pop()
		}
	}
	if length := max(m.end-m.stage.Start, 0); m.end < endOf(m.stage) {
		m.stage.Warmup = min(m.stage.Warmup, length)
		m.stage.Duration = length - m.stage.Warmup
		if err := m.sink.Stage(m.stage); err != nil {
			return err
		}
	}
	return m.lost
}

// earliest returns the shard whose next item comes first, or one whose stream has ended.
func (m *merger) earliest() (from *link, first *item) {
	for _, l := range m.active {
		next := l.peek()
		if next == nil {
			return l, nil
		}
		if first == nil || next.at-l.ahead < first.at-from.ahead {
			from, first = l, next
		}
	}
	return from, first
}

func (m *merger) retire(l *link) {
	l.inFlight.Store(0)
	m.active = slices.DeleteFunc(m.active, func(other *link) bool { return other == l })
}

func (m *merger) loseShard(l *link) error {
	m.retire(l)
	m.orderAll(func(o *orders) { o.Stop = true })
	lost, at := &lostError{l, l.ended}, max(m.heard[l], m.stage.Start)
	m.end = min(m.end, at)
	if m.lost == nil {
		m.lost = lost
	}
	return m.reportLoss(lost, at)
}

func (m *merger) event(l *link, e results.Event) error {
	e.At -= l.ahead
	switch e.Kind {
	case tickEvent:
		inFlight, err := strconv.ParseInt(e.Message, 10, 64)
		l.inFlight.Store(inFlight)
		m.heard[l] = e.At
		return err
	case doneEvent:
		m.retire(l)
		return nil
	case exampleEvent:
		m.keepExample(e)
		return nil
	case results.Warned:
		if m.warned[e.Code+e.Message] {
			return nil
		}
		m.warned[e.Code+e.Message] = true
	}
	e.Message = fmt.Sprintf("Shard %d: %s", l.index, e.Message)
	return m.sink.Event(e)
}

// announced compares the stage as a shard sends it with the stage as ordered.
func (m *merger) announced(l *link, own results.Stage) error {
	own.Start -= l.ahead
	m.end = min(m.end, endOf(own))
	repeated := m.started[l]
	m.started[l] = true
	// Lateness that the warm-up absorbs, or that costs under 1% of the load, is harmless. Saturation has no rate to miss.
	late := own.Start - m.stage.Start
	if repeated || m.stage.InFlight > 0 || late <= m.stage.Warmup+m.stage.Duration/100 {
		return nil
	}
	return m.sink.Event(results.Event{
		At: own.Start, Kind: results.FellShort, Code: "shard-late",
		Message: fmt.Sprintf("Shard %d began a stage %v after the others, so its load was missing for a time. Give a longer --warmup, or more --shard-cpu.",
			l.index, late.Round(time.Millisecond)),
	})
}

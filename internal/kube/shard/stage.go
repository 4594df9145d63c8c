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
	if c.series = append(c.series, stage); stage.NoDrain {
		return nil
	}
	stages := c.series
	c.series = nil
	roundTrip, err := c.setClocks(ctx)
	if ctx.Err() != nil {
		return nil //nolint:nilerr // An interruption is not an error.
	}
	if lost, ok := errors.AsType[*lostError](err); ok {
		return errors.Join(lost, c.reportLoss(lost, c.now()))
	}

	start := max(stages[0].Start, c.now()+startLead+2*roundTrip)
	for i := range stages {
		if stages[i].InFlight > 0 {
			stages[i].InFlight = max(stages[i].InFlight, len(c.links)) // every shard takes part in every stage
		}
		stages[i].Start = start.Truncate(time.Microsecond)
		start = stages[i].End()
	}
	if err := c.sink.Stage(stages[0]); err != nil {
		return err
	}
	for i, l := range c.links {
		l.ahead = l.ahead.Round(time.Microsecond)
		own := make([]results.Stage, len(stages))
		for k, stage := range stages {
			own[k] = partOf(stage, i, len(c.links))
			own[k].Start += l.ahead
		}
		l.order(func(o *orders) { o.Stages, o.Stop = own, false })
	}

	merged := make(chan struct{})
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		c.relayStops(ctx, stop, merged)
	}()
	m := &merger{Coordinator: c, stages: stages, begun: 1, end: start, active: slices.Clone(c.links)}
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
	part.Rate, part.Rise = stage.Rate/float64(shards), stage.Rise/float64(shards)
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
		Message: fmt.Sprintf("Shard %d (%s) was lost: %v. The records that had arrived are kept, and its load was not "+
			"sent again. Repeat the run.",
			lost.link.index, lost.link.Name, lost.cause),
	})
}

// merger interleaves the shards' streams of a series of stages by time. It waits for the
// slowest, so that the sink sees what a single generator would have given it.
type merger struct {
	*Coordinator
	stages []results.Stage
	begun  int           // how many of them the sink has been told of
	end    time.Duration // until which every shard sent, and its records are known
	active []*link
	heard  map[*link]time.Duration // the time up to which each stream is complete
	ends   map[*link]time.Duration // of the latest stage that each has announced
	lost   error
}

func (m *merger) run() error {
	m.heard, m.ends = map[*link]time.Duration{}, map[*link]time.Duration{}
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
	for _, stage := range m.stages[:m.begun] {
		if m.end < stage.End() {
			if err := m.sink.Stage(stage.CutAt(m.end)); err != nil {
				return err
			}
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
	lost, at := &lostError{l, l.ended}, max(m.heard[l], m.stages[0].Start)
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
		if end, began := m.ends[l]; began {
			m.end = min(m.end, end)
		}
		m.retire(l)
		return nil
	case exampleEvent:
		m.keepExample(e)
		return nil
	case results.Measured:
		return m.sink.Event(e)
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
	_, repeated := m.ends[l]
	m.ends[l] = own.End()
	if m.begun < len(m.stages) && own.Index == m.stages[m.begun].Index {
		m.begun++
		return m.sink.Stage(m.stages[m.begun-1])
	}
	// Lateness that the warm-up absorbs, or that costs under 1% of the load, is harmless. Saturation has no rate to miss.
	first := m.stages[0]
	late := own.Start - first.Start
	if repeated || first.InFlight > 0 || late <= first.Warmup+first.Duration/100 {
		return nil
	}
	return m.sink.Event(results.Event{
		At: own.Start, Kind: results.FellShort, Code: "shard-late",
		Message: fmt.Sprintf("Shard %d began a stage %v after the others, so its load was missing for a time. Give a "+
			"longer --warmup, or more --shard-cpu.",
			l.index, late.Round(time.Millisecond)),
	})
}

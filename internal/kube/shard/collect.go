package shard

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/loadfit/loadfit/results"
)

const batchSize = 512

// item is one call from a shard's stream, on the shard's clock: a record,
// unless one of the pointers is set.
type item struct {
	at     time.Duration // by which streams are merged
	record results.Record
	header *results.Header
	stage  *results.Stage
	event  *results.Event
}

// collector is the Sink that turns a shard's stream into batches of items.
type collector struct {
	link  *link
	batch []item
	end   results.Ending
}

// collect reads the shard's stream to its end.
func (l *link) collect() {
	c := &collector{link: l}
	stream := &download{link: l}
	err := results.Read(stream, c)
	_ = c.flush()
	switch {
	case err != nil:
		l.ended = err
	case c.end.Reason == results.Truncated:
		l.ended = errSpoolFull // nothing else ends a stream without its End
	case c.end.Message != "":
		l.ended = errors.New(c.end.Message)
	default:
		l.ended = errors.New("it was told to stop")
	}
	close(l.batches)
	if err == nil {
		_, _ = io.CopyN(io.Discard, stream, 1) // asking past the end lets the shard exit
	}
	l.lose(l.ended)
}

func (c *collector) Begin(h results.Header) error {
	if h.Tool == "" {
		return nil // the shard could not begin, and its End says why
	}
	return c.send(item{header: &h})
}

func (c *collector) Stage(s results.Stage) error { return c.send(item{stage: &s}) }
func (c *collector) Event(e results.Event) error { return c.send(item{at: e.At, event: &e}) }

func (c *collector) Record(r results.Record) error {
	if c.batch = append(c.batch, item{at: r.Finished, record: r}); len(c.batch) < batchSize {
		return nil
	}
	return c.flush()
}

func (c *collector) End(e results.Ending) error {
	c.end = e
	return nil
}

func (c *collector) send(i item) error {
	c.batch = append(c.batch, i)
	return c.flush()
}

func (c *collector) flush() error {
	if len(c.batch) == 0 {
		return nil
	}
	select {
	case c.link.batches <- c.batch:
		c.batch = make([]item, 0, len(c.batch))
		return nil
	case <-c.link.ctx.Done():
		return context.Cause(c.link.ctx)
	}
}

// peek waits for the shard's next item. It is nil once the stream has ended.
func (l *link) peek() *item {
	if len(l.head) == 0 {
		if l.head = <-l.batches; len(l.head) == 0 {
			return nil
		}
	}
	return &l.head[0]
}

func (l *link) pop() { l.head = l.head[1:] }

package shard

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// stream is the shard's run file, which notes where its times count from.
type stream struct {
	*results.Writer
	server *server
	begun  bool
}

func (s *stream) Begin(h results.Header) error {
	s.begun = true
	s.server.origin.Store(&h.Start)
	return s.Writer.Begin(h)
}

// work follows orders until there will be no more, and closes the stream with
// the reason. Once ctx has ended, nothing makes the shard send again.
func (s *server) work(ctx context.Context) error {
	out := &stream{Writer: results.NewWriter(s.spool), server: s}
	err := s.sendStages(ctx, out)
	ending := results.Ending{At: s.now(), Reason: results.Completed}
	if ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	if err != nil {
		ending.Reason, ending.Message = results.Aborted, err.Error()
	}
	if !out.begun {
		_ = out.Begin(results.Header{Start: time.Now()}) // End repeats its error
	}
	return cmp.Or(err, out.End(ending))
}

func (s *server) sendStages(ctx context.Context, out *stream) error {
	if err := s.awaitOrders(ctx); err != nil {
		return err
	}
	generator, err := s.begin(ctx, out)
	if err != nil {
		return err
	}
	defer generator.Close()
	for next := 0; ctx.Err() == nil; {
		switch o := s.orders.Load(); {
		case len(o.Stages) > 0 && o.Stages[0].Index == next:
			if err := s.sendSeries(ctx, generator, o.Stages, out); err != nil {
				return err
			}
			next += len(o.Stages)
		case o.Abort:
			return nil
		default:
			if err := s.awaitOrders(ctx); err != nil {
				return err
			}
		}
	}
	return ctx.Err()
}

// begin returns a sender that has reached the service.
func (s *server) begin(ctx context.Context, out *stream) (sender, error) {
	for began := time.Now(); ; {
		generator, err := s.newSender(s.config())
		if err != nil {
			return nil, err
		}
		if err = generator.Begin(ctx, out); err == nil {
			return generator, nil
		}
		generator.Close()
		if _, network := errors.AsType[net.Error](err); !network || time.Since(began) > networkPatience || s.orders.Load().Abort {
			return nil, err
		}
		select {
		case <-time.After(heartbeat):
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (s *server) awaitOrders(ctx context.Context) error {
	select {
	case <-s.ordered:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// config is this shard's part of the load. What the coordinator alone can
// know, it reads from the latest orders.
func (s *server) config() loadgen.Config {
	first, c := s.orders.Load(), s.load
	c.Shard, c.Shards = first.Shard, first.Shards
	c.MaxInFlight, c.Connections = share(c.MaxInFlight, c.Shards), share(c.Connections, c.Shards)
	if first.Token != nil {
		c.Token = func(context.Context) (string, time.Time, error) {
			t := cmp.Or(s.orders.Load().Token, first.Token)
			return t.Value, t.Expires, nil
		}
	}
	if first.Pods != nil {
		c.Backends = func() []loadgen.Backend { return *cmp.Or(s.orders.Load().Pods, first.Pods) }
	}
	return c
}

func (s *server) sendSeries(ctx context.Context, generator sender, stages []results.Stage, out *stream) error {
	sending, abort := context.WithCancel(ctx)
	defer abort()
	stop, done := make(chan struct{}), make(chan error, 1)
	stopped := false
	obey := func() {
		o := s.orders.Load()
		if o.Abort {
			abort()
		}
		if o.Stop && !stopped {
			stopped = true
			close(stop)
		}
	}
	obey()
	go func() {
		var err error
		for i := 0; i < len(stages) && err == nil; i++ {
			err = generator.Send(sending, stages[i], stop)
		}
		done <- err
	}()

	ticker := time.NewTicker(tickEvery)
	defer ticker.Stop()
	for {
		select {
		case <-s.ordered:
			obey()
		case <-ticker.C:
			tick := results.Event{At: s.now(), Kind: tickEvent, Message: strconv.Itoa(generator.InFlight())}
			if out.Event(tick) != nil {
				abort() // the stream keeps its error, and Send or End reports it
			}
		case err := <-done:
			// A stage that was cut off must not look finished.
			if err = errors.Join(err, ctx.Err(), s.sendExamples(generator, out)); err != nil {
				return err
			}
			return out.Event(results.Event{At: s.now(), Kind: doneEvent})
		}
	}
}

// Package grpc makes unary gRPC calls through grpc-go. Each pooled connection is a
// client of its own, so the pool spreads calls over pods as it does for HTTP.
package grpc

import (
	"context"
	"errors"
	"strings"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	grpcstatus "google.golang.org/grpc/status"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// Sender is the engine. It takes calls once it has been told or has asked what their messages look like.
type Sender struct {
	engine.Config
	requests []*request // by the template's Index; nil for HTTP

	idle  chan engine.Call // to a worker that waits
	close func()
}

// New returns the engine. Each of descriptorSets is an encoded FileDescriptorSet.
// Without any, Reflect must come before the first call.
func New(cfg engine.Config, descriptorSets [][]byte) (*Sender, error) {
	e := &Sender{Config: cfg, requests: make([]*request, len(cfg.Requests)), idle: make(chan engine.Call)}
	e.close = sync.OnceFunc(func() { close(e.idle) })
	if len(descriptorSets) == 0 {
		return e, nil
	}
	schemas, err := decodeSchemas(descriptorSets)
	if err != nil {
		return nil, err
	}
	return e, e.prepare(func(t *flow.Template) (*method, error) { return schemas.find(t) })
}

// prepare readies each gRPC request that is not yet ready.
func (e *Sender) prepare(find func(*flow.Template) (*method, error)) error {
	for i, t := range e.Requests {
		if !t.Origin.GRPC() || e.requests[i] != nil {
			continue
		}
		m, err := find(t)
		if err == nil {
			e.requests[i], err = newRequest(t, m)
		}
		if err != nil {
			return t.Locate(err)
		}
	}
	return nil
}

// Send implements engine.Engine. Workers are kept, since a new goroutine would grow its stack several times in each call.
func (e *Sender) Send(call engine.Call) {
	select {
	case e.idle <- call:
	default:
		go e.work(call)
	}
}

func (e *Sender) work(call engine.Call) {
	var r engine.Reply
	for open := true; open; call, open = <-e.idle {
		e.exchange(&call, &r)
		call.Caller.Finish(&call, &r)
	}
}

// Poll implements engine.Engine.
func (*Sender) Poll() (all bool) { return false }

// Close implements engine.Engine.
func (e *Sender) Close() { e.close() }

// answer is what grpc-go says of a call.
type answer struct {
	message         []byte
	header, trailer metadata.MD
	err             error
}

func (e *Sender) exchange(call *engine.Call, r *engine.Reply) {
	q := e.requests[call.Request.Index]
	md, message, err := q.render(call)
	call.Attempt, call.BytesOut, call.Sent = engine.Attempt{}, int64(len(message)), e.Now()
	if err != nil {
		*r = engine.Reply{Finished: call.Sent, Err: failure.ErrBadMessage}
		return
	}
	ctx, cancel := context.WithDeadline(metadata.NewOutgoingContext(call.Caller.Context(), md), e.Deadline(call))
	defer cancel()
	for again := true; again; {
		p := call.Request.Origin.Pick(call.Seq)
		c, err := e.connection(ctx, call, p)
		if err != nil {
			*r = engine.Reply{Finished: e.Now(), Pod: p.PodName(), Err: err}
			return
		}
		w, began := c.Wire.(*wire), e.Now()
		a := e.invoke(ctx, w, call, message)
		*r = engine.Reply{Finished: e.Now(), Pod: c.Pool.PodName(), Err: w.failureOf(ctx, &a)}
		unprocessed := errors.Is(r.Err, failure.ErrUnprocessed)
		c.Pool.Release(c, began, r.Finished, !e.Hosts.NoKeepAlive && !unprocessed && w.link.failure() == nil)
		if again = unprocessed && call.Attempt.Again(c, r, nil); r.Err == nil {
			e.describe(call, &a, r)
		}
	}
}

func (e *Sender) connection(ctx context.Context, call *engine.Call, p *pool.Pool) (*pool.Conn, error) {
	if c := call.Attempt.Take(p, e.Now()); c != nil {
		return c, nil
	}
	c, err := call.Request.Origin.Dial(ctx, p, call.Seq)
	if err == nil {
		c.Wire.Watch()
	}
	return c, err
}

func (e *Sender) invoke(ctx context.Context, w *wire, call *engine.Call, message []byte) (a answer) {
	q := e.requests[call.Request.Index]
	options := append(make([]grpc.CallOption, 0, 3), grpc.Header(&a.header), grpc.Trailer(&a.trailer))
	if q.authority != w.authority {
		options = append(options, grpc.CallAuthority(q.authority))
	}
	a.err = w.client.Invoke(ctx, q.path, &message, &a.message, options...)
	return a
}

// failureOf returns nil if the server gave the call's status. grpc-go reports its own
// failures with the same codes, and a lost connection must not pass for load shedding.
func (w *wire) failureOf(ctx context.Context, a *answer) error {
	if a.err == nil || len(a.trailer) > 0 {
		return nil
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	// grpc-go keeps only the text of these causes. After headers, the text may be the server's, about a call of its own.
	s := grpcstatus.Convert(a.err)
	switch says := func(cause string) bool { return len(a.header) == 0 && strings.Contains(s.Message(), cause) }; {
	case says(errSpent.Error()), says("RST_STREAM with error code: REFUSED_STREAM"):
		return failure.ErrUnprocessed
	case says("RST_STREAM"):
		return failure.ErrStreamReset
	case says("received from server: 429"), says("received from server: 503"): // a proxy that sheds in HTTP's terms
		return nil
	case says("unexpected HTTP status code"), says("unexpected content-type"), says("missing HTTP content-type"):
		return failure.ErrNotGRPC
	case s.Code() == codes.Unavailable, s.Code() == codes.Canceled:
		return w.link.failure()
	}
	return nil
}

// describe fills in the reply to a call that the server answered.
func (e *Sender) describe(call *engine.Call, a *answer, r *engine.Reply) {
	s := grpcstatus.Convert(a.err)
	r.Status, r.FirstByte, r.BytesIn = status.OfGRPC(uint32(s.Code())), r.Finished, int64(len(a.message))
	if e.PodHeader != "" {
		if names := append(a.header.Get(e.PodHeader), a.trailer.Get(e.PodHeader)...); len(names) > 0 {
			r.Pod = e.Hosts.PodNames.Of(names[0])
		}
	}
	keep := e.Keep(call, r.Status)
	if keep == 0 {
		return
	}
	body := []byte(s.Message())
	if a.err == nil {
		var err error
		if body, err = e.requests[call.Request.Index].decode(a.message); err != nil {
			if body = a.message; call.Request.Step.Keep > flow.ExampleBytes { // checks must not pass on what they cannot read
				r.Err = failure.ErrBadReply
			}
		}
	}
	r.Response = engine.NewResponse(headerOf(metadata.Join(a.header, a.trailer)), keep)
	r.Response.Size = int64(len(body))
	_, _ = r.Response.Write(body)
}

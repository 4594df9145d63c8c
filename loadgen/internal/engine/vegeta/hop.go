package vegeta

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"time"

	"golang.org/x/net/http2"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// hop sends one request of an exchange over a pooled connection, and again if the server did nothing with it.
func (e *sender) hop(req *http.Request) (*http.Response, error) {
	x := req.Context().Value(exchangeKey{}).(*exchange)
	o, redirected := x.Request.Origin, x.started
	x.started = true
	if redirected {
		if o = e.Hosts.Find(req.URL); o == nil {
			return e.unpooled.RoundTrip(req)
		}
	}
	for attempt := new(engine.Attempt); ; {
		c, err := e.reserve(req.Context(), o, x, attempt)
		if dial, ok := errors.AsType[failure.DialError](err); ok && redirected {
			err = dial.Cause // the first request did go out
		}
		if err != nil {
			return nil, err
		}
		resp, again, err := e.try(req, c, attempt)
		if !again {
			return resp, err
		}
		if req = req.WithContext(req.Context()); req.GetBody != nil {
			req.Body, _ = req.GetBody() // of bytes in memory
		}
	}
}

func (e *sender) reserve(ctx context.Context, o *pool.Origin, x *exchange, attempt *engine.Attempt) (*pool.Conn, error) {
	p := o.Pick(x.Seq)
	x.Pod = p.PodName()
	for {
		now := e.Now()
		c := attempt.Take(p, now)
		if c == nil {
			break
		}
		if c.Wire.(*wire).client.Reserve() == nil {
			return c, nil
		}
		p.Release(c, now, now, false)
	}
	c, err := o.Dial(ctx, p, x.Seq)
	if err == nil {
		c.Wire.Watch()
	}
	return c, err
}

// try sends a request on one connection.
func (e *sender) try(req *http.Request, c *pool.Conn, attempt *engine.Attempt) (resp *http.Response, again bool, err error) {
	w := c.Wire.(*wire)
	t := &trip{engine: e, wire: w, sent: e.Now()}
	attempt.Begin(c, t.sent)
	if req.ContentLength > engine.MaxInlineWrite {
		req = t.followUpload(req)
	}
	resp, err = w.client.RoundTrip(req)
	lost, _ := w.link.errors()
	r := engine.Reply{Finished: e.Now()}
	if err != nil {
		if unprocessed(err) {
			err = failure.ErrUnprocessed
		}
		r.Err, t.reusable = err, w.streams && errors.Is(err, failure.ErrUnprocessed)
		again = req.Context().Err() == nil && attempt.Again(c, &r, lost)
		t.release()
		return nil, again, err
	}

	r.Status, t.status, t.body, resp.Body = resp.StatusCode, resp.StatusCode, resp.Body, t
	t.reusable = !resp.Close && !req.Close && engine.LeavesConnection(t.status)
	if w.streams {
		if w.limitStreams(); t.upload != nil { // net/http overlooks the deadline while it waits for a window
			t.onDeadline(req.Context(), t.body)
		}
	} else if !req.Close {
		c.KeepAlive = pool.ParseKeepAlive([]byte(resp.Header.Get("Keep-Alive")))
		c.KeepAlive.Closes = c.KeepAlive.Closes || resp.Close
	}
	if attempt.Again(c, &r, nil) {
		_ = t.Close()
		return nil, true, nil
	}
	return resp, false, nil
}

// unprocessed reports whether an HTTP/2 server has said that it did nothing with a request, or never got it.
func unprocessed(err error) bool {
	if reset, ok := errors.AsType[http2.StreamError](err); ok {
		return reset.Code == http2.ErrCodeRefusedStream
	}
	// net/http gives these no type, and exports neither.
	text := err.Error()
	return strings.Contains(text, "received Server's graceful shutdown GOAWAY") || strings.Contains(text, "client conn not usable")
}

// trip is a request's use of a connection. It stands in for the response's body, and gives the connection back on Close.
type trip struct {
	engine *sender
	wire   *wire
	sent   time.Duration

	status          int
	body            io.ReadCloser
	reusable, whole bool
	released        bool

	upload   *engine.Upload // nil for a small request
	deadline time.Time
	declined bool // an HTTP/2 server asked for no more of the body
	unwatch  func() bool
}

// followUpload returns a request whose writing the trip follows.
func (t *trip) followUpload(req *http.Request) *http.Request {
	w, ctx, upload := t.wire, req.Context(), engine.NewUpload()
	t.upload = upload
	t.deadline, _ = ctx.Deadline()
	if !w.streams {
		w.link.hold(upload)
		t.onDeadline(ctx, w.conn.Socket)
	}
	return req.WithContext(httptrace.WithClientTrace(ctx,
		&httptrace.ClientTrace{WroteRequest: func(info httptrace.WroteRequestInfo) {
			lost, err := w.link.errors()
			// A reset, whose code net/http keeps to itself. After a response, that stands (RFC 9113, section 8.1).
			if w.streams && info.Err != nil && cmp.Or(lost, err, ctx.Err()) == nil {
				t.declined, info.Err = true, nil
			}
			upload.End(t.engine.Now(), cmp.Or(info.Err, err))
		}}))
}

// onDeadline gives up the upload when ctx ends, by closing what it waits on.
func (t *trip) onDeadline(ctx context.Context, blocked io.Closer) {
	upload := t.upload
	t.unwatch = context.AfterFunc(ctx, func() {
		upload.End(t.engine.Now(), ctx.Err())
		_ = blocked.Close()
	})
}

// Read ends the body only once the upload is settled.
func (t *trip) Read(p []byte) (int, error) {
	n, err := t.body.Read(p)
	if t.whole = errors.Is(err, io.EOF); t.whole && t.upload != nil {
		r := engine.Reply{Status: t.status}
		if t.wire.streams {
			t.upload.Await(&r)
			t.whole = r.Err == nil
		} else {
			t.whole = t.upload.Settle(t.wire.conn.Socket, &r, t.deadline)
		}
		if t.upload = nil; r.Accepts() && t.declined {
			t.engine.WarnOfDeclinedBody()
		}
		err = cmp.Or(r.Err, err)
	}
	return n, err
}

func (t *trip) Close() error {
	err := t.body.Close()
	t.reusable = t.reusable && t.whole
	t.release()
	return err
}

func (t *trip) release() {
	if t.released {
		return
	}
	if t.released = true; t.unwatch != nil {
		t.unwatch()
		t.wire.link.hold(nil)
	}
	c := t.wire.conn
	c.Pool.Release(c, t.sent, t.engine.Now(), t.reusable)
}

// Package fast speaks HTTP/1.1 without allocating. The goroutine that sends a call
// writes it too, and a poller or the connection's own goroutine reads the response,
// so no call is handed from one to another.
package fast

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

type sender struct {
	engine.Dispatcher
	layouts []layout      // by the template's Index
	buffers sync.Pool     // of *[]byte, for requests with placeholders
	pollers []poller      // one for each core
	joined  atomic.Uint64 // connections that were given to one
}

// New returns the engine.
func New(cfg engine.Config) engine.Engine {
	e := &sender{layouts: make([]layout, len(cfg.Requests)), pollers: make([]poller, cfg.Cores)}
	e.Config = cfg
	e.buffers.New = func() any { return new([]byte) }
	for i, t := range cfg.Requests {
		e.layouts[i] = layOut(t, cfg.Hosts.NoKeepAlive)
	}
	return e
}

func (e *sender) Close() {
	for i := range e.pollers {
		e.pollers[i].close()
	}
}

func (e *sender) Poll() (all bool) {
	for i := range e.pollers {
		e.pollers[i].collect()
	}
	return e.Waiting.Load() == 0
}

func (e *sender) Connect(ctx context.Context, c *pool.Conn) (_ pool.Wire, err error) {
	w := &wire{engine: e, conn: c}
	if w.stream, err = c.Pool.Origin.Handshake(ctx, timedSocket{c.Socket, w}); err != nil {
		return nil, err
	}
	w.parser.reader = bufio.NewReaderSize(w.stream, readBufferSize)
	return w, nil
}

// wire is one HTTP/1.1 connection.
type wire struct {
	engine *sender
	conn   *pool.Conn
	stream net.Conn

	mu     sync.Mutex
	call   engine.Call
	busy   bool
	upload *engine.Upload // of the call, if it is large
	dead   bool
	poller *poller // nil while a goroutine reads

	watchdog *time.Timer // for timeouts under a poller; nil if there never was one
	parser   responseParser
}

func (*wire) Multiplexed() bool { return false }

func (w *wire) Watch() {
	if !w.joinPoller() {
		go w.Serve()
	}
}

func (w *wire) Close() {
	w.mu.Lock()
	w.leavePoller(nil, nil)
	w.mu.Unlock()
	if secure, ok := w.stream.(*tls.Conn); ok {
		_ = secure.Close()
	}
	_ = w.conn.Socket.Close()
}

// Start implements engine.Starter.
func (w *wire) Start(call engine.Call) bool {
	t := call.Request
	form := &w.engine.layouts[t.Index]
	if form.whole != nil {
		call.BytesOut = int64(len(t.Body.Last))
		if !w.claim(&call, nil) {
			return false
		}
		w.write(form.whole)
		return true
	}

	buf := w.engine.buffers.Get().(*[]byte)
	v := call.Caller.Values(t, call.Seq)
	data, bodySize := appendRequest((*buf)[:0], &form.head, t, &v)
	var rest []byte
	if t.Body.Fixed() {
		rest = t.Body.Last
	}
	var upload *engine.Upload
	if len(data)+len(rest) > engine.MaxInlineWrite {
		upload = engine.NewUpload()
	} else {
		data = append(data, rest...)
	}
	*buf, call.BytesOut = data, int64(bodySize)
	if !w.claim(&call, upload) {
		return false
	}
	if upload != nil {
		go w.writeLarge(upload, buf, rest)
		return true
	}
	w.write(data)
	w.engine.buffers.Put(buf)
	return true
}

// claim makes the call the connection's. The upload is nil for a small request.
func (w *wire) claim(call *engine.Call, upload *engine.Upload) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dead {
		return false
	}
	w.call, w.busy, w.upload = *call, true, upload
	if upload != nil {
		w.leavePoller(nil, nil)
	}
	return true
}

// write leaves a failure to the reader, which meets the same broken connection
// and may first find a response that explains it.
func (w *wire) write(data []byte) { _, _ = w.stream.Write(data) }

func (w *wire) writeLarge(upload *engine.Upload, buf *[]byte, rest []byte) {
	_, err := w.stream.Write(*buf)
	w.engine.buffers.Put(buf)
	if err == nil && len(rest) > 0 {
		_, err = w.stream.Write(rest)
	}
	upload.End(w.engine.Now(), err)
}

var errUnsolicited = errors.New("the server spoke unasked")

// Serve reads responses until the connection ends or joins a poller. It reads
// between them too, and so sees at once when the server closes an idle connection.
func (w *wire) Serve() {
	e := w.engine
	w.engine.Waiting.Add(1)
	defer w.engine.Waiting.Add(-1)
	var last answered
	call, r := &last.call, &last.reply
	w.rearm()
	for {
		_, err := w.parser.reader.Peek(1)
		w.mu.Lock()
		busy, upload := w.busy, w.upload
		*call, w.dead = w.call, !busy
		w.mu.Unlock()
		if !busy {
			w.conn.Pool.Lost(w.conn, cmp.Or(err, errUnsolicited))
			return
		}

		*r = engine.Reply{Err: err}
		if err == nil {
			r.FirstByte = e.Now()
		}
		reusable := err == nil && w.parser.read(e, call, r)
		r.Finished = e.Now()
		if upload != nil {
			if reusable = upload.Settle(w.conn.Socket, r, e.Deadline(call)) && reusable; r.Err != nil {
				r.Finished = e.Now()
			}
		}
		if call.Request.Closes || e.Hosts.NoKeepAlive {
			reusable = false
		} else if r.Err == nil {
			w.conn.KeepAlive = w.parser.keepAlive
		}
		w.mu.Lock()
		w.busy, w.upload = false, nil
		w.mu.Unlock()

		if !reusable && call.Attempt.Again(w.conn, r, err) {
			w.conn.Pool.Release(w.conn, call.Sent, r.Finished, false)
			e.Dispatch(*call)
			return
		}
		polled := reusable && w.watchdog == nil && r.BytesIn < inboxSize && w.joinPoller()
		if w.complete(call, r, reusable) {
			w.Close()
			return
		}
		if polled {
			return
		}
	}
}

// complete frees the connection and records its request.
func (w *wire) complete(call *engine.Call, r *engine.Reply, reusable bool) (mustClose bool) {
	c := w.conn
	if r.Pod == "" {
		r.Pod = c.Pool.PodName()
	}
	mustClose = c.Pool.GiveBack(c, call.Sent, r.Finished, reusable) || !reusable
	call.Caller.Finish(call, r)
	return mustClose
}

// deadline is the soonest that a request could time out. It needs the lock.
func (w *wire) deadline() time.Duration {
	e := w.engine
	if w.busy {
		return w.call.Sent + e.Timeout
	}
	return e.Now() + e.Timeout
}

// rearm moves the read deadline, and reports false if the request has timed
// out. Moving it only when it strikes saves a timer update on every request.
func (w *wire) rearm() bool {
	e := w.engine
	w.mu.Lock()
	now, deadline := e.Now(), w.deadline()
	w.mu.Unlock()
	_ = w.conn.Socket.SetReadDeadline(e.Hosts.Clock.Start.Add(deadline))
	return now < deadline
}

// timedSocket hides the deadlines that strike before a request has timed out.
type timedSocket struct {
	*pool.Socket
	wire *wire
}

func (s timedSocket) Read(p []byte) (int, error) {
	for {
		n, err := s.Socket.Read(p)
		if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) || !s.wire.rearm() {
			return n, err
		}
	}
}

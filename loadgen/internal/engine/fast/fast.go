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

	"github.com/loadfit/loadfit/internal/clock"
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

type sender struct {
	engine.Config
	clock   *clock.Stopwatch
	layouts []layout      // by the template's Index
	buffers sync.Pool     // of *[]byte, for requests with placeholders
	pollers []poller      // one for each core
	joined  atomic.Uint64 // connections that were given to one
	readers atomic.Int64  // goroutines that wait on the network
}

// New returns the engine.
func New(cfg engine.Config) engine.Engine {
	e := &sender{Config: cfg, clock: cfg.Hosts.Clock, layouts: make([]layout, len(cfg.Requests)), pollers: make([]poller, cfg.Cores)}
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
	return e.readers.Load() == 0
}

func (e *sender) Send(call engine.Call) {
	p := call.Request.Origin.Pick(call.Seq)
	for p != nil {
		now := e.clock.Now()
		c := p.Take(now)
		if c == nil {
			break
		}
		if c.Wire.(*wire).start(&call, e.clock.Now()) {
			return
		}
		p.Release(c, now, now, false)
	}
	call.Sent = e.clock.Now()
	go e.dialAndSend(call, p)
}

// dialAndSend counts the request as sent from the dial: a server that is slow to
// accept is queueing it, and the generator is not late.
func (e *sender) dialAndSend(call engine.Call, p *pool.Pool) {
	ctx, cancel := context.WithDeadline(call.Caller.Context(), e.clock.Start.Add(call.Sent+e.Timeout))
	e.readers.Add(1)
	c, err := call.Request.Origin.Dial(ctx, p, call.Seq)
	e.readers.Add(-1)
	cancel()
	if err != nil {
		failed := call // so that only a failure moves it to the heap
		call.Caller.Finish(&failed, &engine.Reply{Finished: e.clock.Now(), Pod: p.PodName(), Err: err})
		return
	}
	w := c.Wire.(*wire)
	w.start(&call, call.Sent)
	w.readLoop()
}

func (e *sender) Connect(ctx context.Context, c *pool.Conn) (pool.Wire, error) {
	w := &wire{engine: e, conn: c}
	w.stream = timedSocket{c.Socket, w}
	if o := c.Pool.Origin; o.Secure() {
		config := o.TLS.Clone()
		config.NextProtos = []string{"http/1.1"}
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(o.HostPort)
		}
		secure := tls.Client(w.stream, config)
		if err := secure.HandshakeContext(ctx); err != nil {
			return nil, err
		}
		w.stream = secure
	}
	w.parser.reader = bufio.NewReaderSize(w.stream, readBufferSize)
	return w, nil
}

// wire is one HTTP/1.1 connection.
type wire struct {
	engine *sender
	conn   *pool.Conn
	stream net.Conn

	mu      sync.Mutex
	call    engine.Call
	busy    bool
	writing bool // a large request is still going out
	dead    bool
	poller  *poller // nil while a goroutine reads

	watchdog *time.Timer // for timeouts under a poller; nil if there never was one
	parser   responseParser
}

func (*wire) Multiplexed() bool { return false }

func (w *wire) Watch() {
	if !w.joinPoller() {
		go w.readLoop()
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

// start writes a request, or reports false if the connection is known to be closed.
func (w *wire) start(call *engine.Call, sent time.Duration) bool {
	t := call.Request
	form := &w.engine.layouts[t.Index]
	if form.whole != nil {
		call.BytesOut = int64(len(t.Body.Last))
		if !w.claim(call, sent, false) {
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
	large := len(data)+len(rest) > maxInlineWrite
	if !large {
		data = append(data, rest...)
	}
	*buf, call.BytesOut = data, int64(bodySize)
	if !w.claim(call, sent, large) {
		return false
	}
	if large {
		go w.writeLarge(buf, rest)
		return true
	}
	w.write(data)
	w.engine.buffers.Put(buf)
	return true
}

func (w *wire) claim(call *engine.Call, sent time.Duration, large bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dead {
		return false
	}
	w.call, w.busy, w.writing = *call, true, large
	w.call.Sent = sent
	if large {
		w.leavePoller(nil, nil)
	}
	return true
}

// write leaves a failure to the reader, which meets the same broken connection
// and may first find a response that explains it.
func (w *wire) write(data []byte) { _, _ = w.stream.Write(data) }

func (w *wire) writeLarge(buf *[]byte, rest []byte) {
	w.write(*buf)
	w.engine.buffers.Put(buf)
	if len(rest) > 0 {
		w.write(rest)
	}
	w.mu.Lock()
	w.writing = false
	w.mu.Unlock()
}

var errUnsolicited = errors.New("the server spoke unasked")

// readLoop reads responses until the connection ends or joins a poller. It reads
// between them too, and so sees at once when the server closes an idle connection.
func (w *wire) readLoop() {
	e := w.engine
	w.engine.readers.Add(1)
	defer w.engine.readers.Add(-1)
	var last answered
	call, r := &last.call, &last.reply
	w.rearm()
	for {
		_, err := w.parser.reader.Peek(1)
		w.mu.Lock()
		busy := w.busy
		*call, w.dead = w.call, !busy
		w.mu.Unlock()
		if !busy {
			w.conn.Pool.Lost(w.conn, cmp.Or(err, errUnsolicited))
			return
		}

		*r = engine.Reply{Err: err}
		if err == nil {
			r.FirstByte = e.clock.Now()
		}
		reusable := err == nil && w.parser.read(e, call, r)
		r.Finished = e.clock.Now()
		w.mu.Lock()
		reusable = reusable && !w.writing && !call.Request.Closes && !e.Hosts.NoKeepAlive
		w.busy = false
		w.mu.Unlock()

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
	return e.clock.Now() + e.Timeout
}

// rearm moves the read deadline, and reports false if the request has timed
// out. Moving it only when it strikes saves a timer update on every request.
func (w *wire) rearm() bool {
	e := w.engine
	w.mu.Lock()
	now, deadline := e.clock.Now(), w.deadline()
	w.mu.Unlock()
	_ = w.conn.Socket.SetReadDeadline(e.clock.Start.Add(deadline))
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

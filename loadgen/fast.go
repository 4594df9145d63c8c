package loadgen

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"maps"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"
)

// A request up to this size fits an idle socket's buffer, so writing it cannot block.
const maxInlineWrite = 8 << 10

// fastEngine speaks HTTP/1.1 without allocating. The lane that keeps the
// schedule writes each request itself, and a poller or the connection's own
// goroutine reads the response, so no request is handed from one to another.
type fastEngine struct {
	g       *Generator
	buffers sync.Pool     // of *[]byte, for requests with placeholders
	pollers []poller      // one for each core
	joined  atomic.Uint64 // connections that were given to one
	readers atomic.Int64  // goroutines that wait on the network
}

func newFastEngine(g *Generator) *fastEngine {
	for _, t := range g.requests {
		t.head = headOf(t, g.cfg.NoKeepAlive)
		if t.head.fixed() && t.body.fixed() && len(t.body.last) <= maxInlineWrite {
			if head, size := appendRequest(nil, t, &values{}); len(head)+size <= maxInlineWrite {
				t.whole, t.head = slices.Concat(head, t.body.last), text{}
			}
		}
	}
	return &fastEngine{g: g, buffers: sync.Pool{New: func() any { return new([]byte) }}, pollers: make([]poller, cores())}
}

// headOf lays out a request up to its Content-Length.
func headOf(t *template, noKeepAlive bool) text {
	var head text
	head.write(t.method + " ")
	head.join(t.uri)
	head.write(" HTTP/1.1\r\nHost: ")
	head.join(t.host)
	for _, name := range slices.Sorted(maps.Keys(t.header)) {
		for _, value := range t.header[name] {
			head.write("\r\n" + name + ": ")
			head.join(value)
		}
	}
	if noKeepAlive && !t.closes {
		head.write("\r\nConnection: close")
	}
	head.write("\r\n")
	return head
}

// appendRequest appends the head, and the body too if it has placeholders.
func appendRequest(buf []byte, t *template, v *values) (_ []byte, bodySize int) {
	buf = t.head.render(buf, v)
	bodySize = t.body.size(v)
	if bodySize > 0 || t.method == http.MethodPost || t.method == http.MethodPut || t.method == http.MethodPatch {
		buf = append(buf, "Content-Length: "...)
		buf = append(strconv.AppendInt(buf, int64(bodySize), 10), "\r\n"...)
	}
	buf = append(buf, "\r\n"...)
	if !t.body.fixed() {
		buf = t.body.render(buf, v)
	}
	return buf, bodySize
}

func (e *fastEngine) close() {
	for i := range e.pollers {
		e.pollers[i].close()
	}
}

func (e *fastEngine) readResponses() (all bool) {
	for i := range e.pollers {
		e.pollers[i].collect()
	}
	return e.readers.Load() == 0
}

func (e *fastEngine) send(f flight) {
	p := f.request.origin.pick(f.seq)
	for p != nil {
		now := e.g.now()
		c := p.take(now)
		if c == nil {
			break
		}
		if c.wire.(*fastWire).start(&f, e.g.now()) {
			return
		}
		p.release(c, now, now, false)
	}
	f.sent = e.g.now()
	go e.dialAndSend(f, p)
}

// dialAndSend counts the request as sent from the dial: a server that is slow to
// accept is queueing it, and the generator is not late.
func (e *fastEngine) dialAndSend(f flight, p *pool) {
	ctx, cancel := context.WithDeadline(f.stage.flying, e.g.start.Add(f.sent+e.g.cfg.Timeout))
	e.readers.Add(1)
	c, err := f.request.origin.dial(ctx, p, f.seq)
	e.readers.Add(-1)
	cancel()
	if err != nil {
		e.g.finish(&f, &reply{finished: e.g.now(), backend: e.g.backendName(p), err: err})
		return
	}
	w := c.wire.(*fastWire)
	w.start(&f, f.sent)
	w.readLoop()
}

func (e *fastEngine) connect(ctx context.Context, c *conn) (wire, error) {
	w := &fastWire{engine: e, conn: c}
	w.stream = timedSocket{c.socket, w}
	if o := c.pool.origin; o.scheme == "https" {
		config := o.tls.Clone()
		config.NextProtos = []string{"http/1.1"}
		if config.ServerName == "" {
			config.ServerName, _, _ = net.SplitHostPort(o.hostPort)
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

// fastWire is one HTTP/1.1 connection.
type fastWire struct {
	engine *fastEngine
	conn   *conn
	stream net.Conn

	mu      sync.Mutex
	flight  flight
	busy    bool
	writing bool // a large request is still going out
	dead    bool
	poller  *poller // nil while a goroutine reads

	watchdog *time.Timer // for timeouts under a poller; nil if there never was one
	parser   responseParser
}

func (*fastWire) multiplexed() bool { return false }

func (w *fastWire) watch() {
	if !w.joinPoller() {
		go w.readLoop()
	}
}

func (w *fastWire) close() {
	w.mu.Lock()
	w.leavePoller(nil, nil)
	w.mu.Unlock()
	if secure, ok := w.stream.(*tls.Conn); ok {
		_ = secure.Close()
	}
	_ = w.conn.socket.Close()
}

// start writes a request, or reports false if the connection is known to be closed.
func (w *fastWire) start(f *flight, sent time.Duration) bool {
	t := f.request
	if t.whole != nil {
		f.bytesOut = int64(len(t.body.last))
		if !w.claim(f, sent, false) {
			return false
		}
		w.write(t.whole)
		return true
	}

	buf := w.engine.buffers.Get().(*[]byte)
	v := w.engine.g.valuesFor(f)
	data, bodySize := appendRequest((*buf)[:0], t, &v)
	var rest []byte
	if t.body.fixed() {
		rest = t.body.last
	}
	large := len(data)+len(rest) > maxInlineWrite
	if !large {
		data = append(data, rest...)
	}
	*buf, f.bytesOut = data, int64(bodySize)
	if !w.claim(f, sent, large) {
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

func (w *fastWire) claim(f *flight, sent time.Duration, large bool) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.dead {
		return false
	}
	w.flight, w.busy, w.writing = *f, true, large
	w.flight.sent = sent
	if large {
		w.leavePoller(nil, nil)
	}
	return true
}

// write leaves a failure to the reader, which meets the same broken connection
// and may first find a response that explains it.
func (w *fastWire) write(data []byte) { _, _ = w.stream.Write(data) }

func (w *fastWire) writeLarge(buf *[]byte, rest []byte) {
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
func (w *fastWire) readLoop() {
	g := w.engine.g
	w.engine.readers.Add(1)
	defer w.engine.readers.Add(-1)
	var (
		f flight
		r reply
	)
	w.rearm()
	for {
		_, err := w.parser.reader.Peek(1)
		w.mu.Lock()
		busy := w.busy
		f, w.dead = w.flight, !busy
		w.mu.Unlock()
		if !busy {
			w.conn.pool.lost(w.conn, cmp.Or(err, errUnsolicited))
			return
		}

		r = reply{err: err}
		reusable := err == nil && w.parser.read(g, f.request, &r)
		r.finished = g.now()
		w.mu.Lock()
		reusable = reusable && !w.writing && !f.request.closes && !g.cfg.NoKeepAlive
		w.busy = false
		w.mu.Unlock()

		polled := reusable && w.watchdog == nil && r.bytesIn < inboxSize && w.joinPoller()
		if w.complete(&f, &r, reusable) {
			w.close()
			return
		}
		if polled {
			return
		}
	}
}

// complete frees the connection and records its request.
func (w *fastWire) complete(f *flight, r *reply, reusable bool) (mustClose bool) {
	g, c := w.engine.g, w.conn
	if r.backend == "" {
		r.backend = g.backendName(c.pool)
	}
	mustClose = c.pool.giveBack(c, f.sent, r.finished, reusable) || !reusable
	g.finish(f, r)
	return mustClose
}

// deadline is the soonest that a request could time out. It needs the lock.
func (w *fastWire) deadline() time.Duration {
	g := w.engine.g
	if w.busy {
		return w.flight.sent + g.cfg.Timeout
	}
	return g.now() + g.cfg.Timeout
}

// rearm moves the read deadline, and reports false if the request has timed
// out. Moving it only when it strikes saves a timer update on every request.
func (w *fastWire) rearm() bool {
	g := w.engine.g
	w.mu.Lock()
	now, deadline := g.now(), w.deadline()
	w.mu.Unlock()
	_ = w.conn.socket.SetReadDeadline(g.start.Add(deadline))
	return now < deadline
}

// timedSocket hides the deadlines that strike before a request has timed out.
type timedSocket struct {
	*socket
	wire *fastWire
}

func (s timedSocket) Read(p []byte) (int, error) {
	for {
		n, err := s.socket.Read(p)
		if err == nil || !errors.Is(err, os.ErrDeadlineExceeded) || !s.wire.rearm() {
			return n, err
		}
	}
}

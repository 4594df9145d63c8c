package loadgen

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"time"
)

// Connections take turns, so by its next response a connection's goroutine and
// buffer have left the processor's cache. While responses come whole, a poller
// reads them all with one goroutine and one buffer. Anything else, be it a
// pause, a close or a timeout, returns the connection to a goroutine for good.

const inboxSize = 16 << 10

// errDrained is what a polled connection's Read returns instead of waiting.
var errDrained error = drainedError{}

// drainedError is temporary, which crypto/tls needs in order to read on later.
type drainedError struct{}

func (drainedError) Error() string   { return "nothing more has arrived" }
func (drainedError) Timeout() bool   { return false }
func (drainedError) Temporary() bool { return true }

// inbox takes in a batch of responses.
type inbox struct {
	buf    []byte
	source bytes.Reader
	parser responseParser
	batch  []answered
}

type answered struct {
	wire   *fastWire
	flight flight
	reply  reply
}

func newInbox() *inbox {
	in := &inbox{buf: make([]byte, inboxSize)}
	in.parser.reader = bufio.NewReaderSize(&in.source, inboxSize)
	return in
}

// fill returns what has arrived, with errDrained if that is all for now.
func (in *inbox) fill(stream io.Reader) (data []byte, err error) {
	n := 0
	for n < len(in.buf) && err == nil {
		var read int
		read, err = stream.Read(in.buf[n:])
		n += read
	}
	in.source.Reset(in.buf[:n])
	in.parser.reader.Reset(&in.source)
	return in.buf[:n], err
}

// joinPoller reports whether a poller now reads the connection, which must be idle.
func (w *fastWire) joinPoller() bool {
	e := w.engine
	p := &e.pollers[e.joined.Add(1)%uint64(len(e.pollers))]
	w.mu.Lock()
	defer w.mu.Unlock()
	if !p.add(w) {
		return false
	}
	w.poller, w.watchdog = p, time.AfterFunc(e.g.cfg.Timeout, w.checkTimeout)
	return true
}

// leavePoller needs the lock. The goroutine that it starts first reads what the poller could not use.
func (w *fastWire) leavePoller(unread []byte, err error) {
	if w.poller == nil {
		return
	}
	w.poller.remove(w)
	w.watchdog.Stop()
	w.poller = nil
	w.parser.reader.Reset(&resumedStream{slices.Clone(unread), err, w.stream})
	go w.readLoop()
}

func (w *fastWire) checkTimeout() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if left := w.deadline() - w.engine.g.now(); left <= 0 {
		w.leavePoller(nil, nil)
	} else if w.poller != nil {
		w.watchdog.Reset(left)
	}
}

// receive reads a connection that may have something to say.
func (in *inbox) receive(w *fastWire, hungUp bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var r reply
	if w.poller != nil && w.readWhole(in, hungUp, &r) {
		w.busy, r.finished = false, w.engine.g.now()
		in.batch = append(in.batch, answered{w, w.flight, r})
	}
}

// deliver records the batch, which is quicker with no system calls in between.
func (in *inbox) deliver() {
	for i := range in.batch {
		if a := &in.batch[i]; a.wire.complete(&a.flight, &a.reply, true) {
			a.wire.close()
		}
	}
	clear(in.batch)
	in.batch = in.batch[:0]
}

// readWhole needs the lock.
func (w *fastWire) readWhole(in *inbox, hungUp bool, r *reply) bool {
	w.conn.socket.expect(hungUp)
	data, err := in.fill(w.stream)
	if errors.Is(err, errDrained) {
		if len(data) == 0 || w.busy && !w.flight.request.closes && in.parser.read(w.engine.g, w.flight.request, r) {
			return len(data) > 0
		}
		err = nil
	}
	w.leavePoller(data, err)
	return false
}

// resumedStream repeats what a poller read, and then goes on with the stream.
type resumedStream struct {
	unread []byte
	err    error
	stream io.Reader
}

func (s *resumedStream) Read(p []byte) (int, error) {
	switch {
	case len(s.unread) > 0:
		n := copy(p, s.unread)
		s.unread = s.unread[n:]
		return n, nil
	case s.err != nil:
		return 0, s.err
	}
	return s.stream.Read(p)
}

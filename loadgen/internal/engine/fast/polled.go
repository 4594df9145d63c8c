package fast

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// Connections take turns, so by its next response a connection's goroutine and
// buffer have left the processor's cache. While responses come whole, a poller
// reads them all with one goroutine and one buffer. Anything else, be it a
// pause, a close or a timeout, returns the connection to a goroutine for good.

const inboxSize = 16 << 10

// inbox takes in a batch of responses.
type inbox struct {
	buf    []byte
	source bytes.Reader
	parser responseParser
	batch  []answered
}

type answered struct {
	wire  *wire
	call  engine.Call
	reply engine.Reply
}

func newInbox() *inbox {
	in := &inbox{buf: make([]byte, inboxSize)}
	in.parser.reader = bufio.NewReaderSize(&in.source, inboxSize)
	return in
}

// fill returns what has arrived, with pool.ErrDrained if that is all for now.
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

// joinPoller reports whether a poller now reads the connection. A new one may have been taken
// already, and if that was by a large request, its writes must be able to wait.
func (w *wire) joinPoller() bool {
	e := w.engine
	p := &e.pollers[e.joined.Add(1)%uint64(len(e.pollers))]
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.upload != nil || !p.add(w) {
		return false
	}
	w.poller, w.watchdog = p, time.AfterFunc(e.Timeout, w.checkTimeout)
	return true
}

// leavePoller needs the lock. The goroutine that it starts first reads what the poller could not use.
func (w *wire) leavePoller(unread []byte, err error) {
	if w.poller == nil {
		return
	}
	w.poller.remove(w)
	w.watchdog.Stop()
	w.poller = nil
	w.parser.reader.Reset(&resumedStream{slices.Clone(unread), err, w.stream})
	go w.Serve()
}

func (w *wire) checkTimeout() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if left := w.deadline() - w.engine.Now(); left <= 0 {
		w.leavePoller(nil, nil)
	} else if w.poller != nil {
		w.watchdog.Reset(left)
	}
}

// receive reads a connection that may have something to say.
func (in *inbox) receive(w *wire, hungUp bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	var r engine.Reply
	if w.poller != nil && w.readWhole(in, hungUp, &r) {
		w.busy, r.Finished, w.conn.KeepAlive = false, w.engine.Now(), in.parser.keepAlive
		r.FirstByte = r.Finished // it came whole
		in.batch = append(in.batch, answered{w, w.call, r})
	}
}

// deliver records the batch, which is quicker with no system calls in between.
func (in *inbox) deliver() {
	for i := range in.batch {
		if a := &in.batch[i]; a.wire.complete(&a.call, &a.reply, true) {
			a.wire.Close()
		}
	}
	clear(in.batch)
	in.batch = in.batch[:0]
}

// readWhole needs the lock.
func (w *wire) readWhole(in *inbox, hungUp bool, r *engine.Reply) bool {
	w.conn.Socket.Expect(hungUp)
	data, err := in.fill(w.stream)
	if errors.Is(err, pool.ErrDrained) {
		if len(data) == 0 || w.busy && !w.call.Request.Closes && in.parser.read(w.engine, &w.call, r) {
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

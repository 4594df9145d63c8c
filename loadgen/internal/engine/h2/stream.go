package h2

import (
	"sync"
	"sync/atomic"

	"golang.org/x/net/http2"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
)

// stream is a call on a connection, whose lock guards it until it has ended.
type stream struct {
	call  engine.Call
	reply engine.Reply
	id    uint32

	window     int64  // bytes that may be sent
	unreturned int    // bytes received since the last WINDOW_UPDATE
	length     int64  // of the response's body, or unknownLength
	unsent     []byte // of the request's body

	uploads  bool  // a goroutine sends its body, and delivers it
	answered bool  // the whole response has come
	declined bool  // the server answered, and asked for no more of the body
	suspect  bool  // the connection may be to blame for its failure
	lost     error // that ended the connection under it
	ended    atomic.Bool
	next     *stream
}

const unknownLength = -1

var streams = sync.Pool{New: func() any { return new(stream) }}

func newStream(call *engine.Call, id uint32, window int64) *stream {
	s := streams.Get().(*stream)
	s.call, s.id, s.window = *call, id, window
	return s
}

// end needs the lock.
func (w *wire) end(s *stream, err error) {
	delete(w.streams, s.id)
	s.reply.Err, s.reply.Finished = err, w.engine.Now()
	if s.uploads {
		s.ended.Store(true)
		w.changed.Broadcast()
		w.outbox.wake()
	} else {
		s.next, w.ended = w.ended, s
	}
}

// cancel ends a stream that the server still has open. It needs the lock.
func (w *wire) cancel(s *stream, code http2.ErrCode, err error) {
	_ = w.framer.WriteRSTStream(s.id, code)
	w.end(s, err)
}

// deliver frees a stream's place on the connection, and finishes its call or sends it again.
func (w *wire) deliver(s *stream) {
	e, c, call, r := w.engine, w.conn, &s.call, &s.reply
	if r.Pod == "" {
		r.Pod = c.Pool.PodName()
	}
	again := call.Attempt.Again(c, r, s.lost)
	reusable := !s.suspect && engine.LeavesConnection(r.Status) && !call.Request.Closes && !e.Hosts.NoKeepAlive
	c.Pool.Release(c, call.Sent, r.Finished, reusable)
	if again {
		e.Dispatch(*call)
	} else {
		if s.declined && r.Accepts() {
			e.WarnOfDeclinedBody()
		}
		call.Caller.Finish(call, r)
	}
	*s = stream{}
	streams.Put(s)
}

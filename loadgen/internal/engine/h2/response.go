package h2

import (
	"cmp"
	"errors"
	"io"
	"math"
	"net/http"
	"strconv"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
)

var errMalformed = errors.New("the server broke the rules of HTTP/2")

// Serve reads frames until the connection ends.
func (w *wire) Serve() {
	var err error
	for goingAway := false; err == nil; {
		var frame http2.Frame
		frame, err = w.framer.ReadFrame()
		switch f := frame.(type) {
		case *http2.SettingsFrame:
			if limit, given := f.Value(http2.SettingMaxConcurrentStreams); given {
				w.conn.Pool.SetStreams(w.conn, int(min(limit, math.MaxInt32)))
			}
		case *http2.GoAwayFrame:
			goingAway = true
			w.conn.Pool.Retire(w.conn, failure.ErrGoAway)
		}
		w.mu.Lock()
		if err == nil {
			err = w.take(frame)
		} else if bad, ok := errors.AsType[http2.StreamError](err); ok {
			if err = nil; w.streams[bad.StreamID] != nil {
				w.cancel(w.streams[bad.StreamID], bad.Code, errMalformed)
			}
		} else if goingAway {
			err = failure.ErrGoAway
		}
		w.unlock()
	}
	w.fail(err)
}

// fail ends every stream of a connection that can no longer be read.
func (w *wire) fail(err error) {
	w.conn.Pool.Lost(w.conn, err)
	w.mu.Lock()
	defer w.unlock()
	w.closing = true
	for _, s := range w.streams {
		if s.suspect, s.lost = true, err; s.answered {
			w.end(s, failure.ErrUploadCut)
		} else {
			w.end(s, err)
		}
	}
}

// take acts on a frame, and returns an error if the connection cannot go on. It needs the lock.
func (w *wire) take(frame http2.Frame) error {
	s := w.streams[frame.Header().StreamID] // nil if it has timed out
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		w.block = headerBlock{id: f.StreamID, endsStream: f.StreamEnded(), length: unknownLength}
		if s != nil && s.reply.FirstByte == 0 {
			s.reply.FirstByte = w.engine.Now()
		}
		return w.takeFragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		return w.takeFragment(f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		w.takeData(s, f)
	case *http2.RSTStreamFrame:
		if s != nil {
			w.takeReset(s, f.ErrCode)
		}
	case *http2.GoAwayFrame:
		w.takeGoAway(f.LastStreamID)
	case *http2.WindowUpdateFrame:
		if f.StreamID == 0 {
			w.window += int64(f.Increment)
		} else if s != nil {
			s.window += int64(f.Increment)
		}
		w.changed.Broadcast()
	case *http2.SettingsFrame:
		if !f.IsAck() {
			return cmp.Or(f.ForeachSetting(w.takeSetting), w.framer.WriteSettingsAck())
		}
	case *http2.PingFrame:
		if !f.IsAck() {
			return w.framer.WritePing(true, f.Data)
		}
	case *http2.PushPromiseFrame: // which our settings forbid
		return errMalformed
	}
	return nil
}

func (w *wire) takeSetting(setting http2.Setting) error {
	switch setting.ID {
	case http2.SettingMaxConcurrentStreams:
		w.maxStreams = int(min(setting.Val, math.MaxInt32))
	case http2.SettingHeaderTableSize:
		w.encoder.SetMaxDynamicTableSize(setting.Val)
	case http2.SettingInitialWindowSize:
		for _, s := range w.streams {
			s.window += int64(setting.Val) - w.streamWindow
		}
		w.streamWindow = int64(setting.Val)
		w.changed.Broadcast()
	default: // every server takes frames of the initial size
	}
	return setting.Valid()
}

func (w *wire) takeGoAway(lastProcessed uint32) {
	w.closing = true
	for id, s := range w.streams {
		if id > lastProcessed && s.reply.FirstByte == 0 {
			w.end(s, failure.ErrUnprocessed)
		}
	}
}

func (w *wire) takeReset(s *stream, code http2.ErrCode) {
	switch {
	case s.answered && code == http2.ErrCodeNo: // the response stands (RFC 9113, section 8.1)
		s.declined = true
		w.end(s, nil)
	case s.answered:
		w.end(s, failure.ErrUploadCut)
	case code == http2.ErrCodeRefusedStream && s.reply.FirstByte == 0:
		w.end(s, failure.ErrUnprocessed)
	default:
		w.end(s, failure.ErrStreamReset)
	}
}

func (w *wire) takeData(s *stream, f *http2.DataFrame) {
	w.replenish(0, &w.unreturned, f.Length)
	if s == nil {
		return
	}
	if s.reply.Status == 0 || s.answered {
		w.cancel(s, http2.ErrCodeProtocol, errMalformed)
		return
	}
	s.reply.BytesIn += int64(len(f.Data()))
	if _, _ = s.reply.Response.Write(f.Data()); f.StreamEnded() {
		w.takeEnd(s)
	} else {
		w.replenish(s.id, &s.unreturned, f.Length)
	}
}

// replenish reopens a window once half of it is used.
func (w *wire) replenish(id uint32, unreturned *int, received uint32) {
	if *unreturned += int(received); *unreturned >= receiveWindow/2 {
		_ = w.framer.WriteWindowUpdate(id, uint32(*unreturned))
		*unreturned = 0
	}
}

// takeEnd follows the last frame of a response.
func (w *wire) takeEnd(s *stream) {
	if s.length != unknownLength && s.length != s.reply.BytesIn {
		s.reply.Err = io.ErrUnexpectedEOF
	}
	switch {
	case len(s.unsent) == 0:
		w.end(s, s.reply.Err)
	case s.reply.Accepts():
		s.answered = true
	default:
		w.cancel(s, http2.ErrCodeCancel, s.reply.Err)
	}
}

// headerBlock is what has been decoded of the headers that are arriving.
type headerBlock struct {
	id         uint32
	endsStream bool
	size       int

	status   int
	length   int64
	pod      string
	response *engine.Response
}

// takeFragment decodes even for a stream that has ended, since later headers may refer to these.
func (w *wire) takeFragment(fragment []byte, last bool) error {
	_, err := w.decoder.Write(fragment)
	if err == nil && last {
		err = w.decoder.Close()
	}
	if errors.Is(err, hpack.ErrStringLength) || w.block.size > engine.MaxHeaderBytes {
		return failure.ErrHugeHeaders
	}
	if s := w.streams[w.block.id]; err == nil && last && s != nil {
		w.takeHeaders(s, &w.block)
	}
	return err
}

func (w *wire) takeField(f hpack.HeaderField) {
	e, b := w.engine, &w.block
	if b.size += int(f.Size()); b.size > engine.MaxHeaderBytes {
		return
	}
	if f.Name == ":status" {
		b.status, _ = strconv.Atoi(f.Value)
		if s := w.streams[b.id]; s != nil && b.status >= http.StatusOK {
			if keep := e.Keep(&s.call, b.status); keep > 0 {
				b.response = engine.NewResponse(http.Header{}, keep)
			}
		}
		return
	}
	if f.Name == "content-length" {
		if length, err := strconv.ParseUint(f.Value, 10, 63); err == nil {
			b.length = int64(length)
		}
	}
	if b.pod == "" && strings.EqualFold(f.Name, e.PodHeader) {
		b.pod = e.Hosts.PodNames.Of(f.Value)
	}
	if b.response != nil {
		b.response.Header.Add(f.Name, f.Value)
	}
}

// maxStatus is the greatest with three digits.
const maxStatus = 999

func (w *wire) takeHeaders(s *stream, b *headerBlock) {
	r := &s.reply
	switch trailers := r.Status != 0; {
	case trailers && b.endsStream && !s.answered:
	case trailers, b.status < http.StatusContinue, b.status > maxStatus, b.status < http.StatusOK && b.endsStream:
		w.cancel(s, http2.ErrCodeProtocol, errMalformed)
		return
	case b.status >= http.StatusOK:
		r.Status, r.Pod, r.Response, s.length = b.status, b.pod, b.response, b.length
		if engine.HasNoBody(s.call.Request.Method, r.Status) {
			s.length = unknownLength
		}
	}
	if b.endsStream {
		w.takeEnd(s)
	}
}

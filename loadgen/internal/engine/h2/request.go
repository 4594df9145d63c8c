package h2

import (
	"context"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
)

// field is a header of a request.
type field struct {
	name, value string
	varying     *flow.Text // in place of value, if it has placeholders
}

// forbidden are the headers that describe an HTTP/1.1 connection (RFC 9113, section 8.2.2).
var forbidden = []string{"Connection", "Keep-Alive", "Proxy-Connection", "Upgrade"}

func headOf(t *flow.Template) []field {
	head := []field{{name: ":method", value: t.Method}, {name: ":scheme", value: t.Origin.Scheme}}
	add := func(name string, value *flow.Text) {
		if value.Fixed() {
			head = append(head, field{name: name, value: string(value.Last)})
		} else {
			head = append(head, field{name: name, varying: value})
		}
	}
	add(":authority", &t.Host)
	add(":path", &t.URI)
	for _, name := range slices.Sorted(maps.Keys(t.Header)) {
		for i, value := range t.Header[name] {
			if !slices.Contains(forbidden, name) && (name != "Te" || string(value.Last) == "trailers") {
				add(strings.ToLower(name), &t.Header[name][i])
			}
		}
	}
	return head
}

// Start implements engine.Starter.
func (w *wire) Start(call engine.Call) bool {
	t := call.Request
	v := call.Caller.Values(t, call.Seq)
	body := t.Body.Last
	if !t.Body.Fixed() {
		body = t.Body.Render(nil, &v)
	}
	call.BytesOut = int64(len(body))

	w.mu.Lock()
	defer w.unlock()
	if w.closing || len(w.streams) >= w.maxStreams || w.nextID > math.MaxInt32 {
		return false
	}
	s := newStream(&call, w.nextID, w.streamWindow)
	w.nextID += 2
	w.streams[s.id] = s
	w.watch(call.Sent + w.engine.Timeout)
	w.encode(t, &v, len(body))
	w.writeHeaders(s.id, len(body) == 0)
	switch {
	case len(body) == 0:
	case call.BytesOut <= min(engine.MaxInlineWrite, s.window, w.window):
		w.writeData(s, body, true)
	default:
		s.unsent, s.uploads = body, true
		go w.upload(s)
	}
	return true
}

func (w *wire) encode(t *flow.Template, v *flow.Values, bodySize int) {
	w.encoded.Reset()
	write := func(name, value string) { _ = w.encoder.WriteField(hpack.HeaderField{Name: name, Value: value}) }
	for _, f := range w.engine.heads[t.Index] {
		if f.varying != nil {
			f.value = string(f.varying.Render(w.encoded.AvailableBuffer(), v))
		}
		write(f.name, f.value)
	}
	if v.Cookie != "" {
		write("cookie", v.Cookie)
	}
	if engine.DeclaresLength(t.Method, bodySize) {
		write("content-length", strconv.Itoa(bodySize))
	}
}

func (w *wire) writeHeaders(id uint32, endStream bool) {
	first := w.encoded.Next(frameSize)
	_ = w.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: first, EndStream: endStream,
		EndHeaders: w.encoded.Len() == 0})
	for w.encoded.Len() > 0 {
		next := w.encoded.Next(frameSize)
		_ = w.framer.WriteContinuation(id, w.encoded.Len() == 0, next)
	}
}

func (w *wire) writeData(s *stream, data []byte, endStream bool) {
	s.window -= int64(len(data))
	w.window -= int64(len(data))
	_ = w.framer.WriteData(s.id, endStream, data)
}

// upload sends a body as fast as the windows and the socket allow, and delivers its stream.
func (w *wire) upload(s *stream) {
	for more := true; more; {
		more = w.outbox.await(s.ended.Load) && w.uploadFrame(s)
	}
	deadline := w.engine.Deadline(&s.call)
	ctx, cancel := context.WithDeadline(context.Background(), deadline)
	defer cancel()
	defer context.AfterFunc(ctx, w.outbox.wake)()

	w.mu.Lock()
	for !s.ended.Load() {
		w.changed.Wait()
	}
	w.mu.Unlock()
	// The response may have come early, and closing the connection now would cut the body short.
	if s.reply.Accepts() && len(s.unsent) == 0 && !s.declined {
		written := w.outbox.await(func() bool { return ctx.Err() != nil })
		if !written || w.conn.Socket.AwaitReceipt(w.conn.Socket.Written(), deadline) != nil {
			s.reply.Err, s.reply.Finished, s.suspect = failure.ErrUploadCut, w.engine.Now(), true
		}
	}
	w.deliver(s)
}

// uploadFrame waits for room in the windows, and reports whether there is more to send.
func (w *wire) uploadFrame(s *stream) (more bool) {
	w.mu.Lock()
	for !s.ended.Load() && min(s.window, w.window) <= 0 {
		w.changed.Wait()
	}
	defer w.unlock()
	if s.ended.Load() {
		return false
	}
	size := min(int64(len(s.unsent)), frameSize, s.window, w.window)
	more = size < int64(len(s.unsent))
	w.writeData(s, s.unsent[:size], !more)
	if s.unsent = s.unsent[size:]; !more && s.answered {
		w.end(s, nil)
	}
	return more
}

// watch makes sure that the watchdog rings by a deadline. Moving it only when
// it rings saves a timer update on every request. It needs the lock.
func (w *wire) watch(deadline time.Duration) {
	if w.alarm != 0 && w.alarm <= deadline {
		return
	}
	if w.alarm = deadline; w.watchdog == nil {
		w.watchdog = time.AfterFunc(deadline-w.engine.Now(), w.expire)
	} else {
		w.watchdog.Reset(deadline - w.engine.Now())
	}
}

func (w *wire) expire() {
	w.mu.Lock()
	defer w.unlock()
	w.alarm = 0
	for _, s := range w.streams {
		if deadline := s.call.Sent + w.engine.Timeout; w.engine.Now() < deadline {
			w.watch(deadline)
		} else {
			s.suspect = true
			w.cancel(s, http2.ErrCodeCancel, context.DeadlineExceeded)
		}
	}
}

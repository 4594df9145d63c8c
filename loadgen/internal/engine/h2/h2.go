// Package h2 speaks HTTP/2 (RFC 9113) for the fast engine. The goroutine that sends a
// call writes its frames too, and one goroutine for each connection reads the responses.
package h2

import (
	"bufio"
	"bytes"
	"context"
	"math"
	"net"
	"sync"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

const (
	// The protocol's initial settings.
	frameSize     = 16 << 10
	tableSize     = 4 << 10
	initialWindow = 1<<16 - 1

	// receiveWindow is large enough never to be what slows a response: 200 MB/s over a 40 ms round trip.
	receiveWindow  = 16 << 20
	readBufferSize = 4 << 10
)

type sender struct {
	engine.Dispatcher
	heads [][]field // by the template's Index
}

// New returns the engine.
func New(cfg engine.Config) engine.Engine {
	e := &sender{heads: make([][]field, len(cfg.Requests))}
	e.Config = cfg
	for i, t := range cfg.Requests {
		e.heads[i] = headOf(t)
	}
	return e
}

func (*sender) Poll() (all bool) { return false }
func (*sender) Close()           {}

// Connect does not wait for the server's settings, which would add a round trip to a request that dials.
func (e *sender) Connect(ctx context.Context, c *pool.Conn) (pool.Wire, error) {
	w := &wire{
		engine: e, conn: c, outbox: newOutbox(c.Socket), streams: map[uint32]*stream{},
		nextID: 1, maxStreams: math.MaxInt, window: initialWindow, streamWindow: initialWindow,
	}
	var err error
	if w.transport, err = c.Pool.Origin.Handshake(ctx, w.outbox); err != nil {
		return nil, err
	}
	w.changed.L = &w.mu
	w.encoder, w.decoder = hpack.NewEncoder(&w.encoded), hpack.NewDecoder(tableSize, w.takeField)
	w.decoder.SetMaxStringLength(engine.MaxHeaderBytes)
	w.framer = http2.NewFramer(&w.out, bufio.NewReaderSize(w.transport, readBufferSize))
	w.framer.SetReuseFrames()
	w.framer.SetMaxReadFrameSize(frameSize)

	w.out.WriteString(http2.ClientPreface)
	_ = w.framer.WriteSettings(http2.Setting{ID: http2.SettingEnablePush},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: receiveWindow})
	_ = w.framer.WriteWindowUpdate(0, receiveWindow-initialWindow)
	w.flush()
	return w, nil
}

// wire is one HTTP/2 connection. Nothing waits on the network while it holds the lock,
// since the framer writes to a buffer, and that goes to the outbox. Nor can those writes fail.
type wire struct {
	engine    *sender
	conn      *pool.Conn
	outbox    *outbox
	transport net.Conn // the outbox, or TLS over it

	mu      sync.Mutex
	changed sync.Cond // for uploads: a window opened, or a stream ended
	streams map[uint32]*stream
	ended   *stream // a list of those to deliver on unlocking
	nextID  uint32
	closing bool // it takes no more streams

	maxStreams           int
	window, streamWindow int64 // bytes that may be sent: on the connection, and on a new stream
	unreturned           int   // bytes received since the last WINDOW_UPDATE

	watchdog *time.Timer
	alarm    time.Duration // when the watchdog rings, or 0

	framer       *http2.Framer
	out, encoded bytes.Buffer // frames, and a header block
	encoder      *hpack.Encoder
	decoder      *hpack.Decoder
	block        headerBlock
}

func (*wire) Multiplexed() bool { return true }
func (w *wire) Watch()          { go w.Serve() }

func (w *wire) Close() {
	w.mu.Lock()
	if w.closing = true; w.watchdog != nil {
		w.watchdog.Stop()
	}
	_ = w.framer.WriteGoAway(0, http2.ErrCodeNo, nil)
	w.unlock()
	_ = w.transport.Close()
}

// flush needs the lock.
func (w *wire) flush() {
	if w.out.Len() > 0 {
		_, _ = w.transport.Write(w.out.Bytes())
		w.out.Reset()
	}
}

// unlock sends the frames that were written under the lock, and delivers the streams that ended under it.
func (w *wire) unlock() {
	w.flush()
	ended := w.ended
	w.ended = nil
	w.mu.Unlock()
	for ended != nil {
		s := ended
		ended = s.next
		w.deliver(s)
	}
}

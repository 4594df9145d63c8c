package grpc

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"math"
	"net"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/connectivity"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/mem"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

const (
	// A fixed window spares the pings with which grpc-go would size one. This is 200 MB/s over a 40 ms round trip.
	receiveWindow = 16 << 20
	// greetingBytes holds a server's first frame, which has its settings.
	greetingBytes = 256
)

// errSpent answers grpc-go's wish to connect again, so a call that fails with it was never processed.
var errSpent = errors.New("loadfit: the connection takes no more calls")

// wire is a grpc-go client that has one connection, and can get no other.
type wire struct {
	conn      *pool.Conn
	link      *link
	client    *grpc.ClientConn
	authority string
}

// Connect implements engine.Engine. It waits for the server's settings, as grpc-go does before any call.
func (e *Sender) Connect(ctx context.Context, c *pool.Conn) (pool.Wire, error) {
	o := c.Pool.Origin
	stream, err := o.Handshake(ctx, c.Socket)
	if err != nil {
		return nil, err
	}
	first := e.Requests[slices.IndexFunc(e.Requests, func(t *flow.Template) bool { return t.Origin == o })]
	w := &wire{conn: c, link: &link{Conn: stream}, authority: authorityOf(first)}
	security := insecure.NewCredentials()
	if o.Secure() {
		security = secured{security}
	}
	var dialled atomic.Bool
	w.client, err = grpc.NewClient("passthrough:///"+w.authority,
		grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
			if dialled.Swap(true) {
				return nil, errSpent
			}
			return w.link, nil
		}),
		grpc.WithTransportCredentials(security), grpc.WithAuthority(w.authority), grpc.WithUserAgent(userAgentOf(first)),
		grpc.WithDisableRetry(), grpc.WithIdleTimeout(0), grpc.WithMaxHeaderListSize(engine.MaxHeaderBytes),
		grpc.WithStaticStreamWindowSize(receiveWindow), grpc.WithStaticConnWindowSize(receiveWindow),
		grpc.WithDefaultCallOptions(grpc.ForceCodecV2(rawCodec{}), grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	)
	if err == nil {
		if err = w.awaitReady(ctx); err != nil {
			w.Close()
		}
	}
	return w, err
}

func (w *wire) awaitReady(ctx context.Context) error {
	w.client.Connect()
	for state := w.client.GetState(); state != connectivity.Ready; state = w.client.GetState() {
		if state != connectivity.Connecting && w.link.settings() != nil {
			return nil // it came and went, so its first call will be sent again
		}
		if state == connectivity.TransientFailure {
			if remote, ok := errors.AsType[*net.OpError](w.link.failure()); ok && remote.Op == "remote error" {
				return remote // a TLS alert, as for a missing client certificate
			}
			return failure.ErrNoGRPC
		}
		if !w.client.WaitForStateChange(ctx, state) {
			return ctx.Err()
		}
	}
	return nil
}

func (*wire) Multiplexed() bool { return true }

func (w *wire) Watch() {
	// Past the server's limit, calls would queue here while other connections had room.
	if settings := w.link.settings(); settings != nil {
		if streams, limited := settings.Value(http2.SettingMaxConcurrentStreams); limited {
			w.conn.Pool.SetStreams(w.conn, int(min(streams, math.MaxInt32)))
		}
	}
	go func() {
		w.client.WaitForStateChange(context.Background(), connectivity.Ready)
		w.conn.Pool.Retire(w.conn, cmp.Or(w.link.failure(), failure.ErrGoAway))
	}()
}

func (w *wire) Close() { _ = w.client.Close() }

// secured tells grpc-go that the pool has done the TLS handshake, so that calls say https.
type secured struct {
	credentials.TransportCredentials
}

func (secured) Info() credentials.ProtocolInfo {
	return credentials.ProtocolInfo{SecurityProtocol: "tls"}
}

func (s secured) Clone() credentials.TransportCredentials { return s }

// link is a connection as grpc-go sees it. It notes what grpc-go does not tell: how it began and how it ended.
type link struct {
	net.Conn

	mu       sync.Mutex
	greeting []byte
	err      error
}

func (l *link) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.greeting, l.err = append(l.greeting, p[:min(n, greetingBytes-len(l.greeting))]...), cmp.Or(l.err, err)
	return n, err
}

// Write leaves a failure to the reader, which meets the same broken connection and may first find what explains it.
func (l *link) Write(p []byte) (int, error) {
	_, _ = l.Conn.Write(p)
	return len(p), nil
}

func (l *link) Close() error {
	l.mu.Lock()
	l.err = cmp.Or(l.err, net.ErrClosed)
	l.mu.Unlock()
	return l.Conn.Close()
}

// failure is nil while the connection is open.
func (l *link) failure() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.err
}

// settings is nil until the server has begun to speak HTTP/2.
func (l *link) settings() *http2.SettingsFrame {
	l.mu.Lock()
	defer l.mu.Unlock()
	framer := http2.NewFramer(nil, bytes.NewReader(l.greeting))
	framer.SetMaxReadFrameSize(greetingBytes)
	frame, _ := framer.ReadFrame()
	settings, _ := frame.(*http2.SettingsFrame)
	return settings
}

// rawCodec passes on messages that are already encoded, each as a *[]byte.
type rawCodec struct{}

func (rawCodec) Marshal(message any) (mem.BufferSlice, error) {
	return mem.BufferSlice{mem.SliceBuffer(*message.(*[]byte))}, nil
}

func (rawCodec) Unmarshal(data mem.BufferSlice, message any) error {
	*message.(*[]byte) = data.Materialize()
	return nil
}

// Name is empty so that the content type is plain application/grpc, which every server takes.
func (rawCodec) Name() string { return "" }

package vegeta

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// wire is one connection of net/http's. A Transport would choose its own
// connections, and quietly send a request again when one broke.
type wire struct {
	conn    *pool.Conn
	client  *http.ClientConn
	streams bool
}

func (e *sender) Connect(ctx context.Context, c *pool.Conn) (pool.Wire, error) {
	e.start.Do(e.launch)
	o := c.Pool.Origin
	transport := &http.Transport{
		DialContext:            func(context.Context, string, string) (net.Conn, error) { return c.Socket.Conn, nil },
		Proxy:                  http.ProxyURL(o.Proxy),
		TLSClientConfig:        o.TLS.Clone(),
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		MaxResponseHeaderBytes: engine.MaxHeaderBytes,
	}
	transport.Protocols.SetHTTP1(!e.Hosts.HTTP2)
	transport.Protocols.SetHTTP2(e.Hosts.HTTP2)
	transport.Protocols.SetUnencryptedHTTP2(e.Hosts.HTTP2 && !o.Secure())
	var protocol string
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		TLSHandshakeDone: func(state tls.ConnectionState, _ error) { protocol = state.NegotiatedProtocol },
	})
	client, err := transport.NewClientConn(ctx, o.Scheme, o.HostPort)
	if err != nil {
		return nil, err
	}
	if e.Hosts.HTTP2 && o.Secure() && protocol != "h2" {
		_ = client.Close()
		return nil, failure.ErrNoHTTP2
	}
	return &wire{conn: c, client: client, streams: e.Hosts.HTTP2}, nil
}

func (w *wire) Multiplexed() bool { return w.streams }
func (w *wire) Close()            { _ = w.client.Close() }

func (w *wire) Watch() {
	check := func(client *http.ClientConn) {
		if err := client.Err(); err != nil {
			go w.conn.Pool.Lost(w.conn, err) // the hook may run under net/http's locks
		}
	}
	w.client.SetStateHook(check)
	check(w.client)
}

// unpooledTransport serves redirects to hosts that have no pool. Without
// keep-alive it never sends a request twice.
func unpooledTransport(cfg pool.Config) *http.Transport {
	var config *tls.Config
	if cfg.TLS != nil {
		config = cfg.TLS.Clone()
		config.ServerName = ""
	}
	return &http.Transport{
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			if instead := cfg.Resolve[address]; len(instead) > 0 {
				address = instead[0]
			}
			return new(net.Dialer).DialContext(ctx, network, address)
		},
		Proxy: cfg.Proxy, TLSClientConfig: config, ForceAttemptHTTP2: cfg.HTTP2,
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: engine.MaxHeaderBytes,
	}
}

// hop sends one request of an exchange over a pooled connection.
func (e *sender) hop(req *http.Request) (*http.Response, error) {
	x := req.Context().Value(exchangeKey{}).(*exchange)
	o, redirected := x.Request.Origin, x.started
	x.started = true
	if redirected {
		if o = e.Hosts.Find(req.URL); o == nil {
			return e.unpooled.RoundTrip(req)
		}
	}
	c, err := e.reserve(req.Context(), o, x)
	if dial, ok := errors.AsType[failure.DialError](err); ok && redirected {
		err = dial.Cause // the first request did go out
	}
	if err != nil {
		return nil, err
	}
	sent := e.clock.Now()
	resp, err := c.Wire.(*wire).client.RoundTrip(req)
	if err != nil {
		c.Pool.Release(c, sent, e.clock.Now(), false)
		return nil, err
	}
	reusable := !resp.Close && !req.Close && resp.StatusCode != http.StatusSwitchingProtocols
	resp.Body = &pooledBody{ReadCloser: resp.Body, conn: c, clock: e.clock, sent: sent, reusable: reusable}
	return resp, nil
}

func (e *sender) reserve(ctx context.Context, o *pool.Origin, x *exchange) (*pool.Conn, error) {
	p := o.Pick(x.Seq)
	x.Pod = p.PodName()
	for p != nil {
		now := e.clock.Now()
		c := p.Take(now)
		if c == nil {
			break
		}
		if c.Wire.(*wire).client.Reserve() == nil {
			return c, nil
		}
		p.Release(c, now, now, false)
	}
	c, err := o.Dial(ctx, p, x.Seq)
	if err == nil {
		c.Wire.Watch()
	}
	return c, err
}

// pooledBody gives its connection back when it is closed.
type pooledBody struct {
	io.ReadCloser
	conn            *pool.Conn
	clock           *clock.Stopwatch
	sent            time.Duration
	reusable, whole bool
}

func (b *pooledBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.whole = errors.Is(err, io.EOF)
	return n, err
}

func (b *pooledBody) Close() error {
	err := b.ReadCloser.Close()
	if c := b.conn; c != nil {
		b.conn = nil
		c.Pool.Release(c, b.sent, b.clock.Now(), b.reusable && b.whole)
	}
	return err
}

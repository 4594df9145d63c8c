package loadgen

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"time"
)

// httpWire is one connection of net/http's. A Transport would choose its own
// connections, and quietly send a request again when one broke.
type httpWire struct {
	conn    *conn
	client  *http.ClientConn
	streams bool
}

func (e *vegetaEngine) connect(ctx context.Context, c *conn) (wire, error) {
	e.start.Do(e.launch)
	o := c.pool.origin
	transport := &http.Transport{
		DialContext:            func(context.Context, string, string) (net.Conn, error) { return c.socket.Conn, nil },
		Proxy:                  http.ProxyURL(o.proxy),
		TLSClientConfig:        o.tls.Clone(),
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		MaxResponseHeaderBytes: maxHeaderBytes,
	}
	transport.Protocols.SetHTTP1(!e.g.cfg.HTTP2)
	transport.Protocols.SetHTTP2(e.g.cfg.HTTP2)
	transport.Protocols.SetUnencryptedHTTP2(e.g.cfg.HTTP2 && o.scheme == "http")
	var protocol string
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		TLSHandshakeDone: func(state tls.ConnectionState, _ error) { protocol = state.NegotiatedProtocol },
	})
	client, err := transport.NewClientConn(ctx, o.scheme, o.hostPort)
	if err != nil {
		return nil, err
	}
	if e.g.cfg.HTTP2 && o.scheme == "https" && protocol != "h2" {
		_ = client.Close()
		return nil, errNoHTTP2
	}
	return &httpWire{conn: c, client: client, streams: e.g.cfg.HTTP2}, nil
}

func (w *httpWire) multiplexed() bool { return w.streams }
func (w *httpWire) close()            { _ = w.client.Close() }

func (w *httpWire) watch() {
	check := func(client *http.ClientConn) {
		if err := client.Err(); err != nil {
			go w.conn.pool.lost(w.conn, err) // the hook may run under net/http's locks
		}
	}
	w.client.SetStateHook(check)
	check(w.client)
}

// strangerTransport serves redirects to hosts that have no pool. Without
// keep-alive it never sends a request twice.
func strangerTransport(cfg Config) *http.Transport {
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
		DisableKeepAlives: true, DisableCompression: true, MaxResponseHeaderBytes: maxHeaderBytes,
	}
}

// hop sends one request of an exchange over a pooled connection.
func (e *vegetaEngine) hop(req *http.Request) (*http.Response, error) {
	x := req.Context().Value(exchangeKey{}).(*exchange)
	o, redirected := x.request.origin, x.started
	x.started = true
	if redirected {
		if o = e.g.origins[originKey(req.URL)]; o == nil {
			return e.stranger.RoundTrip(req)
		}
	}
	c, err := e.reserve(req.Context(), o, x)
	if dial, ok := errors.AsType[dialError](err); ok && redirected {
		err = dial.error // the first request did go out
	}
	if err != nil {
		return nil, err
	}
	sent := e.g.now()
	resp, err := c.wire.(*httpWire).client.RoundTrip(req)
	if err != nil {
		c.pool.release(c, sent, e.g.now(), false)
		return nil, err
	}
	reusable := !resp.Close && !req.Close && resp.StatusCode != http.StatusSwitchingProtocols
	resp.Body = &pooledBody{ReadCloser: resp.Body, conn: c, sent: sent, reusable: reusable}
	return resp, nil
}

func (e *vegetaEngine) reserve(ctx context.Context, o *origin, x *exchange) (*conn, error) {
	p := o.pick(x.seq)
	x.backend = e.g.backendName(p)
	for p != nil {
		now := e.g.now()
		c := p.take(now)
		if c == nil {
			break
		}
		if c.wire.(*httpWire).client.Reserve() == nil {
			return c, nil
		}
		p.release(c, now, now, false)
	}
	c, err := o.dial(ctx, p, x.seq)
	if err == nil {
		c.wire.watch()
	}
	return c, err
}

// pooledBody gives its connection back when it is closed.
type pooledBody struct {
	io.ReadCloser
	conn            *conn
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
		c.pool.release(c, b.sent, c.pool.origin.g.now(), b.reusable && b.whole)
	}
	return err
}

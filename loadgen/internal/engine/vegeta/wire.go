package vegeta

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/http/httptrace"
	"sync"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// wire is one connection of net/http's. A Transport would choose its own
// connections, and quietly send a request again when one broke.
type wire struct {
	conn    *pool.Conn
	link    *link
	client  *http.ClientConn
	streams bool
	limited sync.Once
}

func (e *sender) Connect(ctx context.Context, c *pool.Conn) (_ pool.Wire, err error) {
	e.start.Do(e.launch)
	o := c.Pool.Origin
	w, scheme := &wire{conn: c, link: &link{Conn: c.Socket}, streams: e.Hosts.HTTP2}, o.Scheme
	if o.Proxy == nil { // then the link can lie above TLS, which net/http need not know of
		if w.link.Conn, err = o.Handshake(ctx, c.Socket); err != nil {
			return nil, err
		}
		scheme = "http"
	}
	transport := &http.Transport{
		DialContext:            func(context.Context, string, string) (net.Conn, error) { return w.link, nil },
		Proxy:                  http.ProxyURL(o.Proxy),
		TLSClientConfig:        o.TLS.Clone(),
		Protocols:              new(http.Protocols),
		DisableCompression:     true,
		MaxResponseHeaderBytes: engine.MaxHeaderBytes,
	}
	transport.Protocols.SetHTTP1(!w.streams)
	transport.Protocols.SetHTTP2(w.streams)
	transport.Protocols.SetUnencryptedHTTP2(w.streams && scheme == "http")
	var protocol string
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		TLSHandshakeDone: func(state tls.ConnectionState, _ error) { protocol = state.NegotiatedProtocol },
	})
	if w.client, err = transport.NewClientConn(ctx, scheme, o.HostPort); err != nil {
		return nil, err
	}
	if w.streams && scheme == "https" && protocol != "h2" {
		w.Close()
		return nil, failure.ErrNoHTTP2
	}
	return w, nil
}

// limitStreams tells the pool of the server's limit, which is known once a response has come.
func (w *wire) limitStreams() {
	w.limited.Do(func() { w.conn.Pool.SetStreams(w.conn, w.client.Available()+w.client.InFlight()) })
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

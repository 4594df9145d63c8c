package pool

import (
	"context"
	"crypto/tls"
	"net"

	"github.com/loadfit/loadfit/loadgen/internal/failure"
)

// Handshake returns the stream to speak HTTP on: raw itself, or TLS over it if the origin is secure.
func (o *Origin) Handshake(ctx context.Context, raw net.Conn) (net.Conn, error) {
	if !o.Secure() {
		return raw, nil
	}
	config := o.TLS.Clone()
	if config.NextProtos = []string{"http/1.1"}; o.http2() {
		config.NextProtos = []string{"h2"}
	}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(o.HostPort)
	}
	secure := tls.Client(raw, config)
	if err := secure.HandshakeContext(ctx); err != nil {
		return nil, err
	}
	if o.http2() && secure.ConnectionState().NegotiatedProtocol != "h2" {
		return nil, failure.ErrNoHTTP2
	}
	return secure, nil
}

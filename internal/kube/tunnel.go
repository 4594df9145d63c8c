package kube

import (
	"context"
	"io"
	"net"
	"net/http"
	"strconv"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/client-go/tools/portforward"
	"k8s.io/client-go/transport/spdy"
	"k8s.io/streaming/pkg/httpstream"
)

// forward connects to a port on a pod's loopback interface through the API
// server, as kubectl port-forward does, but opens no port on this machine.
// Every connection has a tunnel to itself, so that a heartbeat never waits
// behind a batch of records and a new connection never inherits a dead tunnel.
func (c *cluster) forward(ctx context.Context, namespace, pod string, port int) (net.Conn, error) {
	type opened struct {
		conn net.Conn
		err  error
	}
	// client-go's dialers take no context.
	done := make(chan opened)
	go func() {
		conn, err := c.openTunnel(namespace, pod, port)
		select {
		case done <- opened{conn, err}:
		case <-ctx.Done():
			if err == nil {
				conn.Close()
			}
		}
	}()
	select {
	case o := <-done:
		return o.conn, o.err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (c *cluster) openTunnel(namespace, pod string, port int) (net.Conn, error) {
	url := c.core.Post().Namespace(namespace).Resource("pods").Name(pod).SubResource("portforward").URL()
	transport, upgrader, err := spdy.RoundTripperFor(c.config)
	if err != nil {
		return nil, err
	}
	// WebSockets pass through gateways that SPDY does not, and older API servers lack them.
	websocket, err := portforward.NewSPDYOverWebsocketDialerForStreaming(url, c.config)
	if err != nil {
		return nil, err
	}
	dialer := portforward.NewFallbackDialerForStreaming(websocket,
		spdy.NewDialerForStreaming(upgrader, &http.Client{Transport: transport}, http.MethodPost, url),
		func(err error) bool { return httpstream.IsUpgradeFailure(err) || httpstream.IsHTTPSProxyError(err) })
	tunnel, _, err := dialer.Dial(portforward.PortForwardProtocolV1Name)
	if err != nil {
		return nil, err
	}

	open := func(kind string) (httpstream.Stream, error) {
		headers := http.Header{}
		headers.Set(corev1.StreamType, kind)
		headers.Set(corev1.PortHeader, strconv.Itoa(port))
		headers.Set(corev1.PortForwardRequestIDHeader, "0")
		return tunnel.CreateStream(headers)
	}
	failure, err := open(corev1.StreamTypeError)
	var data httpstream.Stream
	if err == nil {
		data, err = open(corev1.StreamTypeData)
	}
	if err != nil {
		tunnel.Close()
		return nil, err
	}

	// A pipe makes a net.Conn of the stream. Whatever ends one part ends them all.
	near, far := net.Pipe()
	go func() {
		_, _ = io.Copy(data, far)
		tunnel.Close()
	}()
	go func() {
		_, _ = io.Copy(far, data)
		far.Close()
	}()
	go func() {
		if message, _ := io.ReadAll(failure); len(message) > 0 {
			far.Close()
		}
	}()
	return near, nil
}

package loadgen

import (
	"net"
	"net/http"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// The server's close comes unannounced, in one packet with its third response. At a
// high rate the pool does not look for it, so the next request is written to a closed connection.
func TestRequestThatCrossesACloseIsSentAgain(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var processed, perConn counter
		cfg.Connections, cfg.Requests = 1, posts(serveRaw(t, func(c net.Conn, r *http.Request) bool {
			processed.add(r.URL.Path)
			last := perConn.add(c.RemoteAddr().String()) == 3
			if raw, err := c.(*net.TCPConn).SyscallConn(); err == nil && last {
				_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_CORK, 1) })
			}
			return say(c, "HTTP/1.1 204 No Content\r\n\r\n") && !last
		}))
		g := patient(t, cfg)
		defer g.Close()
		if err := g.Begin(t.Context(), new(memory)); err != nil {
			t.Fatal(err)
		}
		g.hosts.Expect(t.Context(), pool.HurriedRate)
		c := &chain{ctx: t.Context(), engine: g.engine, requests: g.requests, length: 12, done: make(chan struct{})}
		g.engine.Send(engine.Call{Caller: c, Request: g.requests[0]})
		<-c.done
		for i, r := range c.replies {
			if r.Err != nil {
				t.Errorf("request %d: %v", i, r.Err)
			}
		}
		if keys, _, most := processed.tally(); keys != c.length || most != 1 {
			t.Errorf("the server processed %v", processed.counts)
		}
	})
}

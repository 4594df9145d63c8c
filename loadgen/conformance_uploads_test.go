package loadgen

import (
	"bufio"
	"context"
	"crypto/tls"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
	"github.com/loadfit/loadfit/results"
)

// uploadBody is more than the sockets' buffers hold.
var uploadBody = make([]byte, 12<<20)

func uploadTo(url string) []Request { return []Request{{Method: "POST", URL: url, Body: uploadBody}} }

// answerEarly responds at the headers of a connection's request, and then hands over its body.
func answerEarly(listener net.Listener, response string, then func(body io.Reader)) {
	for {
		c, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer c.Close()
			if r, err := http.ReadRequest(bufio.NewReader(c)); err == nil && say(c, response) {
				then(r.Body)
			}
		}()
	}
}

// oneReply makes a single call, and closes every connection as soon as it has its reply.
func oneReply(t *testing.T, cfg Config) engine.Reply {
	t.Helper()
	g := patient(t, cfg)
	defer g.Close()
	if err := g.Begin(t.Context(), new(memory)); err != nil {
		t.Fatal(err)
	}
	return callOnce(t, g)
}

func callOnce(t *testing.T, g *Generator) engine.Reply {
	c := &chain{ctx: t.Context(), engine: g.engine, requests: g.requests, length: 1, done: make(chan struct{})}
	g.engine.Send(engine.Call{Caller: c, Request: g.requests[0]})
	<-c.done
	return c.replies[0]
}

// readLate waits for longer than net/http would for an upload to end.
func readLate(body io.Reader, received chan<- int64) {
	time.Sleep(100 * ms)
	n, _ := io.Copy(io.Discard, body)
	received <- n
}

func TestUploadOutlastsAnEarlySuccess(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for _, rest := range []string{"Content-Length: 0\r\n\r\n", "Connection: close\r\nContent-Length: 2\r\n\r\nok"} {
			listeners, trust := listenBoth(t)
			for scheme, listener := range listeners {
				received := make(chan int64, 1)
				go answerEarly(listener, "HTTP/1.1 202 Accepted\r\n"+rest, func(body io.Reader) { readLate(body, received) })
				cfg.TLS, cfg.Requests = trust, uploadTo(scheme+"://"+listener.Addr().String())
				if r, n := oneReply(t, cfg), <-received; r.Err != nil || r.Status != 202 || n != int64(len(uploadBody)) {
					t.Errorf("%s, %q: the server got %d bytes, and the reply is %+v", scheme, rest, n, r)
				}
			}
		}
	})
}

func TestUploadThatTheServerDoesNotRead(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		stall := func(io.Reader) { <-t.Context().Done() }
		reply := func(status string, then func(io.Reader)) engine.Reply {
			listener := listen(t)
			go answerEarly(listener, "HTTP/1.1 "+status+" X\r\nContent-Length: 0\r\n\r\n", then)
			cfg.Requests = uploadTo("http://" + listener.Addr().String())
			return oneReply(t, cfg)
		}
		if r := reply("413", stall); r.Err != nil || r.Status != 413 {
			t.Errorf("a refusal gave %+v", r)
		}
		if r := reply("202", func(io.Reader) {}); r.Err == nil || r.Status == 202 &&
			failure.Describe(r.Err, true) != "request body cut short" {
			t.Errorf("a success and a close gave %+v", r)
		}
		cfg.Timeout = 300 * ms
		if r := reply("202", stall); r.Err == nil || r.Finished < cfg.Timeout {
			t.Errorf("a success and a stall gave %+v", r)
		}
	})
}

func TestHTTP2UploadAfterAnEarlyResponse(t *testing.T) {
	overHTTP2(t, func(t *testing.T, cfg Config) {
		received := make(chan int, 1)
		cfg.Requests = uploadTo(serveFrames(t, func(p *peer) {
			p.answer("202")
			time.Sleep(100 * ms)
			_, _ = p.WriteWindowUpdate(0, 1<<30), p.WriteWindowUpdate(p.id, 1<<30)
			total := 0
			for frame, err := p.ReadFrame(); err == nil; frame, err = p.ReadFrame() {
				if data, ok := frame.(*http2.DataFrame); ok {
					total += len(data.Data())
				}
			}
			received <- total
		}))
		if r, n := oneReply(t, cfg), <-received; r.Err != nil || r.Status != 202 || n != len(uploadBody) {
			t.Errorf("the server got %d bytes, and the reply is %+v", n, r)
		}

		// These servers never open a window.
		run := func(respond func(*peer)) *memory {
			cfg.Requests = uploadTo(serveFrames(t, respond))
			return load(t, cfg, 200, 20*ms)
		}
		run(func(p *peer) { p.answer("413") }).wantAll(t, results.BadStatus, "")
		m := run(func(p *peer) { p.answer("200"); p.reset(http2.ErrCodeNo) })
		if m.wantAll(t, results.OK, ""); !m.hasEvent("body-declined") {
			t.Errorf("events %v", m.events)
		}
		run(func(p *peer) { p.answer("202"); p.hangUp() }).wantAll(t, results.Broken, "request body cut short")
		cfg.Timeout = 300 * ms
		run(func(p *peer) { p.answer("202") }).wantAll(t, results.TimedOut, "timeout")
	})
}

// lateWatch is a connection that a request takes before it is watched.
type lateWatch struct {
	engine.Starter
	pooled, started chan struct{}
}

func (w lateWatch) Start(call engine.Call) bool {
	defer close(w.started)
	return w.Starter.Start(call)
}

func (w lateWatch) Watch() {
	close(w.pooled)
	<-w.started
	w.Starter.Watch()
}

func TestLargeRequestTakesAConnectionBeforeItIsWatched(t *testing.T) {
	t.Parallel()
	received := make(chan int64, 1)
	server := unstarted(t, func(_ http.ResponseWriter, r *http.Request) { readLate(r.Body, received) })
	server.TLS = &tls.Config{NextProtos: []string{"http/1.1"}}
	server.StartTLS()
	g := patient(t, Config{Requests: uploadTo(server.URL), TLS: trusting(server), Connections: 1})
	defer g.Close()
	if err := g.Begin(t.Context(), new(memory)); err != nil {
		t.Fatal(err)
	}
	late := lateWatch{pooled: make(chan struct{}), started: make(chan struct{})}
	var once sync.Once
	g.hosts.Connect = func(ctx context.Context, c *pool.Conn) (pool.Wire, error) {
		w, err := g.engine.Connect(ctx, c)
		if err == nil {
			once.Do(func() { late.Starter = w.(engine.Starter); w = late })
		}
		return w, err
	}
	filled := make(chan struct{})
	go func() { g.hosts.Expect(t.Context(), pool.HurriedRate); close(filled) }()
	select {
	case <-late.pooled:
	case <-filled:
		t.Skip("too slow a machine to open a connection ahead of need")
	}
	if r, n := callOnce(t, g), <-received; r.Err != nil || n != int64(len(uploadBody)) {
		t.Errorf("the server got %d bytes, and the reply is %+v", n, r)
	}
}

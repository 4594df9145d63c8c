package loadgen

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
)

// chain is a Caller that makes its calls one after another, each from the reply to the last.
type chain struct {
	ctx      context.Context
	engine   engine.Engine
	requests []*flow.Template // in rotation
	length   int
	replies  []engine.Reply
	done     chan struct{}
}

func (c *chain) Context() context.Context { return c.ctx }

func (*chain) Values(_ *flow.Template, seq uint64) flow.Values { return flow.Values{Seq: seq} }

func (c *chain) Finish(call *engine.Call, r *engine.Reply) {
	if c.replies = append(c.replies, *r); len(c.replies) == c.length {
		close(c.done)
		return
	}
	next := c.requests[len(c.replies)%len(c.requests)]
	c.engine.Send(engine.Call{Caller: c, Request: next, Seq: call.Seq + 1, Keep: call.Keep})
}

// repliesTo makes enough calls on one connection for the fast engine to read it in both of its ways.
func repliesTo(t *testing.T, cfg Config, keep int) []engine.Reply {
	t.Helper()
	cfg.Connections, cfg.MaxInFlight = 1, 1
	g := patient(t, cfg)
	defer g.Close()
	if err := g.Begin(t.Context(), new(memory)); err != nil {
		t.Fatal(err)
	}
	c := &chain{ctx: t.Context(), engine: g.engine, requests: g.requests, length: 5, done: make(chan struct{})}
	g.engine.Send(engine.Call{Caller: c, Request: g.requests[0], Keep: keep})
	<-c.done
	return c.replies
}

func TestReplyCarriesHeadersAndBodyOnlyWhenAsked(t *testing.T) {
	const head = "HTTP/1.1 200 OK\r\nserver-timing: db;dur=2\r\nServer-Timing: app;dur=3\r\nX-Pod: a\r\n"
	sized := func(c net.Conn, body string) bool {
		return say(c, fmt.Sprintf("%sContent-Length: %d\r\n\r\n%s", head, len(body), body))
	}
	framings := map[string]func(c net.Conn, body string) bool{
		"sized": sized,
		"after hints": func(c net.Conn, body string) bool {
			return say(c, "HTTP/1.1 103 Hints\r\nLink: a\r\n\r\n") && sized(c, body)
		},
		"until close": func(c net.Conn, body string) bool { say(c, head+"\r\n"+body); return false },
		"in chunks, with a pause": func(c net.Conn, body string) bool {
			say(c, head+"Transfer-Encoding: chunked\r\n\r\n1\r\n"+body[:1]+"\r\n")
			time.Sleep(2 * ms)
			return say(c, fmt.Sprintf("%x\r\n%s\r\n0\r\n\r\n", len(body)-1, body[1:]))
		},
	}
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for name, send := range framings {
			for _, c := range []struct{ repeats, keep int }{{3, 0}, {3, 4}, {3, 100}, {50_000, 4}, {50_000, 1 << 20}} {
				url := serveRaw(t, func(conn net.Conn,
					r *http.Request) bool {
					return send(conn, strings.Repeat(r.URL.Path, c.repeats))
				})
				cfg.Requests, cfg.BackendHeader = get(url+"/{{seq}}"), "X-Pod"
				for seq, r := range repliesTo(t, cfg, c.keep) {
					body := strings.Repeat(fmt.Sprint("/", seq), c.repeats)
					if r.Err != nil || r.Status != 200 || r.Pod != "a" || r.BytesIn != int64(len(body)) ||
						(r.Response != nil) != (c.keep > 0) {
						t.Fatalf("%s, %+v: reply %d is %+v", name, c, seq, r)
					}
					if c.keep == 0 {
						continue
					}
					if got := string(r.Response.Body); got != body[:min(c.keep, len(body))] {
						t.Errorf("%s, %+v: reply %d kept %d bytes: %.20q", name, c, seq, len(got), got)
					}
					if got := r.Response.Header.Values("Server-Timing"); !slices.Equal(got, []string{"db;dur=2", "app;dur=3"}) {
						t.Errorf("%s, %+v: reply %d has Server-Timing %q", name, c, seq, got)
					}
				}
			}
		}
	})
}

func TestKeepingAReplyDoesNotChangeItsFailure(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for want, c := range map[string]struct{ response, kept string }{
			"response body cut short":              {"HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\npart", "part"},
			"response headers too large":           {"HTTP/1.1 200 OK\r\nX: " + strings.Repeat("x", 2*engine.MaxHeaderBytes), ""},
			"connection closed without a response": {"", ""},
			"malformed response":                   {"SSH-2.0\r\n\r\n", ""},
		} {
			cfg.Requests = get(serveRaw(t, func(conn net.Conn, _ *http.Request) bool { say(conn, c.response); return false }))
			for _, keep := range []int{0, 100} {
				for _, r := range repliesTo(t, cfg, keep) {
					if r.Err == nil || failure.Describe(r.Err, r.Status != 0) != want {
						t.Fatalf("keeping %d bytes: got %v, want %q", keep, r.Err, want)
					}
					if has := r.Response != nil; has != (keep > 0 && c.kept != "") || has && string(r.Response.Body) != c.kept {
						t.Fatalf("%s: keeping %d bytes gave %+v", want, keep, r.Response)
					}
				}
			}
		}
	})
}

// A large request takes its connection from the poller whose reply started it.
func TestReplyCanStartALargeCall(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		url := serve(t, func(w http.ResponseWriter, r *http.Request) {
			n, _ := io.Copy(io.Discard, r.Body)
			fmt.Fprint(w, n)
		}).URL
		cfg.Requests = []Request{{URL: url}, {URL: url}, {Method: "POST", URL: url, Body: make([]byte, 1_000_000)}}
		for i, r := range repliesTo(t, cfg, 100) {
			if r.Err != nil || string(r.Response.Body) != fmt.Sprint(len(cfg.Requests[i%3].Body)) {
				t.Fatalf("got %+v", r)
			}
		}
	})
}

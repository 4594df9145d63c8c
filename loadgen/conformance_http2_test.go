package loadgen

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/loadfit/loadfit/results"
)

// posts are requests that must never be processed twice. Each has a path of its own.
func posts(url string) []Request {
	return []Request{{Method: "POST", URL: url + "/{{seq}}", Body: []byte("x")}}
}

// wantEachOnce checks that the server processed every request that was recorded, and none twice.
func (m *memory) wantEachOnce(t *testing.T, processed *counter) {
	t.Helper()
	if keys, _, most := processed.tally(); most != 1 || keys != len(m.records) {
		t.Errorf("%d requests were processed, one of them %d times, for %d records", keys, most, len(m.records))
	}
}

func TestUnprocessedStreamsAreSentAgain(t *testing.T) {
	const delay = 20 * ms // before the refusal
	refusals := map[string]func(*peer){
		"GOAWAY":               func(p *peer) { _ = p.WriteGoAway(1, http2.ErrCodeNo, nil) },
		"GOAWAY with an error": func(p *peer) { _ = p.WriteGoAway(1, http2.ErrCodeEnhanceYourCalm, nil) },
		"GOAWAY, and a close":  func(p *peer) { _ = p.WriteGoAway(1, http2.ErrCodeNo, nil); p.hangUp() },
		"two GOAWAYs": func(p *peer) {
			if p.requests == 2 {
				_ = p.WriteGoAway(1<<31-1, http2.ErrCodeNo, nil)
			}
			_ = p.WriteGoAway(1, http2.ErrCodeNo, nil)
		},
		"REFUSED_STREAM": func(p *peer) { p.reset(http2.ErrCodeRefusedStream) },
		"421":            func(p *peer) { p.answer("421") },
	}
	overHTTP2(t, func(t *testing.T, cfg Config) {
		for name, refuse := range refusals {
			t.Run(name, func(t *testing.T) {
				var processed, refused counter
				cfg.Connections, cfg.Requests = 1, posts(serveFrames(t, func(p *peer) {
					if p.requests == 1 {
						processed.add(p.path)
						p.answer("200")
						return
					}
					refused.add(p.path)
					time.Sleep(delay)
					refuse(p)
				}))
				m := loadUntil(t, cfg, 100, func(Progress) bool { keys, _, _ := refused.tally(); return keys >= 5 })
				m.wantAll(t, results.OK, "")
				m.wantEachOnce(t, &processed)
				slow := 0
				for _, r := range m.records {
					if r.Finished-r.Sent >= delay {
						slow++
					}
				}
				if slow < 3 {
					t.Errorf("only %d requests were timed from their first attempt", slow)
				}
			})
		}
	})
}

func TestStreamsThatMayHaveBeenProcessedAreNotRepeated(t *testing.T) {
	const reset, cutShort = "HTTP/2 stream reset", "response body cut short"
	cases := map[string]struct {
		fail func(*peer)
		text string // "" if the engines word it differently
	}{
		"INTERNAL_ERROR": {func(p *peer) { p.reset(http2.ErrCodeInternal) }, reset},
		"PROTOCOL_ERROR": {func(p *peer) { p.reset(http2.ErrCodeProtocol) }, reset},
		"CANCEL":         {func(p *peer) { p.reset(http2.ErrCodeCancel) }, reset},
		"NO_ERROR":       {func(p *peer) { p.reset(http2.ErrCodeNo) }, reset},
		"a close":        {(*peer).hangUp, "connection closed without a response"},
		"GOAWAY past it": {func(p *peer) { _ = p.WriteGoAway(p.id, http2.ErrCodeNo, nil); p.hangUp() },
			"HTTP/2 connection shut down by the server"},
		"a reset body": {func(p *peer) { p.headers(false, ":status", "200"); p.reset(http2.ErrCodeInternal) }, cutShort},
		"a short body": {func(p *peer) {
			p.headers(false, ":status", "200", "content-length", "9")
			p.data(true, "hi")
		}, cutShort},
		"no status":  {func(p *peer) { p.headers(true, "server", "x") }, ""},
		"only a 103": {func(p *peer) { p.answer("103") }, ""},
		"data first": {func(p *peer) { p.data(true, "hi") }, ""},
	}
	overHTTP2(t, func(t *testing.T, cfg Config) {
		for name, c := range cases {
			t.Run(name, func(t *testing.T) {
				var processed counter
				cfg.Connections, cfg.MaxInFlight, cfg.Requests = 1, 1, get(serveFrames(t, func(p *peer) {
					if processed.add(p.path); p.requests == 1 {
						p.answer(fmt.Sprint(greeting))
					} else {
						c.fail(p)
					}
				})+"/{{seq}}")
				m := loadUntil(t, cfg, 200, func(p Progress) bool { return p.Failed >= 2 }).withoutGreetings()
				if _, _, most := processed.tally(); most != 1 {
					t.Errorf("a request was processed %d times", most)
				}
				if c.text == "" {
					c.text = m.records[0].Error
				}
				m.wantAll(t, results.Broken, c.text)
			})
		}
	})
}

func TestServerThatRefusesEveryStreamFails(t *testing.T) {
	overHTTP2(t, func(t *testing.T, cfg Config) {
		var refused counter
		cfg.Requests = posts(serveFrames(t, func(p *peer) { refused.add(p.path); p.reset(http2.ErrCodeRefusedStream) }))
		load(t, cfg, 200, 30*ms).wantAll(t, results.Broken, "HTTP/2 stream refused")
		if _, _, most := refused.tally(); most != 4 {
			t.Errorf("a request was tried %d times, want 4", most)
		}
	})
}

func TestHTTP2ResponseForms(t *testing.T) {
	long := strings.Repeat("x", 40_000)
	forms := map[string]func(*peer){
		"plain": func(p *peer) { p.headers(false, ":status", "200", "x-pod", "a"); p.data(true, "hi") },
		"hints and trailers": func(p *peer) {
			p.headers(false, ":status", "103", "x-pod", "b")
			p.headers(false, ":status", "200", "x-pod", "a", "content-length", "2")
			p.data(false, "hi")
			p.headers(true, "sum", "1")
		},
		"long headers": func(p *peer) { p.headers(false, ":status", "200", "x-long", long, "x-pod", "a"); p.data(true, "hi") },
		"padding, a ping and an unknown frame": func(p *peer) {
			p.headers(false, ":status", "200", "x-pod", "a")
			_ = p.WritePing(false, [8]byte{})
			_ = p.WriteRawFrame(0xfa, 0, p.id, []byte("?"))
			_ = p.WriteDataPadded(p.id, false, []byte("hi"), make([]byte, 9))
			p.data(true, "")
		},
		"after GOAWAY": func(p *peer) {
			_ = p.WriteGoAway(p.id, http2.ErrCodeNo, nil)
			p.headers(false, ":status", "200", "x-pod", "a")
			p.data(true, "hi")
		},
	}
	overHTTP2(t, func(t *testing.T, cfg Config) {
		for name, respond := range forms {
			url := serveFrames(t, respond, http2.Setting{ID: http2.SettingHeaderTableSize})
			cfg.BackendHeader, cfg.Requests = "X-Pod", []Request{{URL: url, Header: http.Header{"X-Long": {long}}}}
			for _, r := range repliesTo(t, cfg, 100) {
				if r.Err != nil || r.Status != 200 || r.Pod != "a" || r.BytesIn != 2 || r.FirstByte == 0 ||
					r.FirstByte > r.Finished ||
					string(r.Response.Body) != "hi" || r.Response.Header.Get("X-Pod") != "a" {
					t.Fatalf("%s: got %+v", name, r)
				}
			}
		}
		cfg.Requests = []Request{{Method: "HEAD",
			URL: serveFrames(t, func(p *peer) { p.headers(true, ":status", "200", "content-length", "9") })}}
		load(t, cfg, 200, 30*ms).wantAll(t, results.OK, "")
		cfg.Requests = get(serveFrames(t, func(p *peer) { p.headers(true, ":status", "200", "x", strings.Repeat(long, 20)) }))
		if m := load(t, cfg, 200, 30*ms); m.count(results.Broken) != len(m.records) {
			t.Errorf("huge headers gave %+v", m.records)
		}
	})
}

// The server takes two streams at once, and answers none until twenty are open.
func TestStreamLimitHoldsBackNoRequest(t *testing.T) {
	overHTTP2(t, func(t *testing.T, cfg Config) {
		const warm, held = 10, 20
		var arrived atomic.Int64
		var processed counter
		release := make(chan struct{})
		server := unstarted(t, func(_ http.ResponseWriter, r *http.Request) {
			processed.add(r.URL.Path)
			if n := arrived.Add(1); n == warm+held {
				close(release)
			} else if n > warm {
				<-release
			}
		})
		server.Config.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: 2}
		server.Start()
		cfg.Connections, cfg.Requests = 2, get(server.URL+"/{{seq}}")
		m := loadUntil(t, cfg, 200, func(Progress) bool { return arrived.Load() >= warm+held })
		m.wantAll(t, results.OK, "")
		m.wantEachOnce(t, &processed)
	})
}

// Go's server resets a stream that overruns its window. The response is larger than the client's.
func TestFlowControlInBothDirections(t *testing.T) {
	overHTTP2(t, func(t *testing.T, cfg Config) {
		const up, down = 300_000, 17 << 20
		server := unstarted(t, func(w http.ResponseWriter, r *http.Request) {
			if n, _ := io.Copy(io.Discard, r.Body); n == up {
				_, _ = w.Write(make([]byte, down))
			}
		})
		server.Config.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 3000, MaxReceiveBufferPerConnection: 1 << 16}
		server.Start()
		small, large := Request{URL: server.URL}, Request{Method: "POST", URL: server.URL, Body: make([]byte, up)}
		cfg.Requests = []Request{small, small, large, {Method: "POST", URL: server.URL, Body: make([]byte, 5000)}, small}
		for i, r := range repliesTo(t, cfg, 0) {
			if r.Err != nil || r.Status != 200 || (r.BytesIn == down) != (i == 2) {
				t.Errorf("reply %d is %+v", i, r)
			}
		}
	})
}

// Sending must go on, and each request time out, though the socket is full.
func TestServerThatStopsReadingFrames(t *testing.T) {
	t.Parallel()
	url := serveFrames(t, func(p *peer) {
		_ = p.WriteWindowUpdate(0, 1<<30)
		p.answer(fmt.Sprint(greeting))
		<-t.Context().Done()
	}, http2.Setting{ID: http2.SettingInitialWindowSize, Val: 1 << 30})
	cfg := Config{HTTP2: true, Connections: 1, Timeout: 500 * ms}
	cfg.Requests = []Request{{URL: url}, {Method: "POST", URL: url, Body: make([]byte, 16<<20)}}
	for _, r := range load(t, cfg, 50, 200*ms).records {
		if r.Outcome != results.TimedOut && (r.Status != greeting || r.BytesOut > 0) {
			t.Errorf("got %+v", r)
		}
	}
}

func TestHTTP2SpreadsOverConnections(t *testing.T) {
	overHTTP2(t, func(t *testing.T, cfg Config) {
		for _, secure := range []bool{false, true} {
			var conns counter
			server := unstarted(t, func(w http.ResponseWriter, r *http.Request) {
				if conns.add(r.RemoteAddr); r.ProtoMajor != 2 || (r.TLS != nil) != secure {
					w.WriteHeader(http.StatusHTTPVersionNotSupported)
				}
			})
			if server.EnableHTTP2 = true; secure {
				server.StartTLS()
				cfg.TLS = trusting(server)
			} else {
				server.Start()
			}
			cfg.Connections, cfg.ConnectionLifetime, cfg.MaxInFlight = 4, 300*ms, 8
			cfg.Requests = []Request{{URL: server.URL, Header: http.Header{"Connection": {"keep-alive"}}}}
			m := loadUntil(t, cfg, 200, func(Progress) bool { keys, _, most := conns.tally(); return keys > 12 && most > 1 })
			if m.count(results.OK)+m.count(results.Dropped) != len(m.records) ||
				m.header.Engine != string(cfg.Engine) || m.stages[0].Duration == time.Minute {
				t.Errorf("%s: engine %s used connections %v", server.URL, m.header.Engine, conns.counts)
			}
		}
	})
}

func TestHTTP2AgainstHTTP1NeverSucceeds(t *testing.T) {
	overHTTP2(t, func(t *testing.T, cfg Config) {
		plain, secure := unstarted(t, answer), unstarted(t, answer)
		plain.Config.Protocols, secure.Config.Protocols = nil, nil
		plain.Start()
		secure.StartTLS()
		for _, url := range []string{plain.URL, secure.URL} {
			m := new(memory)
			cfg.Requests, cfg.TLS = get(url), trusting(secure)
			_, err := loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: 100, Duration: 100 * ms}}, m)
			if m.count(results.OK) > 0 || (err != nil && !strings.Contains(err.Error(), "--http2")) {
				t.Errorf("%s: %d succeeded, %v", url, m.count(results.OK), err)
			}
		}
	})
}

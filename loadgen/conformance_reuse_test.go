package loadgen

import (
	"fmt"
	"net"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// The server closes nothing, so only the response can keep a connection from being used again.
func TestResponseSaysWhetherToReuseItsConnection(t *testing.T) {
	const ok, empty, all = "HTTP/1.1 200 OK\r\n", "Content-Length: 0\r\n\r\n", 5
	cases := []struct {
		method, response string
		most             int // of five requests, on one connection
	}{
		{"GET", ok + empty, all},
		{"GET", ok + "Connection: close\r\n" + empty, 1},
		{"GET", ok + "connection: Keep-Alive, Close\r\n" + empty, 1},
		{"GET", ok + "Connection: close\r\nConnection: x\r\n" + empty, 1},
		{"GET", "HTTP/1.0 200 OK\r\n" + empty, 1},
		{"GET", "HTTP/1.0 200 OK\r\nconnection: keep-alive\r\n" + empty, all},
		{"GET", ok + "Keep-Alive: timeout=600, max=100\r\n" + empty, all},
		{"GET", ok + "keep-alive: Max=2, timeout=600\r\n" + empty, 2},
		{"GET", ok + "Keep-Alive: max=2\r\nContent-Length: 0\r\n" + empty, 2},
		{"GET", ok + "Keep-Alive: timeout=0\r\n" + empty, 1},
		{"GET", ok + "Keep-Alive: timeout=soon\r\n" + empty, all},
		{"GET", "HTTP/1.1 100 Continue\r\n\r\n" + ok + empty, all},
		{"GET", "HTTP/1.1 204 No Content\r\n\r\n", all},
		{"GET", "HTTP/1.1 500 Oops\r\n" + empty, all},
		{"GET", "HTTP/1.1 408 Timeout\r\n" + empty, all},
		{"GET", "HTTP/1.1 421 Misdirected\r\n" + empty, 1},
		{"HEAD", ok + "\r\n", all},
	}
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for _, c := range cases {
			var perConn counter
			cfg.Requests = []Request{{Method: c.method, URL: serveRaw(t, func(conn net.Conn, _ *http.Request) bool {
				perConn.add(conn.RemoteAddr().String())
				return say(conn, c.response)
			})}}
			for _, r := range repliesTo(t, cfg, 0) {
				if r.Err != nil {
					t.Errorf("%q: %v", c.response, r.Err)
				}
			}
			if _, sum, most := perConn.tally(); sum != all || most != c.most {
				t.Errorf("%q: the connections got %v, want at most %d each", c.response, perConn.counts, c.most)
			}
		}
	})
}

func TestAnnouncedIdleTimeoutIsHonoured(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var paused atomic.Bool
		var early counter
		cfg.Connections, cfg.ConnectionLifetime = 1, time.Hour
		cfg.Requests = get(serveRaw(t, func(c net.Conn, _ *http.Request) bool {
			if id := fmt.Sprintf("%p", c); !paused.Load() {
				early.add(id)
				t.Cleanup(func() { c.Close() }) // keeps its address from being used again
			} else if early.of(id) > 0 {
				return false
			}
			return say(c, "HTTP/1.1 204 No Content\r\nKeep-Alive: timeout=1\r\n\r\n")
		}))
		plan := &hooked{Planner: &fixedPlan{{Rate: 200, Duration: 50 * ms}, {Rate: 200, Duration: 50 * ms}}}
		plan.afterStage = func() {
			if !paused.Swap(true) {
				time.Sleep(800 * ms)
			}
		}
		m := new(memory)
		if _, err := loadInto(t.Context(), t, cfg, plan, m); err != nil {
			t.Fatal(err)
		}
		m.wantAll(t, results.OK, "")
	})
}

func TestOneEarlyCloseDoesNotEndKeepAlive(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var perConn counter
		var closed atomic.Bool
		cfg.Connections, cfg.Requests = 1, get(serveRaw(t, func(c net.Conn, _ *http.Request) bool {
			perConn.add(c.RemoteAddr().String())
			return say(c, "HTTP/1.1 204 No Content\r\n\r\n") && closed.Swap(true)
		}))
		m := loadUntil(t, cfg, 50, func(Progress) bool { _, _, most := perConn.tally(); return most >= 15 })
		if m.stages[0].Duration == time.Minute {
			t.Errorf("the connections got %v", perConn.counts)
		}
	})
}

func TestLowReuseIsWarnedOf(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for _, c := range []struct {
			header      string
			asked, warn bool
		}{{"Connection: close", false, true}, {"Connection: close", true, false}, {"Keep-Alive: max=5", false, false}} {
			cfg.NoKeepAlive, cfg.Requests = c.asked, get(serveRaw(t, func(conn net.Conn, _ *http.Request) bool {
				return say(conn, "HTTP/1.1 204 No Content\r\n"+c.header+"\r\n\r\n")
			}))
			if m := loadUntil(t, cfg, 300, func(p Progress) bool { return p.Finished >= 70 }); m.hasEvent("low-reuse") != c.warn {
				t.Errorf("%+v: events %v", c, m.events)
			}
		}
	})
}

// The server turns away the second request on each connection, and says that it has not processed it.
func TestRequestTurnedAwayByAUsedConnectionIsSentAgain(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for _, refusal := range []string{
			"HTTP/1.1 408 Request Timeout\r\nConnection: close\r\nContent-Length: 0\r\n\r\n",
			"HTTP/1.0 408 Request Time-out\r\n\r\n",
			"HTTP/1.1 421 Misdirected Request\r\nContent-Length: 2\r\n\r\nno",
		} {
			var processed, perConn counter
			var refused atomic.Int64
			cfg.Connections, cfg.Requests = 1, posts(serveRaw(t, func(c net.Conn, r *http.Request) bool {
				if perConn.add(c.RemoteAddr().String()) > 1 {
					refused.Add(1)
					say(c, refusal)
					return false
				}
				processed.add(r.URL.Path)
				return say(c, "HTTP/1.1 204 No Content\r\n\r\n")
			}))
			m := loadUntil(t, cfg, 100, func(Progress) bool { return refused.Load() >= 3 })
			for _, r := range m.records {
				// A starved machine can make a 408 too late to have crossed its request.
				if r.Outcome != results.OK && (r.Status != http.StatusRequestTimeout || r.Finished-r.Sent < 500*ms) {
					t.Errorf("%q: got %+v", refusal, r)
				}
			}
			if _, sum, most := processed.tally(); most != 1 || sum != m.count(results.OK) {
				t.Errorf("%q: processed %v", refusal, processed.counts)
			}
		}
	})
}

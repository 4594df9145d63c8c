package loadgen

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/results"
)

const ms = time.Millisecond

func p95(records []results.Record) time.Duration {
	var latencies []time.Duration
	for _, r := range records {
		latencies = append(latencies, r.Latency())
	}
	slices.Sort(latencies)
	return latencies[len(latencies)*95/100]
}

func TestEveryTenthRequestHangs(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		var hung atomic.Int64
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if strings.HasSuffix(r.URL.Path, "0") {
				hung.Add(1)
				hang(w, r)
			}
		})
		cfg.Requests, cfg.Timeout = get(server.URL+"/{{seq}}"), 1500*ms
		m := load(t, cfg, 400, 250*ms)
		if got := m.count(results.TimedOut); got < int(hung.Load()) || got == 0 || m.count(results.Broken) > 0 {
			t.Errorf("%d hung, but %d timed out and %d broke", hung.Load(), got, m.count(results.Broken))
		}
		if got := p95(m.records); got < cfg.Timeout {
			t.Errorf("p95 is %v, below the timeout", got)
		}
	})
}

// A closed-loop tester would send one request into the freeze, and report a p95 near zero.
func TestFreezeDelaysEveryArrivalDuringIt(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		var once sync.Once
		var frozen, thawed time.Time
		server := serve(t, func(http.ResponseWriter, *http.Request) {
			once.Do(func() { frozen = time.Now(); time.Sleep(400 * ms); thawed = time.Now() })
		})
		cfg.Requests = get(server.URL)
		m := load(t, cfg, 200, time.Second)
		m.wantAll(t, results.OK, "")
		once.Do(func() {})
		for _, r := range m.records {
			if r.Finished < thawed.Sub(m.header.Start) {
				t.Fatalf("%+v finished before the thaw at %v", r, thawed.Sub(m.header.Start))
			}
		}
		if got := p95(m.records); got < 250*ms {
			t.Errorf("p95 is %v after a freeze of %v", got, thawed.Sub(frozen))
		}
	})
}

func TestLatencyRunsToTheLastByte(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		server := serve(t, func(w http.ResponseWriter, _ *http.Request) {
			w.(http.Flusher).Flush()
			time.Sleep(300 * ms)
			fmt.Fprint(w, "late")
		})
		cfg.Requests = get(server.URL)
		m := load(t, cfg, 100, 100*ms) // so every request is still in flight at the end
		m.wantAll(t, results.OK, "")
		for _, r := range m.records {
			if r.Finished-r.Sent < 300*ms || r.BytesIn != 4 {
				t.Fatalf("got %+v", r)
			}
		}
	})
}

func TestResponseForms(t *testing.T) {
	const ok, cutShort = "HTTP/1.1 200 OK\r\n", "response body cut short"
	const chunked = ok + "Transfer-Encoding: chunked\r\n\r\n"
	cases := []struct {
		name, method, response string
		hangUp                 bool
		outcome                results.Outcome
		status                 int
		bytes                  int64
		err                    string
	}{
		{name: "length", response: ok + "Content-Length: 2\r\n\r\nhi", status: 200, bytes: 2},
		{name: "large", response: ok + "Content-Length: 100000\r\n\r\n" + strings.Repeat("x", 100000), status: 200, bytes: 100000},
		{name: "chunks", response: chunked + "2;x=y\r\nhi\r\nA\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n", status: 200, bytes: 12},
		{name: "until close", response: ok + "\r\nhello", hangUp: true, status: 200, bytes: 5},
		{name: "HTTP/1.0", response: "HTTP/1.0 200 OK\r\nContent-Length: 1\r\n\r\nx", hangUp: true, status: 200, bytes: 1},
		{name: "bare line feeds", response: "HTTP/1.1 200 OK\nContent-Length: 1\n\nx", status: 200, bytes: 1},
		{name: "1.0 kept alive", response: "HTTP/1.0 200 OK\r\nconnection: Keep-Alive\r\ncontent-length: 1\r\n\r\nx",
			status: 200, bytes: 1},
		{name: "no reason", response: "HTTP/1.1 200\r\nContent-Length: 0\r\n\r\n", status: 200},
		{name: "repeated length", response: ok + "Content-Length: 1\r\nContent-Length: 1\r\n\r\nx", status: 200, bytes: 1},
		{name: "odd trailer", response: ok + "Trailer: Content-Type\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", status: 200},
		{name: "204", response: "HTTP/1.1 204 No Content\r\n\r\n", status: 204},
		{name: "304", response: "HTTP/1.1 304 Not Modified\r\nContent-Length: 9\r\n\r\n", status: 304},
		{name: "HEAD", method: "HEAD", response: ok + "Content-Length: 9\r\n\r\n", status: 200},
		{name: "HEAD chunked", method: "HEAD", response: chunked, status: 200},
		{name: "103", response: "HTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\nHTTP/1.1 100 Continue\r\n\r\n" + ok +
			"Content-Length: 1\r\n\r\nx", status: 200, bytes: 1},
		{name: "long headers", response: ok + "Set-Cookie: " + strings.Repeat("x", 40000) +
			"\r\nContent-Length: 1\r\n\r\nx", status: 200, bytes: 1},
		{name: "101", response: "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n",
			outcome: results.BadStatus, status: 101},
		{name: "redirect", response: "HTTP/1.1 302 Found\r\nLocation: %zz\r\nContent-Length: 0\r\n\r\n",
			outcome: results.BadStatus, status: 302},
		{name: "500", response: "HTTP/1.1 500 Oops\r\nContent-Length: 0\r\n\r\n", outcome: results.BadStatus, status: 500},
		{name: "cut length", response: ok + "Content-Length: 9\r\n\r\nhi", hangUp: true, outcome: results.Broken,
			status: 200, bytes: 2, err: cutShort},
		{name: "cut chunks", response: chunked + "2\r\nhi\r\n", hangUp: true, outcome: results.Broken, status: 200,
			bytes: 2, err: cutShort},
		{name: "bad chunk", response: chunked + "zz\r\n", outcome: results.Broken, status: 200, err: cutShort},
		{name: "cut headers", response: ok + "Server: x\r\n", hangUp: true, outcome: results.Broken,
			err: "connection closed without a response"},
		{name: "silence", hangUp: true, outcome: results.Broken, err: "connection closed without a response"},
		{name: "not HTTP", response: "SSH-2.0-secret\r\n\r\n", outcome: results.Broken, err: "malformed response"},
		{name: "huge headers", response: ok + "X: " + strings.Repeat("x", 2*engine.MaxHeaderBytes),
			outcome: results.Broken, err: failure.ErrHugeHeaders.Error()},
	}
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for _, c := range cases {
			t.Run(c.name, func(t *testing.T) {
				url := serveRaw(t, func(conn net.Conn, _ *http.Request) bool { return say(conn, c.response) && !c.hangUp })
				cfg.Requests = []Request{{Method: c.method, URL: url}}
				m := load(t, cfg, 200, 30*ms)
				m.wantAll(t, c.outcome, c.err)
				if r := m.records[0]; r.Status != c.status || r.BytesIn != c.bytes {
					t.Errorf("got %+v", r)
				}
			})
			t.Run(c.name+" after another", func(t *testing.T) {
				var served atomic.Int64
				url := serveRaw(t, afterGreeting(func(conn net.Conn, _ *http.Request) bool {
					served.Add(1)
					return say(conn, c.response) && !c.hangUp
				}))
				cfg := cfg
				cfg.Requests, cfg.Connections = []Request{{Method: c.method, URL: url}}, 1
				m := loadUntil(t, cfg, 100, func(Progress) bool { return served.Load() > 0 }).withoutGreetings()
				// A request may cross the close that ends the response before it.
				if !slices.ContainsFunc(m.records, func(r results.Record) bool {
					return r.Outcome == c.outcome && r.Error == c.err && r.Status == c.status && r.BytesIn == c.bytes
				}) {
					t.Errorf("got %+v", m.records)
				}
			})
		}
	})
}

func TestResponseSplitAtAnyByte(t *testing.T) {
	const response = "HTTP/1.1 200 OK\r\nX-Pod: abc\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n0\r\n\r\n"
	onBothEngines(t, func(t *testing.T, cfg Config) {
		listeners, trust := listenBoth(t)
		for scheme, listener := range listeners {
			var splits atomic.Int64
			go accept(listener, afterGreeting(func(c net.Conn, _ *http.Request) bool {
				at := int(splits.Add(1)) % len(response)
				say(c, response[:at])
				time.Sleep(ms)
				return say(c, response[at:])
			}))
			cfg.Requests, cfg.TLS, cfg.BackendHeader = get(scheme+"://"+listener.Addr().String()), trust, "X-Pod"
			cfg.Connections, cfg.MaxInFlight, cfg.ConnectionLifetime = 1, 4, 20*ms
			m := loadUntil(t, cfg, 300, func(Progress) bool { return int(splits.Load()) > len(response) })
			for _, r := range m.withoutGreetings().records {
				if r.Outcome != results.OK || r.BytesIn != 2 || r.Backend != "abc" {
					t.Fatalf("%s: got %+v", scheme, r)
				}
			}
		}
	})
}

func TestHangOnAConnectionThatHasServed(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var hung atomic.Int64
		cfg.Connections, cfg.Requests = 1,
			get(serveRaw(t, afterGreeting(func(net.Conn, *http.Request) bool { hung.Add(1); return true })))

		cfg.Timeout = 300 * ms
		loadUntil(t, cfg, 100, func(Progress) bool { return hung.Load() > 0 }).withoutGreetings().wantAll(t,
			results.TimedOut, "timeout")

		hung.Store(0)
		cfg.Timeout = time.Hour
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		m := new(memory)
		plan := &until{rate: 100, done: func(Progress) bool {
			if hung.Load() > 0 {
				interrupt()
			}
			return false
		}}
		if _, err := loadInto(ctx, t, cfg, plan, m); err != nil {
			t.Fatal(err)
		}
		m.withoutGreetings().wantAll(t, results.Abandoned, "abandoned when the run was stopped")
	})
}

func TestEndlessResponsesTimeOut(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		url := serveRaw(t, func(c net.Conn, _ *http.Request) bool {
			say(c, "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
			for say(c, "1000\r\n"+strings.Repeat("x", 0x1000)+"\r\n") {
				time.Sleep(2 * ms)
			}
			return false
		})
		cfg.Requests, cfg.Timeout = get(url), 300*ms
		load(t, cfg, 200, 30*ms).wantAll(t, results.TimedOut, "timeout")
	})
}

func TestTimeoutCountsFromEachRequest(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		cfg.Requests, cfg.Timeout = get(serve(t, answer).URL), 100*ms
		cfg.Connections = 2
		m := load(t, cfg, 100, 500*ms) // connections outlive several timeouts, and must not fail for it
		if m.count(results.Broken) > 0 {
			t.Errorf("%d broke and %d succeeded", m.count(results.Broken), m.count(results.OK))
		}
	})
}

func TestNoRequestIsSentTwice(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var seen, perConn counter
		url := serveRaw(t, func(c net.Conn, r *http.Request) bool {
			seen.add(r.URL.Path)
			// As if it closed an idle connection just as the request arrived.
			return perConn.add(c.RemoteAddr().String()) == 1 && say(c, "HTTP/1.1 204 No Content\r\n\r\n")
		})
		cfg.Requests = []Request{{Method: "POST", URL: url + "/{{seq}}", Body: []byte("x")}, {URL: url + "/{{seq}}"}}
		cfg.Connections = 1
		m := loadUntil(t, cfg, 100, func(p Progress) bool { return p.Failed >= 10 })
		if keys, _, most := seen.tally(); most != 1 || keys != len(m.records) {
			t.Errorf("%d requests were seen, one of them %d times, for %d records", keys, most, len(m.records))
		}
	})
}

func TestMaxInFlightDropsAndSaysSo(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		release := make(chan struct{})
		var served counter
		cfg.Requests, cfg.MaxInFlight = get(serve(t, func(http.ResponseWriter, *http.Request) { served.add(""); <-release }).URL), 5
		var inFlight int
		m := loadUntil(t, cfg, 200, func(p Progress) bool {
			if inFlight = served.of(""); p.Dropped < 20 || inFlight < 5 {
				return false
			}
			close(release)
			return true
		})
		if inFlight != 5 || m.count(results.Dropped) < 20 || !m.hasEvent("max-in-flight") {
			t.Errorf("%d in flight, %d dropped, events %v", inFlight, m.count(results.Dropped), m.events)
		}
	})
}

func TestServiceThatDisappearsEndsTheRun(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var gone atomic.Bool
		cfg.Requests = get(serveRaw(t, func(c net.Conn, _ *http.Request) bool {
			return !gone.Load() && say(c, "HTTP/1.1 204 No Content\r\n\r\n")
		}))
		plan := &hooked{Planner: &fixedPlan{{Rate: 100, Duration: 200 * ms}, {Rate: 100, Duration: 300 * ms},
			{Rate: 100, Duration: time.Minute}}}
		plan.afterStage = func() { gone.Store(true) }
		m := new(memory)
		ending, err := loadInto(t.Context(), t, cfg, plan, m)
		if err != nil || ending.Reason != results.Collapsed || len(m.stages) != 2 || m.ending != ending {
			t.Fatalf("%+v, %v after %d stages", ending, err, len(m.stages))
		}
	})
}

type hooked struct {
	Planner
	afterStage func()
}

func (h *hooked) Next(last Progress) (Step, bool) {
	if last.Stage.Rate > 0 {
		h.afterStage()
	}
	return h.Planner.Next(last)
}

func TestInterruptWaitsOnlyBriefly(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		ctx, interrupt := context.WithCancel(t.Context())
		defer interrupt()
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			if n, _ := strconv.Atoi(r.URL.Path[1:]); n%2 == 1 {
				hang(w, r)
			} else if <-ctx.Done(); n > 0 {
				time.Sleep(10 * ms)
			}
		})
		cfg.Requests, cfg.Timeout = get(server.URL+"/{{seq}}"), time.Hour
		plan := &until{rate: 100, done: func(p Progress) bool {
			if p.InFlight >= 10 {
				interrupt()
			}
			return false
		}}
		m := new(memory)
		ending, err := loadInto(ctx, t, cfg, plan, m)
		if err != nil || ending.Reason != results.Interrupted || m.stages[0].Duration >= time.Minute {
			t.Errorf("%+v, %v, %+v", ending, err, m.stages)
		}
		if ok, abandoned := m.count(results.OK), m.count(results.Abandoned); ok == 0 || abandoned == 0 ||
			ok+abandoned != len(m.records) {
			t.Errorf("%d succeeded and %d were abandoned, of %d", ok, abandoned, len(m.records))
		}
	})
}

func TestFullDiskAbortsTheRun(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		full := errors.New("no space left on device")
		cfg.Requests = get(serve(t, answer).URL)
		m := &memory{onRecord: func(results.Record) error { return full }}
		ending, err := loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: 100, Duration: time.Minute},
			{Rate: 1, Duration: time.Minute}}, m)
		if !errors.Is(err, full) || ending.Reason != results.Aborted || m.ends != 1 || len(m.stages) != 1 ||
			m.stages[0].Duration >= time.Minute {
			t.Errorf("%+v, %v, %+v", ending, err, m.stages)
		}
	})
}

func TestStalledSinkDoesNotHoldUpSending(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var served counter
		enough := make(chan struct{})
		cfg.Requests = get(serve(t, func(http.ResponseWriter, *http.Request) {
			if served.add("") == 200 {
				close(enough)
			}
		}).URL)
		m := &memory{onRecord: func(results.Record) error { <-enough; return nil }}
		plan := &until{rate: 300, done: func(p Progress) bool { return p.Finished >= 200 }}
		if _, err := loadInto(t.Context(), t, cfg, plan, m); err != nil {
			t.Fatal(err)
		}
		m.wantAll(t, results.OK, "")
	})
}

func TestUnreachableFailsBeforeTheRunBegins(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		plain, secure := serve(t, answer), unstarted(t, answer)
		secure.StartTLS()
		for url, want := range map[string]string{
			"http://user:hunter2@" + closedAddress(t) + "/?key=hunter2": "check that the service is running",
			strings.Replace(plain.URL, "http", "https", 1):              "try http://",
			secure.URL: "--cacert",
		} {
			cfg.Requests = get(url)
			m := new(memory)
			ending, err := loadInto(t.Context(), t, cfg, &fixedPlan{{Rate: 1, Duration: time.Minute}}, m)
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("got %v, want %q", err, want)
			}
			if ending != (results.Ending{}) || m.header.Tool != "" || m.ends != 0 {
				t.Errorf("the sink was used: %+v", m)
			}
		}
	})
}

// closedAddress refuses connections. Its port stays taken, by a client's socket,
// so that no other test can start a server on it.
func closedAddress(t *testing.T) string {
	t.Helper()
	c, err := net.Dial("tcp", listen(t).Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c.LocalAddr().String()
}

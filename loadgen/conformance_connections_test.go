package loadgen

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
	"github.com/loadfit/loadfit/results"
)

func (m *memory) byBackend() map[string]int {
	counts := map[string]int{}
	for _, r := range m.records {
		counts[r.Backend]++
	}
	return counts
}

// The server gives each connection to one of three pods, as a Service does.
func TestLoadSpreadsOverAServicesPods(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		type podKey struct{}
		var accepted atomic.Int64
		server := unstarted(t, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("X-Pod", r.Context().Value(podKey{}).(string))
		})
		server.Config.ConnContext = func(ctx context.Context, _ net.Conn) context.Context {
			return context.WithValue(ctx, podKey{}, fmt.Sprint("pod-", accepted.Add(1)%3))
		}
		server.Start()
		cfg.Requests, cfg.BackendHeader = get(server.URL), "x-pod"
		cfg.MaxInFlight = 30
		m := loadUntil(t, cfg, 250, func(p Progress) bool { return p.Finished >= 400 })
		for i := range 3 {
			if share := float64(m.byBackend()[fmt.Sprint("pod-", i)]) / float64(m.count(results.OK)); share < 0.25 {
				t.Errorf("the pods got %v", m.byBackend())
			}
		}
	})
}

func TestConnectionsCarryOverAndAreRenewed(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		var conns counter
		cfg.Requests = get(serve(t, func(_ http.ResponseWriter, r *http.Request) { conns.add(r.RemoteAddr) }).URL)
		cfg.Connections, cfg.MaxInFlight, cfg.ConnectionLifetime = 2, 1, time.Hour
		plan := make(fixedPlan, 20)
		for i := range plan {
			plan[i] = Step{Rate: 200, Duration: 20 * ms}
		}
		if _, err := loadInto(t.Context(), t, cfg, &plan, new(memory)); err != nil {
			t.Fatal(err)
		}
		if keys, _, _ := conns.tally(); keys > 4 {
			t.Errorf("20 stages used %d connections", keys)
		}

		cfg.ConnectionLifetime = 30 * ms
		m := loadUntil(t, cfg, 200, func(Progress) bool { keys, _, _ := conns.tally(); return keys > 15 })
		if m.stages[0].Duration == time.Minute || m.count(results.Broken) > 0 {
			t.Errorf("%d broke, with connections %v", m.count(results.Broken), conns.counts)
		}
	})
}

// At high rates the pool does not look for a close before it hands a connection out.
func TestHurriedConnectionsMissNoResponse(t *testing.T) {
	t.Parallel()
	plain, secure := terseServer(t), unstarted(t, answer)
	secure.StartTLS()
	for _, url := range []string{plain, secure.URL} {
		cfg := Config{Requests: get(url), TLS: trusting(secure), MaxInFlight: 8, Connections: 4}
		m := loadUntil(t, cfg, pool.HurriedRate, func(p Progress) bool { return p.Finished >= 200 })
		if m.count(results.OK)+m.count(results.Dropped) != len(m.records) {
			t.Errorf("%s: %d timed out and %d broke", url, m.count(results.TimedOut), m.count(results.Broken))
		}
	}
}

func TestNoKeepAlive(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var perConn counter
		cfg.NoKeepAlive = true
		cfg.Requests = get(serveRaw(t, func(c net.Conn, r *http.Request) bool {
			return r.Close && perConn.add(fmt.Sprintf("%p", c)+c.RemoteAddr().String()) == 1 &&
				say(c, "HTTP/1.1 204 No Content\r\n\r\n")
		}))
		load(t, cfg, 200, 150*ms).wantAll(t, results.OK, "")
	})
}

// Like a gunicorn sync worker, this server waits on each connection in turn,
// so a connection opened ahead of need would hold up every other.
func TestOneShotServerGetsNoIdleConnection(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		listener := listen(t)
		var accepted atomic.Int64
		go func() {
			for {
				c, err := listener.Accept()
				if err != nil {
					return
				}
				accepted.Add(1)
				converse(c, func(c net.Conn, _ *http.Request) bool {
					say(c, "HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: 0\r\n\r\n")
					return false
				})
			}
		}()
		cfg.Requests = get("http://" + listener.Addr().String())
		m := load(t, cfg, 200, 400*ms)
		m.wantAll(t, results.OK, "")
		if got, want := int(accepted.Load()), len(m.records)+1; got != want {
			t.Errorf("%d connections, want %d: one for each request and one to check the address", got, want)
		}
	})
}

func TestServerClosesIdleConnections(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		var seen counter
		server := unstarted(t, func(_ http.ResponseWriter, r *http.Request) { seen.add(r.URL.Path) })
		server.Start()
		cfg.Requests = []Request{{Method: "POST", URL: server.URL + "/{{seq}}"}}
		cfg.Connections = 4
		g := patient(t, cfg)
		defer g.Close()
		// Between stages, when no request can cross the close.
		plan := &hooked{Planner: &fixedPlan{{Rate: 200, Duration: 150 * ms}, {Rate: 200, Duration: 150 * ms}}}
		plan.afterStage = func() {
			for open := int64(1); open > 0; time.Sleep(ms) {
				server.CloseClientConnections()
				open = g.hosts.Sockets.Load()
			}
		}
		m := new(memory)
		if _, err := Run(t.Context(), g, plan, m); err != nil {
			t.Fatal(err)
		}
		m.wantAll(t, results.OK, "")
		if _, sum, most := seen.tally(); most != 1 || sum != len(m.records) {
			t.Errorf("%d requests for %d records", sum, len(m.records))
		}
	})
}

func TestEveryAddressThatAnswersIsUsed(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		addresses := []string{closedAddress(t)}
		for _, name := range []string{"a", "b"} {
			addresses = append(addresses, serve(t, func(w http.ResponseWriter,
				_ *http.Request) {
				w.Header().Set("X-Pod", name)
			}).Listener.Addr().String())
		}
		cfg.Requests, cfg.Resolve, cfg.BackendHeader = get("http://Shop.test"),
			map[string][]string{"shop.test:80": addresses}, "X-Pod"
		m := loadUntil(t, cfg, 200, func(p Progress) bool { return p.Finished >= 200 })
		m.wantAll(t, results.OK, "")
		if got := m.byBackend(); min(got["a"], got["b"]) < len(m.records)/3 || !m.hasEvent("address-down") {
			t.Errorf("got %v and %v", got, m.events)
		}
	})
}

func TestBackendsChangeDuringARun(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		var served counter
		var pods []Backend
		for i := range 3 {
			name := "pod-" + strconv.Itoa(i)
			server := serve(t, func(_ http.ResponseWriter, r *http.Request) { served.add(name + " " + r.Host) })
			pods = append(pods, Backend{server.Listener.Addr().String(), name})
		}
		cfg.Requests = get("http://shop.test/")
		cfg.Backends = func() []Backend {
			if served.of("pod-0 shop.test") < 10 {
				return pods[:2]
			}
			return pods[1:]
		}
		m := loadUntil(t, cfg, 150, func(Progress) bool { return served.of("pod-2 shop.test") >= 30 })
		m.wantAll(t, results.OK, "")
		for _, pod := range pods {
			if got, want := m.byBackend()[pod.Name], served.of(pod.Name+" shop.test"); got != want || got == 0 {
				t.Errorf("%s served %d, but has %d records", pod.Name, want, got)
			}
		}
	})
}

func TestRunOutlivesASpellWithoutBackends(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		pods := []Backend{{serve(t, answer).Listener.Addr().String(), "pod"}}
		var gone atomic.Bool
		cfg.Requests = get("http://shop.test/")
		cfg.Backends = func() []Backend {
			if gone.Load() {
				return nil
			}
			return pods
		}
		served := 0 // when the last pod came back
		m := loadUntil(t, cfg, 150, func(p Progress) bool {
			if gone.Swap(p.Failed == 0) {
				served = p.Finished - p.Failed
			}
			return p.Failed > 0 && p.Finished-p.Failed > served
		})
		if got := m.byBackend(); got[""] == 0 || got["pod"] == 0 {
			t.Errorf("got %v, want requests with and without a pod", got)
		}
	})
}

func TestDeadPodHasNoStandIn(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		pods := []Backend{{serve(t, answer).Listener.Addr().String(), "alive"}, {closedAddress(t), "dead"}}
		cfg.Requests, cfg.Backends = get("http://shop.test/"), func() []Backend { return pods }
		m := load(t, cfg, 300, 100*ms)
		for _, r := range m.records {
			if (r.Backend == "dead") != (r.Error == "connection refused") || m.byBackend()["dead"] == 0 {
				t.Fatalf("got %+v among %v", r, m.byBackend())
			}
		}
	})
}

func TestNameIsResolvedAgain(t *testing.T) {
	first := listen(t)
	_, port, _ := net.SplitHostPort(first.Addr().String())
	second, err := net.Listen("tcp", "127.0.0.2:"+port)
	if err != nil {
		t.Skip("no second loopback address:", err)
	}
	var served counter
	for _, listener := range []net.Listener{first, second} {
		server := unstarted(t, func(http.ResponseWriter, *http.Request) { served.add(listener.Addr().String()) })
		server.Listener.Close()
		server.Listener = listener
		server.Start()
	}
	g := patient(t, Config{Requests: get("http://shop.test:" + port)})
	defer g.Close()
	g.hosts.ResolveEvery = 50 * ms
	var lookups atomic.Int64
	g.hosts.LookupHost = func(context.Context, string) ([]string, error) {
		switch lookups.Add(1) {
		case 1:
			return []string{"127.0.0.1"}, nil
		case 2:
			return nil, &net.DNSError{Err: "server failure"}
		}
		return []string{"127.0.0.2"}, nil
	}
	moved := func(Progress) bool { return served.of(second.Addr().String()) > 0 }
	m := new(memory)
	if _, err := Run(t.Context(), g, &until{rate: 200, done: moved}, m); err != nil {
		t.Fatal(err)
	}
	m.wantSchedule(t, 0)
	if m.wantAll(t, results.OK, ""); !moved(Progress{}) {
		t.Error("the new address got nothing")
	}
}

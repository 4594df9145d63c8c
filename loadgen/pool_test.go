package loadgen

import (
	"net"
	"net/http"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/results"
)

func TestRingKeepsTheOrderOfASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			r    ring
			want []*conn
		)
		t.Repeat(map[string]func(*rapid.T){
			"back":  func(*rapid.T) { c := new(conn); r.pushBack(c); r.pushBack(c); want = append(want, c) },
			"front": func(*rapid.T) { c := new(conn); r.pushFront(c); want = slices.Insert(want, 0, c) },
			"leave": func(t *rapid.T) {
				for c := range r.all {
					if rapid.Bool().Draw(t, "leaves") {
						c.leaveRing()
						want = slices.DeleteFunc(want, func(other *conn) bool { return other == c })
					}
				}
			},
			"": func(t *rapid.T) {
				if got := slices.Collect(r.all); !slices.Equal(got, want) || (r.first == nil) != (len(want) == 0) {
					t.Fatalf("got %v, want %v", got, want)
				}
			},
		})
	})
}

func TestSurplusConnectionsSitOutUntilNeeded(t *testing.T) {
	const size, opened = 4, 10
	p := newPool(&origin{g: new(Generator)}, Backend{})
	p.size = size
	p.hurried.Store(true)
	for range opened {
		p.queue.pushBack(&conn{pool: p, limit: 1, served: 2, retireAt: never})
	}
	p.limitRotation()

	used := map[*conn]bool{}
	for range 3 * opened {
		c := p.take(0)
		used[c] = true
		p.release(c, 0, 0, true)
	}
	if len(used) != size {
		t.Errorf("%d connections took turns, want %d", len(used), size)
	}
	for i := range opened {
		if p.take(0) == nil {
			t.Fatalf("a burst found only %d connections of %d", i, opened)
		}
	}
}

func TestPoolIsFilledBeforeAFastStage(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		cfg.Connections, cfg.Requests = 6, get(serveRaw(t, func(c net.Conn, _ *http.Request) bool {
			say(c, "HTTP/1.1 204 No Content\r\nConnection: close\r\n\r\n")
			return false
		}))
		g := patient(t, cfg)
		defer g.Close()
		if err := g.Begin(t.Context(), new(memory)); err != nil {
			t.Fatal(err)
		}
		filled := func(rate float64) int64 {
			for _, o := range g.origins {
				o.closeAll()
				o.expect(rate)
			}
			g.fillPools(t.Context())
			return g.sockets.Load()
		}
		if slow, fast := filled(hurriedRate-1), filled(hurriedRate); slow != 0 || fast != 6 {
			t.Errorf("%d connections before a slow stage and %d before a fast one, want 0 and 6", slow, fast)
		}
		if err := g.Send(t.Context(), results.Stage{Rate: 200, Duration: 100 * ms}, nil); err != nil {
			t.Fatal(err)
		}
		if got := filled(hurriedRate); got != 0 {
			t.Errorf("%d connections to a server that keeps none alive", got)
		}
	})
}

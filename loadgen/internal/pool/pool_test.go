package pool

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

const ms = time.Millisecond

func TestRingKeepsTheOrderOfASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var (
			r    ring
			want []*Conn
		)
		t.Repeat(map[string]func(*rapid.T){
			"back":  func(*rapid.T) { c := new(Conn); r.pushBack(c); r.pushBack(c); want = append(want, c) },
			"front": func(*rapid.T) { c := new(Conn); r.pushFront(c); want = slices.Insert(want, 0, c) },
			"leave": func(t *rapid.T) {
				for c := range r.all {
					if rapid.Bool().Draw(t, "leaves") {
						c.leaveRing()
						want = slices.DeleteFunc(want, func(other *Conn) bool { return other == c })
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
	p := newPool(&Origin{hosts: New(Config{})}, Pod{})
	p.size = size
	p.hurried.Store(true)
	for range opened {
		p.queue.pushBack(&Conn{Pool: p, limit: 1, served: 2, retireAt: never})
	}
	p.limitRotation()

	used := map[*Conn]bool{}
	for range 3 * opened {
		c := p.Take(0)
		used[c] = true
		p.Release(c, 0, 0, true)
	}
	if len(used) != size {
		t.Errorf("%d connections took turns, want %d", len(used), size)
	}
	for i := range opened {
		if p.Take(0) == nil {
			t.Fatalf("a burst found only %d connections of %d", i, opened)
		}
	}
}

func TestPoolStaysInsideTheServersIdleTimeout(t *testing.T) {
	p := newPool(&Origin{hosts: New(Config{})}, Pod{})
	p.keepAlive, p.rate, p.size, p.survived = true, 10, 16, 1500*ms

	p.closedWhileIdle(new(Conn), 200*ms) // a pod that went away
	if p.maxIdle != never || p.wanted() != 16 {
		t.Errorf("a restart left a limit of %v and %d connections", p.maxIdle, p.wanted())
	}
	p.closedWhileIdle(new(Conn), 2*time.Second)
	if turn := time.Duration(float64(p.wanted()) / p.rate * 1e9); p.maxIdle >= 2*time.Second || turn >= p.maxIdle || turn == 0 {
		t.Errorf("a timeout of 2s left a limit of %v and a turn every %v", p.maxIdle, turn)
	}
}

func TestPoolOpensAheadOnlyWhereConnectingWouldShow(t *testing.T) {
	for _, c := range []struct {
		scheme        string
		dial, latency time.Duration
		ahead         bool
	}{
		{"http", ms / 2, 20 * ms, false},
		{"http", 30 * ms, 50 * ms, true},
		{"https", ms / 2, 20 * ms, true},
	} {
		p := newPool(&Origin{hosts: New(Config{}), Scheme: c.scheme}, Pod{})
		p.keepAlive, p.size, p.dialTime, p.latency = true, 16, c.dial, c.latency
		idle := &Conn{Pool: p, users: 1, limit: 2} // in use, so that it is not examined
		p.all[idle] = struct{}{}
		p.queue.pushBack(idle)
		if p.short(0) != c.ahead || (p.Take(0) != nil) != c.ahead {
			t.Errorf("%+v: opens ahead: %v", c, p.short(0))
		}
	}
}

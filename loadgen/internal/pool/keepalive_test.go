package pool

import (
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
)

func TestParseKeepAlive(t *testing.T) {
	for header, want := range map[string]KeepAlive{
		"":                       {},
		"timeout=5, max=100":     {Timeout: 5 * time.Second, Max: 100},
		`MAX = "3";Timeout=1.5,`: {Timeout: 1500 * ms, Max: 3},
		"timeout=0":              {Closes: true},
		"max=0":                  {Closes: true},
		"timeout=-1, max=NaN":    {},
		"300":                    {},
	} {
		if got := ParseKeepAlive([]byte(header)); got != want {
			t.Errorf("%q: got %+v, want %+v", header, got, want)
		}
	}
}

func FuzzParseKeepAlive(f *testing.F) {
	f.Add("timeout=1e300, max=inf")
	f.Fuzz(func(t *testing.T, header string) {
		if k := ParseKeepAlive([]byte(header)); k.Timeout < 0 || k.Max < 0 {
			t.Errorf("got %+v", k)
		}
	})
}

type idleWire struct{ Wire }

func (idleWire) Close() {}

// hurriedPool never examines a socket, so its connections need none.
func hurriedPool() *Pool {
	p := newPool(&Origin{hosts: New(Config{Clock: new(clock.Stopwatch)})}, Pod{})
	p.hurried.Store(true)
	p.size, p.dialTime, p.warmAfter = 4, 40*ms, never
	return p
}

func (p *Pool) answer(now time.Duration, k KeepAlive) *Conn {
	c := &Conn{Pool: p, Wire: idleWire{}, KeepAlive: k, users: 1, served: 2, limit: 1, idleSince: now, retireAt: never}
	p.all[c] = struct{}{}
	p.Release(c, now, now, true)
	return c
}

func TestAnnouncedTimeoutLeavesRoomForTheRoundTrip(t *testing.T) {
	for _, c := range []struct {
		dial, idle time.Duration
		taken      bool
	}{{40 * ms, 1300 * ms, true}, {40 * ms, 1400 * ms, false}, {600 * ms, 700 * ms, true}, {600 * ms, 900 * ms, false}} {
		p := hurriedPool()
		p.dialTime = c.dial
		if p.answer(0, KeepAlive{Timeout: 2 * time.Second}); (p.Take(c.idle) != nil) != c.taken {
			t.Errorf("%+v", c)
		}
	}
}

func TestWitnessUndoesAFalseTimeoutAndKeepsATrueOne(t *testing.T) {
	for _, timeout := range []time.Duration{300 * ms, never} {
		p := hurriedPool()
		p.closedWhileIdle(p.answer(0, KeepAlive{}), 300*ms) // and that connection stands in for the others
		for now := time.Duration(0); now < time.Minute; now += tendEvery {
			if c := p.witness; c != nil && now >= timeout {
				p.closedWhileIdle(c, now)
				p.forget(c)
			}
			if p.tend(now); p.witness != nil && p.Take(now) != nil {
				t.Fatal("the witness was given a request")
			}
		}
		if timeout == never && p.maxIdle < 30*time.Second || timeout != never && p.maxIdle != 200*ms {
			t.Errorf("a timeout of %v left a limit of %v and %d connections", timeout, p.maxIdle, len(p.all))
		}
	}
}

package pool

import (
	"bytes"
	"fmt"
	"math"
	"strconv"
	"time"
)

// A request that crosses the server's close of an idle connection is lost, and can seldom be
// sent again. So a pool stays inside the idle timeout that the server announces or shows.

// reuseSample is how many responses the warning about reuse rests on.
const reuseSample = 50

// KeepAlive is what a response says of its connection. The zero value says nothing.
type KeepAlive struct {
	Closes  bool          // it takes no more requests
	Timeout time.Duration // for which it may be idle
	Max     int           // requests that it takes, counting this one to be safe
}

// ParseKeepAlive reads the value of a Keep-Alive header, such as "timeout=5, max=100".
func ParseKeepAlive(header []byte) (k KeepAlive) {
	for len(header) > 0 {
		parameter := header
		if end := bytes.IndexAny(header, ",;"); end >= 0 {
			parameter, header = header[:end], header[end+1:]
		} else {
			header = nil
		}
		name, value, _ := bytes.Cut(parameter, []byte("="))
		n, err := strconv.ParseFloat(string(bytes.Trim(value, " \t\"")), 64)
		if err != nil || !(n >= 0) {
			continue
		}
		switch name, n = bytes.TrimSpace(name), min(n, math.MaxInt32); {
		case bytes.EqualFold(name, []byte("timeout")):
			k.Timeout = time.Duration(n * float64(time.Second))
			k.Closes = k.Closes || k.Timeout == 0
		case bytes.EqualFold(name, []byte("max")):
			k.Max = int(n)
			k.Closes = k.Closes || k.Max == 0
		}
	}
	return k
}

// idleTimeout is what a pool knows of the server's. The pool's lock guards it.
type idleTimeout struct {
	announced time.Duration // by the latest response, or 0
	maxIdle   time.Duration // learnt from closes
	survived  time.Duration // the longest that a connection was idle and then served
	// witness is left open past maxIdle, and gets no request. If the server does not
	// close it, the close that taught maxIdle was no timeout.
	witness *Conn

	answers, spent int // responses, and the connections that the server would keep no longer
}

// within is how much of an idle timeout is safe to use. The rest is for the round trip, and the server's coarse timers.
func within(timeout time.Duration) time.Duration { return timeout / 3 * 2 }

// idleLimit is how long a connection may be idle, given the timeout announced for it. It needs the lock.
func (p *Pool) idleLimit(announced time.Duration) time.Duration {
	if announced == 0 {
		return p.maxIdle
	}
	return min(p.maxIdle, within(announced), max(announced-2*min(p.dialTime, announced), 0))
}

// stale reports whether the server may be about to close an idle connection. It needs the lock.
func (p *Pool) stale(c *Conn, now time.Duration) bool {
	announced := c.KeepAlive.Timeout
	if c.served == 0 {
		announced = p.announced
	}
	return c.users == 0 && now-c.idleSince > p.idleLimit(announced)
}

// dropStale takes a stale connection out of use, and reports whether the caller must close it. It needs the lock.
func (p *Pool) dropStale(c *Conn) (mustClose bool) {
	p.spent += min(c.served, 1)
	if p.witness == nil && p.maxIdle != never {
		c.leaveRing()
		p.witness = c
		return false
	}
	return p.forget(c)
}

// consultWitness relaxes maxIdle for as long as the witness stays open. It needs the lock.
func (p *Pool) consultWitness(now time.Duration) {
	if p.witness != nil {
		p.maxIdle = max(p.maxIdle, within(now-p.witness.idleSince))
	}
}

// closedWhileIdle takes a close for a timeout unless connections have outlived
// it, in which case it was more likely a restart. It needs the lock.
func (p *Pool) closedWhileIdle(c *Conn, now time.Duration) {
	if c != p.witness {
		p.spent += min(c.served, 1)
	}
	if idle := now - c.idleSince; p.keepAlive && idle >= p.survived*4/5 {
		p.maxIdle = min(p.maxIdle, within(idle))
	}
}

// heed notes what a connection's latest response said, and reports whether that allows another request. It needs the lock.
func (p *Pool) heed(c *Conn) (reusable bool) {
	k := c.KeepAlive
	if k.Max > 0 && (c.quota == 0 || c.served+k.Max < c.quota) {
		c.quota = c.served + k.Max
	}
	p.answers++
	if k.Closes || c.served+1 == c.quota {
		p.spent++
		return false
	}
	return true
}

// checkReuse returns a warning if most of the latest requests needed a connection of their own. It needs the lock.
func (p *Pool) checkReuse() (warning string) {
	if p.answers < reuseSample {
		return ""
	}
	if 2*p.spent > p.answers && !p.Origin.hosts.NoKeepAlive {
		warning = fmt.Sprintf("%s kept few connections open: about %d%% of the requests needed a new one, so their latency "+
			"includes connecting. Turn on keep-alive in the server, or lengthen its timeout; if your clients never reuse "+
			"connections either, use --no-keepalive", p.Origin.HostPort, min(100, 100*p.spent/p.answers))
	}
	p.answers, p.spent = 0, 0
	return warning
}

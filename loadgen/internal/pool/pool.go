package pool

import (
	"cmp"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

const (
	never = time.Duration(math.MaxInt64)

	maxWarmers     = 4 // connections being opened ahead of need, for each address
	warmBackoff    = 500 * time.Millisecond
	negligibleDial = 250 * time.Microsecond
	maxStreams     = 100 // on one HTTP/2 connection

	// DefaultLifetime is the mean age at which a connection is renewed.
	DefaultLifetime = 10 * time.Second
	maxLifetime     = 28 * 24 * time.Hour // longer than any stage, and far from overflow
	// A large pool is renewed no faster than this, or closed ports would pile up.
	renewalGap = 10 * time.Millisecond
	// HurriedRate is the rate below which two system calls on each request look for a
	// close by the server. Above it, a connection is never idle for long enough to repay them.
	HurriedRate = 10_000
	// From that rate a pool keeps this many times its size, since a stall of a
	// few milliseconds would need them again.
	hurriedSurplus = 4
)

// Wire is an engine's side of a connection.
type Wire interface {
	// Multiplexed reports whether it takes several requests at once.
	Multiplexed() bool
	// Watch starts looking out for a close by the server, to tell the pool.
	Watch()
	Close()
}

// Conn is a pooled connection. The pool's lock guards the fields from users on.
type Conn struct {
	Pool   *Pool
	Socket *Socket
	Wire   Wire
	// KeepAlive is for the engine to set before it gives back a connection that is not multiplexed.
	KeepAlive KeepAlive

	users, served       int
	limit, quota        int // of users; of served, or 0
	idleSince, retireAt time.Duration
	ring                *ring // nil unless it waits in one
	prev, next          *Conn
	closed              bool
	lostTo              error
}

// Pool holds the connections to one address. It hands them out first in, first
// out, so that whatever balances by connection gets an even load.
//
// Some servers, gunicorn among them, give a worker to a new connection until
// its first request comes. So the pool grows only once the server has kept a
// connection alive, and where connecting is cheap it lets requests do it.
type Pool struct {
	Origin  *Origin
	pod     Pod
	podName string      // as a label
	down    atomic.Bool // the last dial failed, and another address can serve
	reached atomic.Bool // some dial succeeded
	probing atomic.Bool
	hurried atomic.Bool

	mu        sync.Mutex
	queue     ring // connections with room for a request
	reserve   ring // idle ones that sit out until the queue is empty
	all       map[*Conn]struct{}
	rate      float64
	size      int
	answered  bool // some request has ended
	keepAlive bool
	removed   bool
	warmers   int
	warmAfter time.Duration

	dialTime, latency time.Duration // the least, and a running mean

	idleTimeout
}

func newPool(o *Origin, pod Pod) *Pool {
	return &Pool{
		Origin: o, pod: pod, podName: o.hosts.PodNames.Of(pod.Name),
		all: map[*Conn]struct{}{}, dialTime: never, idleTimeout: idleTimeout{maxIdle: never},
	}
}

// PodName is the label of the pod at this address. It is "" if unknown, or if p is nil.
func (p *Pool) PodName() string {
	if p == nil {
		return ""
	}
	return p.podName
}

// forget takes c out of the pool, and reports whether the caller must close it.
func (p *Pool) forget(c *Conn) bool {
	if c.closed {
		return false
	}
	c.closed = true
	c.leaveRing()
	if p.witness == c {
		p.witness = nil
	}
	delete(p.all, c)
	p.Origin.hosts.Sockets.Add(-1)
	return true
}

// Take returns the connection that has waited longest, or nil if the request must open one.
func (p *Pool) Take(now time.Duration) *Conn { return p.take(now, true) }

// TakeOpen is Take, but returns nil only if no connection has room, and never to make the pool grow.
func (p *Pool) TakeOpen(now time.Duration) *Conn { return p.take(now, false) }

func (p *Pool) take(now time.Duration, grow bool) *Conn {
	for {
		p.mu.Lock()
		c := cmp.Or(p.queue.first, p.reserve.first)
		if c == nil || (grow && p.cheapToOpen() && len(p.all) < p.wanted() && p.mayGrow(now)) {
			p.mu.Unlock()
			return nil
		}
		if p.stale(c, now) {
			if p.dropStale(c) {
				go c.Wire.Close()
			}
			p.mu.Unlock()
			continue
		}
		doubtful := c.users == 0 && (!p.hurried.Load() || c.served < 2)
		c.leaveRing()
		if c.users++; c.users < c.limit && now < c.retireAt {
			p.queue.pushBack(c)
		}
		p.mu.Unlock()

		if !doubtful || !c.Socket.peerClosed() {
			return c
		}
		p.mu.Lock()
		if c.users--; !c.closed {
			p.closedWhileIdle(c, now)
		}
		if p.forget(c) {
			go c.Wire.Close()
		}
		p.mu.Unlock()
	}
}

// SetStreams is told how many requests the server lets a multiplexed connection carry at once.
func (p *Pool) SetStreams(c *Conn, streams int) {
	if streams == 0 {
		p.Retire(c, nil)
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if c.limit = min(streams, maxStreams); c.users >= c.limit {
		c.leaveRing()
	}
}

// Retire is told that the server will finish a connection's requests, but wants no more.
func (p *Pool) Retire(c *Conn, why error) {
	p.mu.Lock()
	idle := c.users == 0
	if !idle && c.retireAt > 0 {
		p.spent++
	}
	c.retireAt, c.lostTo = 0, why
	c.leaveRing()
	p.mu.Unlock()
	if idle {
		p.Lost(c, why)
	}
}

// Release gives back a connection whose request was sent at the given time.
func (p *Pool) Release(c *Conn, sent, now time.Duration, reusable bool) {
	if p.GiveBack(c, sent, now, reusable) {
		c.Wire.Close()
	}
}

// Discard closes a connection that was opened for no request.
func (p *Pool) Discard(c *Conn) {
	p.mu.Lock()
	mine := p.forget(c)
	p.mu.Unlock()
	if mine {
		c.Wire.Close()
	}
}

// GiveBack is Release for a caller that closes the connection itself, if told to.
func (p *Pool) GiveBack(c *Conn, sent, now time.Duration, reusable bool) (mustClose bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.answered = true; p.heed(c) && reusable {
		p.keepAlive, p.announced = true, c.KeepAlive.Timeout
		p.latency = (7*cmp.Or(p.latency, now-sent) + now - sent) / 8
		p.survived = max(p.survived, sent-c.idleSince)
	} else {
		c.retireAt = 0
	}
	c.users--
	c.served++
	c.idleSince = now
	if now < c.retireAt && !p.removed && !c.closed {
		if c.users < c.limit {
			p.queue.pushBack(c)
		}
		return false
	}
	c.leaveRing()
	return c.users == 0 && p.forget(c)
}

// Lost is told that a connection ended other than by the pool's doing.
func (p *Pool) Lost(c *Conn, err error) {
	p.mu.Lock()
	if c.users == 0 && !c.closed {
		p.closedWhileIdle(c, p.Origin.hosts.Clock.Now())
	}
	c.lostTo = err
	mine := p.forget(c)
	p.mu.Unlock()
	if mine {
		c.Wire.Close()
	}
}

// closeAll closes every connection, which fails the requests on them.
func (p *Pool) closeAll() {
	var open []*Conn
	p.mu.Lock()
	for c := range p.all {
		p.forget(c)
		open = append(open, c)
	}
	p.mu.Unlock()
	for _, c := range open {
		_ = c.Socket.Close() // first, so that no farewell can block
		c.Wire.Close()
	}
}

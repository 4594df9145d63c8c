package loadgen

import (
	"context"
	"math"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

const (
	never = time.Duration(math.MaxInt64)

	maxWarmers  = 4 // connections being opened ahead of need, for each address
	warmBackoff = 500 * time.Millisecond
	maxStreams  = 100 // on one HTTP/2 connection

	// A large pool is renewed no faster than this, or closed ports would pile up.
	renewalGap = 10 * time.Millisecond
	// Below this rate, two system calls on each request look for a close by the
	// server. Above it, a connection is never idle for long enough to repay them.
	hurriedRate = 10_000
)

// wire is an engine's side of a connection.
type wire interface {
	// multiplexed reports whether it takes several requests at once.
	multiplexed() bool
	// watch starts looking out for a close by the server, to tell the pool.
	watch()
	close()
}

// conn is a pooled connection. The pool's lock guards the fields from users on.
type conn struct {
	pool   *pool
	socket *socket
	wire   wire
	limit  int // of users

	users, served       int
	idleSince, retireAt time.Duration
	prev, next          *conn // in the queue; nil when out of it
	closed              bool
	lostTo              error
}

// pool holds the connections to one address. It hands them out first in, first
// out, so that whatever balances by connection gets an even load.
//
// It opens connections ahead of need only once the server has kept one alive:
// a server that closes after each response, as gunicorn's sync workers do,
// would give a worker to each idle connection.
type pool struct {
	origin  *origin
	backend Backend
	down    atomic.Bool // the last dial failed, and another address can serve
	reached atomic.Bool // some dial succeeded
	probing atomic.Bool
	hurried atomic.Bool

	mu        sync.Mutex
	queue     conn // the sentinel of a ring of connections with room for a request
	queued    int
	all       map[*conn]struct{}
	rate      float64
	size      int
	keepAlive bool
	removed   bool
	warmers   int
	warmAfter time.Duration

	// A request that crosses the server's close is lost, and must not be sent
	// again. So the pool learns the server's idle timeout and stays inside it.
	survived, maxIdle time.Duration
}

func newPool(o *origin, backend Backend) *pool {
	p := &pool{origin: o, backend: backend, all: map[*conn]struct{}{}, maxIdle: never}
	p.queue.prev, p.queue.next = &p.queue, &p.queue
	return p
}

func (p *pool) enqueue(c *conn) {
	if c.next == nil {
		c.prev, c.next = p.queue.prev, &p.queue
		c.prev.next, p.queue.prev = c, c
		p.queued++
	}
}

func (p *pool) dequeue(c *conn) {
	if c.next != nil {
		c.prev.next, c.next.prev = c.next, c.prev
		c.prev, c.next = nil, nil
		p.queued--
	}
}

// forget takes c out of the pool, and reports whether the caller must close it.
func (p *pool) forget(c *conn) bool {
	if c.closed {
		return false
	}
	c.closed = true
	p.dequeue(c)
	delete(p.all, c)
	p.origin.g.sockets.Add(-1)
	return true
}

// take returns the connection that has waited longest, or nil.
func (p *pool) take(now time.Duration) *conn {
	for {
		p.mu.Lock()
		c := p.queue.next
		if c == &p.queue {
			p.mu.Unlock()
			return nil
		}
		var idle time.Duration
		if c.users == 0 {
			idle = now - c.idleSince
		}
		stale, doubtful := idle > p.maxIdle, c.users == 0 && (!p.hurried.Load() || c.served < 2)
		p.dequeue(c)
		if c.users++; c.users < c.limit && now < c.retireAt {
			p.enqueue(c)
		}
		p.mu.Unlock()

		if !stale && (!doubtful || !c.socket.peerClosed()) {
			return c
		}
		p.mu.Lock()
		if !stale {
			p.learnIdleTimeout(idle)
		}
		c.users--
		mine := p.forget(c)
		p.mu.Unlock()
		if mine {
			go c.wire.close()
		}
	}
}

// release gives back a connection whose request was sent at the given time.
func (p *pool) release(c *conn, sent, now time.Duration, reusable bool) {
	if p.giveBack(c, sent, now, reusable) {
		c.wire.close()
	}
}

// giveBack is release for a caller that closes the connection itself, if told to.
func (p *pool) giveBack(c *conn, sent, now time.Duration, reusable bool) (mustClose bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if reusable {
		p.keepAlive = true
		p.survived = max(p.survived, sent-c.idleSince)
	} else {
		c.retireAt = 0
	}
	c.users--
	c.served++
	c.idleSince = now
	if now < c.retireAt && !p.removed && !c.closed {
		p.enqueue(c)
		return false
	}
	p.dequeue(c)
	return c.users == 0 && p.forget(c)
}

// lost is told that a connection ended other than by the pool's doing.
func (p *pool) lost(c *conn, err error) {
	p.mu.Lock()
	if c.users == 0 && !c.closed {
		p.learnIdleTimeout(p.origin.g.now() - c.idleSince)
	}
	c.lostTo = err
	mine := p.forget(c)
	p.mu.Unlock()
	if mine {
		c.wire.close()
	}
}

// learnIdleTimeout takes a close for a timeout unless connections have outlived
// it, in which case it was more likely a restart.
func (p *pool) learnIdleTimeout(idle time.Duration) {
	if p.keepAlive && idle >= p.survived*4/5 {
		p.maxIdle = min(p.maxIdle, idle*2/3)
	}
}

// open dials a connection, for the caller's use or else for the queue.
func (p *pool) open(ctx context.Context, forCaller bool) (*conn, error) {
	g := p.origin.g
	// Renewal finds dead connections, which saves the system calls of TCP keep-alive.
	dialer := net.Dialer{KeepAlive: -1}
	tcp, err := dialer.DialContext(ctx, "tcp", p.backend.Address)
	if err != nil {
		return nil, dialError{err}
	}
	c := &conn{pool: p, socket: newSocket(tcp), limit: 1}
	if c.wire, err = g.engine.connect(ctx, c); err != nil {
		_ = tcp.Close()
		return nil, dialError{err}
	}
	if c.wire.multiplexed() && !g.cfg.NoKeepAlive {
		c.limit = maxStreams
	}
	p.reached.Store(true)
	if err := p.adopt(ctx, c, forCaller); err != nil {
		c.wire.close()
		return nil, err
	}
	if !forCaller {
		c.wire.watch()
	}
	return c, nil
}

func (p *pool) adopt(ctx context.Context, c *conn, forCaller bool) error {
	g := p.origin.g
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := ctx.Err(); err != nil { // under the lock, so that closeAll misses none
		return dialError{err}
	}
	lifetime := g.cfg.ConnectionLifetime
	if lifetime == defaultLifetime {
		lifetime = max(lifetime, time.Duration(len(p.all))*renewalGap)
	}
	c.idleSince = g.now()
	c.retireAt = c.idleSince + time.Duration(float64(min(lifetime, 4*maxStageLength))*(0.5+rand.Float64()))
	p.all[c] = struct{}{}
	g.sockets.Add(1)
	if forCaller {
		c.users = 1
	} else {
		p.enqueue(c)
	}
	return nil
}

// wanted is how many connections to keep. It needs the lock.
func (p *pool) wanted() int {
	if !p.keepAlive || p.removed || p.down.Load() {
		return 0
	}
	if p.maxIdle == never {
		return p.size
	}
	return min(p.size, int(p.rate*p.maxIdle.Seconds()/2))
}

// short reports whether to open one more ahead of need. It needs the lock.
func (p *pool) short(now time.Duration) bool {
	g, wanted := p.origin.g, p.wanted()
	if now < p.warmAfter || g.sockets.Load() >= descriptorLimit()/2 {
		return false
	}
	return len(p.all)+p.warmers < wanted || (g.cfg.Connections == 0 && p.queued+p.warmers < wanted/2)
}

// tend retires connections that are old, stale or too many, and opens new ones.
func (p *pool) tend(now time.Duration) (empty bool) {
	var retired []*conn
	p.mu.Lock()
	for c, next := p.queue.next, (*conn)(nil); c != &p.queue; c = next {
		next = c.next
		surplus := p.queued > 2*p.size && len(retired) < 8
		if c.users == 0 && (now >= c.retireAt || now-c.idleSince > p.maxIdle || p.removed || surplus) && p.forget(c) {
			retired = append(retired, c)
		}
	}
	for p.warmers < maxWarmers && p.short(now) {
		p.warmers++
		p.origin.g.background.Go(p.warm)
	}
	empty = len(p.all) == 0 && p.warmers == 0
	p.mu.Unlock()
	for _, c := range retired {
		c.wire.close()
	}
	return empty
}

func (p *pool) warm() {
	g := p.origin.g
	for more := true; more; {
		ctx, cancel := context.WithTimeout(g.alive, connectTimeout)
		_, err := p.open(ctx, false)
		cancel()

		p.mu.Lock()
		if err != nil {
			p.warmAfter = g.now() + warmBackoff
		}
		p.warmers--
		if more = p.short(g.now()); more {
			p.warmers++
		}
		p.mu.Unlock()
	}
}

// closeAll closes every connection, which fails the requests on them.
func (p *pool) closeAll() {
	var open []*conn
	p.mu.Lock()
	for c := range p.all {
		p.forget(c)
		open = append(open, c)
	}
	p.mu.Unlock()
	for _, c := range open {
		_ = c.socket.Close() // first, so that no farewell can block
		c.wire.close()
	}
}

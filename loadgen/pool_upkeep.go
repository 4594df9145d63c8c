package loadgen

import (
	"context"
	"math/rand/v2"
	"net"
	"time"
)

// open dials a connection, for the caller's use or else for the queue.
func (p *pool) open(ctx context.Context, forCaller bool) (*conn, error) {
	g := p.origin.g
	// Renewal finds dead connections, which saves the system calls of TCP keep-alive.
	dialer := net.Dialer{KeepAlive: -1}
	began := g.now()
	tcp, err := dialer.DialContext(ctx, "tcp", p.backend.Address)
	p.noteDial(began, err)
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

func (p *pool) noteDial(began time.Duration, err error) {
	now := p.origin.g.now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		p.dialTime = min(p.dialTime, now-began)
	} else {
		p.warmAfter = now + warmBackoff
	}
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
		p.queue.pushFront(c) // first, in case it holds a worker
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

// cheapToOpen reports whether a request that opened a connection would barely
// be slowed by it. It needs the lock.
func (p *pool) cheapToOpen() bool {
	return !p.hurried.Load() && p.origin.scheme == "http" && p.dialTime < max(p.latency/20, negligibleDial)
}

func (p *pool) mayGrow(now time.Duration) bool {
	return now >= p.warmAfter && p.origin.g.sockets.Load() < descriptorLimit()/2
}

// short reports whether to open one more ahead of need. It needs the lock.
func (p *pool) short(now time.Duration) bool {
	g, wanted := p.origin.g, p.wanted()
	if p.cheapToOpen() || !p.mayGrow(now) {
		return false
	}
	return len(p.all)+p.warmers < wanted || (g.cfg.Connections == 0 && p.free()+p.warmers < wanted/2)
}

// tend retires connections that are old, stale or too many, and opens new ones.
func (p *pool) tend(now time.Duration) (empty bool) {
	var retired []*conn
	p.mu.Lock()
	most := 2 * p.size
	if p.hurried.Load() {
		most = hurriedSurplus * p.size
	}
	for _, waiting := range []*ring{&p.reserve, &p.queue} {
		for c := range waiting.all {
			surplus := p.free() > most && len(retired) < 8
			if c.users == 0 && (now >= c.retireAt || now-c.idleSince > p.maxIdle || p.removed || surplus) && p.forget(c) {
				retired = append(retired, c)
			}
		}
	}
	p.limitRotation()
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

// free counts the connections with room for a request. It needs the lock.
func (p *pool) free() int { return p.queue.count + p.reserve.count }

// limitRotation sets aside the connections that a stall left behind: at high
// rates, taking turns among thousands costs more in cache misses than all else
// that the generator does. It needs the lock.
func (p *pool) limitRotation() {
	for p.queue.count < p.size && p.reserve.first != nil {
		c := p.reserve.first
		c.leaveRing()
		p.queue.pushBack(c)
	}
	for p.queue.count > p.size && p.hurried.Load() {
		c := p.queue.first
		c.leaveRing()
		p.reserve.pushFront(c)
	}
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

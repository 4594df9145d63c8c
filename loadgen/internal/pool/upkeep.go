package pool

import (
	"context"
	"math/rand/v2"
	"net"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/failure"
)

// open dials a connection, for the caller's use or else for the queue.
func (p *Pool) open(ctx context.Context, forCaller bool) (*Conn, error) {
	h := p.Origin.hosts
	// Renewal finds dead connections, which saves the system calls of TCP keep-alive.
	dialer := net.Dialer{KeepAlive: -1}
	began := h.Clock.Now()
	tcp, err := dialer.DialContext(ctx, "tcp", p.pod.Address)
	p.noteDial(began, err)
	if err != nil {
		return nil, failure.DialError{Cause: err}
	}
	c := &Conn{Pool: p, Socket: newSocket(tcp), limit: 1}
	if c.Wire, err = h.Connect(ctx, c); err != nil {
		_ = tcp.Close()
		return nil, failure.DialError{Cause: err}
	}
	if c.Wire.Multiplexed() && !h.NoKeepAlive {
		c.limit = maxStreams
	}
	p.reached.Store(true)
	if err := p.adopt(ctx, c, forCaller); err != nil {
		c.Wire.Close()
		return nil, err
	}
	if !forCaller {
		c.Wire.Watch()
	}
	return c, nil
}

func (p *Pool) noteDial(began time.Duration, err error) {
	now := p.Origin.hosts.Clock.Now()
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		p.dialTime = min(p.dialTime, now-began)
	} else {
		p.warmAfter = now + warmBackoff
	}
}

func (p *Pool) adopt(ctx context.Context, c *Conn, forCaller bool) error {
	h := p.Origin.hosts
	p.mu.Lock()
	defer p.mu.Unlock()
	if err := ctx.Err(); err != nil { // under the lock, so that closeAll misses none
		return failure.DialError{Cause: err}
	}
	lifetime := h.Lifetime
	if lifetime == DefaultLifetime {
		lifetime = max(lifetime, time.Duration(len(p.all))*renewalGap)
	}
	c.idleSince = h.Clock.Now()
	c.retireAt = c.idleSince + time.Duration(float64(min(lifetime, maxLifetime))*(0.5+rand.Float64()))
	p.all[c] = struct{}{}
	h.Sockets.Add(1)
	if forCaller {
		c.users = 1
	} else {
		p.queue.pushFront(c) // first, in case it holds a worker
	}
	return nil
}

// wanted is how many connections to keep. It needs the lock.
func (p *Pool) wanted() int {
	if !p.keepAlive || p.removed || p.down.Load() {
		return 0
	}
	if limit := p.idleLimit(p.announced); limit != never {
		return int(min(float64(p.size), p.rate*limit.Seconds()/2))
	}
	return p.size
}

// cheapToOpen reports whether a request that opened a connection would barely
// be slowed by it. It needs the lock.
func (p *Pool) cheapToOpen() bool {
	greets := p.Origin.Secure() || p.Origin.GRPC()
	return !p.hurried.Load() && !greets && p.dialTime < max(p.latency/20, negligibleDial)
}

func (p *Pool) mayGrow(now time.Duration) bool {
	return now >= p.warmAfter && p.Origin.hosts.Sockets.Load() < descriptorLimit()/2
}

// short reports whether to open one more ahead of need. It needs the lock.
func (p *Pool) short(now time.Duration) bool {
	h, wanted := p.Origin.hosts, p.wanted()
	if p.cheapToOpen() || !p.mayGrow(now) {
		return false
	}
	return len(p.all)+p.warmers < wanted || (h.Connections == 0 && p.free()+p.warmers < wanted/2)
}

// tend retires connections that are old, stale or too many, and opens new ones.
func (p *Pool) tend(now time.Duration) (empty bool) {
	var retired []*Conn
	p.mu.Lock()
	p.consultWitness(now)
	if c := p.witness; c != nil && p.removed && p.forget(c) {
		retired = append(retired, c)
	}
	most := 2 * p.size
	if p.hurried.Load() {
		most = hurriedSurplus * p.size
	}
	for _, waiting := range []*ring{&p.reserve, &p.queue} {
		for c := range waiting.all {
			surplus := p.free() > most && len(retired) < 8
			if p.stale(c, now) && !p.removed {
				if p.dropStale(c) {
					retired = append(retired, c)
				}
			} else if c.users == 0 && (now >= c.retireAt || p.removed || surplus) && p.forget(c) {
				retired = append(retired, c)
			}
		}
	}
	p.limitRotation()
	for p.warmers < maxWarmers && p.short(now) {
		p.warmers++
		p.Origin.hosts.background.Go(p.warm)
	}
	empty = len(p.all) == 0 && p.warmers == 0
	warning := p.checkReuse()
	p.mu.Unlock()
	if warning != "" {
		p.Origin.hosts.Warn("low-reuse", warning)
	}
	for _, c := range retired {
		c.Wire.Close()
	}
	return empty
}

// free counts the connections with room for a request. It needs the lock.
func (p *Pool) free() int { return p.queue.count + p.reserve.count }

// limitRotation sets aside the connections that a stall left behind: at high
// rates, taking turns among thousands costs more in cache misses than all else
// that the generator does. It needs the lock.
func (p *Pool) limitRotation() {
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

func (p *Pool) warm() {
	h := p.Origin.hosts
	for more := true; more; {
		ctx, cancel := context.WithTimeout(h.alive, connectTimeout)
		_, err := p.open(ctx, false)
		cancel()

		p.mu.Lock()
		if err != nil {
			p.warmAfter = h.Clock.Now() + warmBackoff
		}
		p.warmers--
		if more = p.short(h.Clock.Now()); more {
			p.warmers++
		}
		p.mu.Unlock()
	}
}

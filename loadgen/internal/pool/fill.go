package pool

import (
	"context"
	"sync"
	"time"
)

const (
	fillTime    = 400 * time.Millisecond // within the notice that shards get of a stage
	fillDialers = 64                     // for each host
	// A full pool has connections for the arrivals of a stall this long.
	fillSpan = 10 * time.Millisecond
)

// Expect sizes the pools for a stage's rate, and at a high one fills them. Left to
// themselves, its first requests would each dial, which slows the next, until thousands had.
func (h *Hosts) Expect(ctx context.Context, rate float64) {
	for _, o := range h.origins {
		o.expect(rate)
	}
	if h.NoKeepAlive {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, fillTime)
	defer cancel()
	var dialers sync.WaitGroup
	for _, o := range h.origins {
		pools := o.pools()
		for _, p := range pools {
			share := (fillDialers + len(pools) - 1) / len(pools)
			for dialer, missing := 0, p.missing(); dialer < min(share, missing); dialer++ {
				dialers.Go(func() {
					for n := dialer; n < missing && h.Sockets.Load() < descriptorLimit()/2; n += share {
						if _, err := p.open(ctx, false); err != nil {
							return // requests will meet the same error, and record it
						}
					}
				})
			}
		}
	}
	dialers.Wait()
}

// missing is how many connections to open before a stage. A server that can take
// a high rate is presumed to keep them alive, until it shows otherwise.
func (p *Pool) missing() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.hurried.Load() || p.down.Load() || p.answered && !p.keepAlive {
		return 0
	}
	full := p.size
	if p.Origin.hosts.Connections == 0 {
		full = min(max(full, int(p.rate*fillSpan.Seconds())), hurriedSurplus*p.size)
	}
	return full - len(p.all)
}

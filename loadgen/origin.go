package loadgen

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"math"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	maxOrigins     = 256
	connectTimeout = 5 * time.Second // for connections that no request waits on
	tendEvery      = 50 * time.Millisecond
	probeEvery     = time.Second

	// A host gets connections for about a second and a half of load. Fewer would
	// fall unevenly on its pods; more would sit idle until the server closed them.
	poolSpan    = 1.5
	minPoolSize = 16
	maxPoolSize = 256
)

// Tests replace these.
var (
	lookupHost   = net.DefaultResolver.LookupHost
	resolveEvery = 5 * time.Second
)

// origin is a scheme, host and port, with a pool for each of its addresses.
type origin struct {
	g        *Generator
	scheme   string
	hostPort string
	tls      *tls.Config
	proxy    *url.URL
	requests int // how many of the generator's go here

	current   atomic.Pointer[[]*pool]
	resolving atomic.Bool

	mu      sync.Mutex
	rate    float64
	removed []*pool // until their last request ends
}

var defaultPorts = map[string]string{"http": "80", "https": "443", "socks5": "1080", "socks5h": "1080"}

func hostPortOf(u *url.URL) string {
	return net.JoinHostPort(strings.ToLower(u.Hostname()), cmp.Or(u.Port(), defaultPorts[u.Scheme]))
}

func originKey(u *url.URL) string { return u.Scheme + "://" + hostPortOf(u) }

func (g *Generator) originFor(u *url.URL) (*origin, error) {
	if o := g.origins[originKey(u)]; o != nil {
		return o, nil
	}
	if len(g.origins) == maxOrigins {
		return nil, fmt.Errorf("a run reaches at most %d hosts", maxOrigins)
	}
	o := &origin{g: g, scheme: u.Scheme, hostPort: hostPortOf(u), tls: &tls.Config{MinVersion: tls.VersionTLS12}}
	o.current.Store(new([]*pool))
	if g.cfg.TLS != nil {
		o.tls = g.cfg.TLS.Clone()
	}
	if o.tls.ClientSessionCache == nil {
		o.tls.ClientSessionCache = tls.NewLRUClientSessionCache(0) // renewal should cost the server little
	}
	if g.cfg.Proxy != nil && g.cfg.Backends == nil {
		var err error
		if o.proxy, err = g.cfg.Proxy(&http.Request{URL: u}); err != nil {
			return nil, fmt.Errorf("choosing a proxy: %w", err)
		}
	}
	g.origins[originKey(u)] = o
	return o, nil
}

func (o *origin) pools() []*pool { return *o.current.Load() }

// pick draws an address at random for each request, as a Kubernetes Service
// does for each connection, so that every address gets Poisson arrivals.
func (o *origin) pick(seq uint64) *pool {
	pools := o.pools()
	switch len(pools) {
	case 0:
		return nil
	case 1:
		return pools[0]
	}
	draw := mix(seq ^ mix(o.g.cfg.Seed))
	for range 2 * len(pools) {
		if p := pools[draw%uint64(len(pools))]; !p.down.Load() {
			return p
		}
		draw = mix(draw)
	}
	if i := slices.IndexFunc(pools, func(p *pool) bool { return !p.down.Load() }); i >= 0 {
		return pools[i]
	}
	return pools[max(0, slices.IndexFunc(pools, func(p *pool) bool { return p.reached.Load() }))]
}

// dial opens a connection for one request. Like any client, it moves on to a
// name's other addresses; a pod that was asked for by address has no stand-in.
func (o *origin) dial(ctx context.Context, p *pool, seq uint64) (*conn, error) {
	if p == nil {
		return nil, errNoAddress
	}
	for {
		c, err := p.open(ctx, true)
		if err == nil || o.g.cfg.Backends != nil || len(o.pools()) < 2 {
			return c, err
		}
		if lack := shortageOf(err); lack == lackOfDescriptors || (lack != nil && p.reached.Load()) {
			return nil, err
		}
		o.markDown(p, err)
		if p = o.pick(seq); p == nil || p.down.Load() || ctx.Err() != nil {
			return nil, err
		}
	}
}

func (o *origin) markDown(p *pool, err error) {
	if p.down.Swap(true) {
		return
	}
	o.resize()
	// A name's IPv6 address is often unusable from the start, which is no news.
	ipv6 := strings.HasPrefix(p.backend.Address, "[")
	if (p.reached.Load() || !ipv6) && o.g.alive.Err() == nil {
		o.g.eventOnce(results.Warned, "address-down", fmt.Sprintf("%s, an address of %s, failed (%s): its share goes to the others until it answers",
			p.backend.Address, o.hostPort, describeFailure(err, false)))
	}
}

// lookup lists the addresses to dial: the proxy's, if there is one.
func (o *origin) lookup(ctx context.Context) ([]Backend, error) {
	if o.g.cfg.Backends != nil {
		return o.g.cfg.Backends(), nil
	}
	hostPort := o.hostPort
	if o.proxy != nil {
		hostPort = hostPortOf(o.proxy)
	}
	var backends []Backend
	for _, address := range o.g.cfg.Resolve[hostPort] {
		backends = append(backends, Backend{Address: address})
	}
	if backends != nil {
		return backends, nil
	}
	host, port, _ := net.SplitHostPort(hostPort)
	ips, err := lookupHost(ctx, host)
	for _, ip := range ips {
		backends = append(backends, Backend{Address: net.JoinHostPort(ip, port)})
	}
	return backends, err
}

// update gives each backend a pool, and lets the other pools run dry.
func (o *origin) update(backends []Backend) {
	o.mu.Lock()
	old := map[Backend]*pool{}
	for _, p := range o.pools() {
		old[p.backend] = p
	}
	backends = slices.Compact(slices.SortedFunc(slices.Values(backends), func(a, b Backend) int { return cmp.Compare(a.Address, b.Address) }))
	pools := make([]*pool, len(backends))
	for i, backend := range backends {
		if pools[i] = old[backend]; pools[i] == nil {
			pools[i] = newPool(o, backend)
		}
		delete(old, backend)
	}
	o.current.Store(&pools)
	for _, p := range old {
		p.mu.Lock()
		p.removed = true
		p.mu.Unlock()
		o.removed = append(o.removed, p)
	}
	o.mu.Unlock()
	o.resize()
}

// expect sizes the pools for a stage's rate.
func (o *origin) expect(rate float64) {
	o.mu.Lock()
	o.rate = rate * float64(o.requests) / float64(len(o.g.requests))
	o.mu.Unlock()
	o.resize()
}

func (o *origin) resize() {
	o.mu.Lock()
	defer o.mu.Unlock()
	pools, up := o.pools(), 0.0
	for _, p := range pools {
		if !p.down.Load() {
			up++
		}
	}
	up = max(up, 1)
	size := cmp.Or(float64(o.g.cfg.Connections), min(max(o.rate*poolSpan, minPoolSize), maxPoolSize))
	for _, p := range pools {
		p.hurried.Store(o.rate >= hurriedRate)
		p.mu.Lock()
		p.rate, p.size = o.rate/up, int(math.Ceil(size/up))
		p.mu.Unlock()
	}
}

func (g *Generator) tendOrigins() {
	ticker := time.NewTicker(tendEvery)
	defer ticker.Stop()
	var resolved, probed time.Duration
	for {
		select {
		case <-g.alive.Done():
			return
		case <-ticker.C:
		}
		now := g.now()
		resolve, probe := now-resolved >= resolveEvery, now-probed >= probeEvery
		if g.cfg.Backends != nil {
			resolve = now-resolved >= consultEvery
		}
		for _, o := range g.origins {
			o.tend(now)
			if resolve && !o.resolving.Swap(true) {
				resolved = now
				g.background.Go(o.resolveAgain)
			}
			if probe {
				probed = now
				o.probeDown()
			}
		}
	}
}

func (o *origin) tend(now time.Duration) {
	for _, p := range o.pools() {
		p.tend(now)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.removed = slices.DeleteFunc(o.removed, func(p *pool) bool { return p.tend(now) })
}

// resolveAgain keeps the old addresses if the name server fails.
func (o *origin) resolveAgain() {
	defer o.resolving.Store(false)
	ctx, cancel := context.WithTimeout(o.g.alive, connectTimeout)
	defer cancel()
	if backends, err := o.lookup(ctx); err == nil {
		o.update(backends)
	}
}

func (o *origin) probeDown() {
	for _, p := range o.pools() {
		if p.down.Load() && !p.probing.Swap(true) {
			o.g.background.Go(func() {
				defer p.probing.Store(false)
				if p.probe(o.g.alive) == nil {
					p.down.Store(false)
					o.resize()
				}
			})
		}
	}
}

func (o *origin) closeAll() {
	o.mu.Lock()
	pools := slices.Concat(o.pools(), o.removed)
	o.mu.Unlock()
	for _, p := range pools {
		p.closeAll()
	}
}

package pool

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"math"
	"net"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/splitmix"
)

const (
	connectTimeout = 5 * time.Second // for connections that no request waits on

	// A host gets connections for about a second and a half of load. Fewer would
	// fall unevenly on its pods; more would sit idle until the server closed them.
	poolSpan    = 1.5
	minPoolSize = 16
	maxPoolSize = 256
)

// Origin is a scheme, host and port, with a pool for each of its addresses.
type Origin struct {
	Scheme   string
	HostPort string
	TLS      *tls.Config
	Proxy    *url.URL
	hosts    *Hosts
	requests int // how many of the run's go here

	current   atomic.Pointer[[]*Pool]
	resolving atomic.Bool

	mu      sync.Mutex
	rate    float64
	removed []*Pool // until their last request ends
}

var defaultPorts = map[string]string{"http": "80", "https": "443", "grpc": "80", "grpcs": "443", "socks5": "1080",
	"socks5h": "1080"}

func hostPortOf(u *url.URL) string {
	return net.JoinHostPort(strings.ToLower(u.Hostname()), cmp.Or(u.Port(), defaultPorts[u.Scheme]))
}

func originKey(u *url.URL) string { return u.Scheme + "://" + hostPortOf(u) }

// Secure reports whether its connections use TLS.
func (o *Origin) Secure() bool { return o.Scheme == "https" || o.Scheme == "grpcs" }

// GRPC reports whether its requests are gRPC calls.
func (o *Origin) GRPC() bool { return o.Scheme == "grpc" || o.Scheme == "grpcs" }

func (o *Origin) http2() bool { return o.hosts.HTTP2 || o.GRPC() }

func (o *Origin) pools() []*Pool { return *o.current.Load() }

// Pick draws an address at random for each request, as a Kubernetes Service
// does for each connection, so that every address gets Poisson arrivals.
func (o *Origin) Pick(seq uint64) *Pool {
	pools := o.pools()
	switch len(pools) {
	case 0:
		return nil
	case 1:
		return pools[0]
	}
	draw := splitmix.Mix(seq ^ splitmix.Mix(o.hosts.Seed))
	for range 2 * len(pools) {
		if p := pools[draw%uint64(len(pools))]; !p.down.Load() {
			return p
		}
		draw = splitmix.Mix(draw)
	}
	if i := slices.IndexFunc(pools, func(p *Pool) bool { return !p.down.Load() }); i >= 0 {
		return pools[i]
	}
	return pools[max(0, slices.IndexFunc(pools, func(p *Pool) bool { return p.reached.Load() }))]
}

// Dial opens a connection for one request. Like any client, it moves on to a
// name's other addresses; a pod that was asked for by address has no stand-in.
func (o *Origin) Dial(ctx context.Context, p *Pool, seq uint64) (*Conn, error) {
	if p == nil {
		return nil, failure.ErrNoAddress
	}
	for {
		c, err := p.open(ctx, true)
		if err == nil || o.hosts.Pods != nil || len(o.pools()) < 2 {
			return c, err
		}
		if lack := failure.ShortageOf(err); lack == failure.NoDescriptors || (lack != nil && p.reached.Load()) {
			return nil, err
		}
		o.markDown(p, err)
		if p = o.Pick(seq); p == nil || p.down.Load() || ctx.Err() != nil {
			return nil, err
		}
	}
}

func (o *Origin) markDown(p *Pool, err error) {
	if p.down.Swap(true) {
		return
	}
	o.resize()
	// A name's IPv6 address is often unusable from the start, which is no news.
	ipv6 := strings.HasPrefix(p.pod.Address, "[")
	if (p.reached.Load() || !ipv6) && o.hosts.alive.Err() == nil {
		o.hosts.Warn("address-down", fmt.Sprintf("%s, an address of %s, failed (%s): its share goes to the others until it answers",
			p.pod.Address, o.HostPort, failure.Describe(err, false)))
	}
}

// lookup lists the addresses to dial: the proxy's, if there is one.
func (o *Origin) lookup(ctx context.Context) ([]Pod, error) {
	if o.hosts.Pods != nil {
		return o.hosts.Pods(), nil
	}
	hostPort := o.HostPort
	if o.Proxy != nil {
		hostPort = hostPortOf(o.Proxy)
	}
	var pods []Pod
	for _, address := range o.hosts.Resolve[hostPort] {
		pods = append(pods, Pod{Address: address})
	}
	if pods != nil {
		return pods, nil
	}
	host, port, _ := net.SplitHostPort(hostPort)
	ips, err := o.hosts.LookupHost(ctx, host)
	for _, ip := range ips {
		pods = append(pods, Pod{Address: net.JoinHostPort(ip, port)})
	}
	return pods, err
}

// update gives each pod a pool, and lets the other pools run dry.
func (o *Origin) update(pods []Pod) {
	o.mu.Lock()
	old := map[Pod]*Pool{}
	for _, p := range o.pools() {
		old[p.pod] = p
	}
	pods = slices.Compact(slices.SortedFunc(slices.Values(pods), func(a, b Pod) int { return cmp.Compare(a.Address, b.Address) }))
	pools := make([]*Pool, len(pods))
	for i, pod := range pods {
		if pools[i] = old[pod]; pools[i] == nil {
			pools[i] = newPool(o, pod)
		}
		delete(old, pod)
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
func (o *Origin) expect(rate float64) {
	o.mu.Lock()
	o.rate = rate * float64(o.requests) / float64(o.hosts.requests)
	o.mu.Unlock()
	o.resize()
}

func (o *Origin) resize() {
	o.mu.Lock()
	defer o.mu.Unlock()
	pools, up := o.pools(), 0.0
	for _, p := range pools {
		if !p.down.Load() {
			up++
		}
	}
	up = max(up, 1)
	size := cmp.Or(float64(o.hosts.Connections), min(max(o.rate*poolSpan, minPoolSize), maxPoolSize))
	for _, p := range pools {
		p.hurried.Store(o.rate >= HurriedRate)
		p.mu.Lock()
		p.rate, p.size = o.rate/up, int(math.Ceil(size/up))
		p.mu.Unlock()
	}
}

func (o *Origin) tend(now time.Duration) {
	for _, p := range o.pools() {
		p.tend(now)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	o.removed = slices.DeleteFunc(o.removed, func(p *Pool) bool { return p.tend(now) })
}

// resolveAgain keeps the old addresses if the name server fails.
func (o *Origin) resolveAgain() {
	defer o.resolving.Store(false)
	ctx, cancel := context.WithTimeout(o.hosts.alive, connectTimeout)
	defer cancel()
	if pods, err := o.lookup(ctx); err == nil {
		o.update(pods)
	}
}

func (o *Origin) probeDown() {
	for _, p := range o.pools() {
		if p.down.Load() && !p.probing.Swap(true) {
			o.hosts.background.Go(func() {
				defer p.probing.Store(false)
				if p.probe(o.hosts.alive) == nil {
					p.down.Store(false)
					o.resize()
				}
			})
		}
	}
}

func (o *Origin) closeAll() {
	o.mu.Lock()
	pools := slices.Concat(o.pools(), o.removed)
	o.mu.Unlock()
	for _, p := range pools {
		p.closeAll()
	}
}

package shard

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

const (
	tokenPoll       = time.Second
	tokenTimeout    = time.Minute
	dismissPatience = time.Second
	// startLead is the notice that shards get of a stage, beyond the time that
	// the order takes to reach them. They open their connections in it.
	startLead = 500 * time.Millisecond
	// tolerableSkew is the doubt about the shards' clocks that goes unremarked.
	tolerableSkew = time.Millisecond
)

// Coordinator is a loadgen.Sender that has shards do the sending, each an
// independent Poisson stream at an equal share of the rate.
type Coordinator struct {
	key  string
	load loadgen.Config
	warn func(code, message string)

	ctx    context.Context
	close  context.CancelFunc
	tasks  sync.WaitGroup
	series []results.Stage // that wait for the last of them
	links  []*link
	token  atomic.Pointer[token]

	sink   results.Sink
	now    clock
	warned map[string]bool // so that a warning is not repeated by every shard and stage

	examples []loadgen.Example
}

// NewCoordinator prepares to command the given number of shards, which were
// started with the same key and load. It passes on to them what load.Token and
// load.Backends give, and calls warn from any goroutine. The caller must Close it.
func NewCoordinator(ctx context.Context, shards int, key string, load loadgen.Config,
	warn func(code, message string)) (*Coordinator, error) {
	c := &Coordinator{key: key, load: load, warn: warn, links: make([]*link, shards), warned: map[string]bool{}}
	if load.Token != nil {
		if err := c.fetchToken(ctx); err != nil {
			return nil, err
		}
	}
	// An interrupted run still has records to fetch.
	c.ctx, c.close = context.WithCancel(context.WithoutCancel(ctx))
	if load.Token != nil {
		c.tasks.Go(c.keepTokenFresh)
	}
	return c, nil
}

func (c *Coordinator) fetchToken(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, tokenTimeout)
	defer cancel()
	value, expires, err := c.load.Token(ctx)
	if err != nil {
		return fmt.Errorf("getting the bearer token: %w", err)
	}
	c.token.Store(&token{value, expires})
	return nil
}

func (c *Coordinator) keepTokenFresh() {
	for failing := false; ; {
		select {
		case <-c.ctx.Done():
			return
		case <-time.After(tokenPoll):
		}
		err := c.fetchToken(c.ctx)
		if err != nil && !failing && c.ctx.Err() == nil {
			// The error is left out of the run, since a command may print secrets.
			c.warn("token-refresh", "The bearer token could not be refreshed: the shards keep the last one until it expires.")
		}
		failing = err != nil
	}
}

// Join takes command of a shard that has started. Each must join once, before Begin.
func (c *Coordinator) Join(index int, remote Remote) {
	l := newLink(c.ctx, remote, c.key, orders{Shard: index, Shards: len(c.links), Examples: true})
	c.links[index] = l
	c.tasks.Go(l.collect)
	c.tasks.Go(func() {
		l.repeatOrders(func(o *orders) {
			o.Token = c.token.Load()
			if c.load.Backends != nil {
				o.Pods = new(append([]loadgen.Backend{}, c.load.Backends()...))
			}
		})
	})
}

// Begin waits until every shard can reach the service.
func (c *Coordinator) Begin(ctx context.Context, sink results.Sink) error {
	defer context.AfterFunc(ctx, c.close)()
	var header results.Header
	maxInFlight := 0
	for _, l := range c.links {
		first := l.peek()
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if first == nil && errors.Is(l.ended, errNoAnswer) {
			return fmt.Errorf("%s could not begin: %w; check that --image is an image of loadfit, and that kubectl "+
				"port-forward works in this cluster", l, l.ended)
		}
		if first == nil {
			return fmt.Errorf("%s could not begin: %w", l, l.ended)
		}
		l.pop()
		header = *first.header
		maxInFlight += header.MaxInFlight
	}
	if header.Version != c.load.Version {
		c.warn("shard-version", fmt.Sprintf("The shards run loadfit %s, and this is %s. Give --image one of the "+
			"same version.", header.Version, c.load.Version))
	}
	header.Start, header.Labels, header.MaxInFlight = time.Now(), c.load.Labels, maxInFlight
	c.sink, c.now = sink, clockFrom(header.Start)
	return sink.Begin(header)
}

// InFlight sums what the shards last reported.
func (c *Coordinator) InFlight() int {
	var sum int64
	for _, l := range c.links {
		sum += l.inFlight.Load()
	}
	return int(sum)
}

// Close dismisses the shards. One that does not hear stops when its lease runs out.
func (c *Coordinator) Close() {
	c.links = slices.DeleteFunc(c.links, func(l *link) bool { return l == nil })
	c.orderAll(func(o *orders) { o.Abort = true })
	overdue := time.AfterFunc(dismissPatience, c.close)
	defer overdue.Stop()
	for _, l := range c.links {
		for l.peek() != nil {
			l.pop()
		}
		<-l.ctx.Done()
	}
	c.close()
	c.tasks.Wait()
	for _, l := range c.links {
		l.client.CloseIdleConnections()
	}
}

// setClocks finds how far each shard's clock is ahead of ours, and returns the
// longest round trip to one. Only the shards' agreement with each other matters
// to the fit, so each also reads the first shard's clock by the direct path,
// and the more certain reading counts. Clocks drift, so every stage does this.
func (c *Coordinator) setClocks(ctx context.Context) (roundTrip time.Duration, err error) {
	viaUs, direct := make([]offset, len(c.links)), make([]*offset, len(c.links))
	first := c.links[0]
	var reads errgroup.Group
	for i, l := range c.links {
		reads.Go(func() error {
			if l != first && first.ClockAddress != "" {
				// A network policy may forbid this path.
				if found, err := getJSON[offset](ctx, l, peerClockPath+"?address="+
					url.QueryEscape(first.ClockAddress)); err == nil {
					direct[i] = &found
				}
			}
			if err := l.persist(ctx, func() (err error) {
				viaUs[i], err = measureOffset(c.now,
					func() (time.Duration, error) { return getJSON[time.Duration](ctx, l, clockPath) })
				return err
			}); err != nil {
				return &lostError{l, err}
			}
			return nil
		})
	}
	if err := reads.Wait(); err != nil {
		return 0, err
	}

	var skew time.Duration
	for i, l := range c.links {
		roundTrip = max(roundTrip, 2*viaUs[i].Uncertainty)
		l.ahead = viaUs[i].Ahead
		if l == first {
			continue
		}
		doubt := viaUs[i].Uncertainty + viaUs[0].Uncertainty
		if direct[i] != nil && direct[i].Uncertainty < doubt {
			l.ahead, doubt = first.ahead-direct[i].Ahead, direct[i].Uncertainty
		}
		skew = max(skew, doubt)
	}
	const code = "shard-clocks"
	if skew > tolerableSkew && !c.warned[code] {
		c.warned[code] = true
		c.warn(code, fmt.Sprintf("The shards' clocks could be matched only to within %s. Latencies are exact, but the "+
			"fit is less precise "+
			"unless service times are much longer than that. Let the shards reach each other on UDP port %d, or use one shard.",
			text.Millis(skew.Seconds()*1000), ClockPort))
	}
	return roundTrip, nil
}

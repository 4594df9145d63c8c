package pool

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
)

// Once one address of a name answers, the others get this long.
const stragglerWait = time.Second

// Preflight fails unless every host takes a connection.
func (h *Hosts) Preflight(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, o := range h.origins {
		group.Go(func() error {
			err := o.preflight(ctx)
			if err == nil {
				return nil
			}
			place := o.Scheme + "://" + o.HostPort
			if o.Proxy != nil {
				place += " through the proxy " + hostPortOf(o.Proxy)
			}
			return fmt.Errorf("%w %s: %w%s", status.ErrUnreachable, place, err, failure.Remedy(err))
		})
	}
	return group.Wait()
}

func (o *Origin) preflight(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*connectTimeout)
	defer cancel()
	pods, err := o.lookup(ctx)
	if err != nil {
		return err
	}
	if len(pods) == 0 {
		return failure.ErrNoAddress
	}
	o.update(pods)

	pools := o.pools()
	errs := make([]error, len(pools))
	var probes sync.WaitGroup
	for i, p := range pools {
		probes.Go(func() {
			if errs[i] = p.probe(ctx); errs[i] == nil {
				time.AfterFunc(stragglerWait, cancel)
			}
		})
	}
	probes.Wait()
	if !slices.Contains(errs, nil) {
		// An address that got as far as TLS has more to say than one that refused.
		return errs[max(0, slices.IndexFunc(errs, func(err error) bool { return strings.Contains(err.Error(), "tls") }))]
	}
	for i, err := range errs {
		if err != nil && o.hosts.Pods == nil {
			o.markDown(pools[i], err)
		}
	}
	return nil
}

// probe connects and hangs up, without a request.
func (p *Pool) probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	began := time.Now()
	c, err := p.open(ctx, true)
	if err != nil {
		return err
	}
	defer p.Discard(c)
	c.Wire.Watch()
	http2 := p.Origin.hosts.HTTP2
	if p.Origin.GRPC() || !p.Origin.Secure() && !http2 { // a gRPC server has spoken by now
		return nil
	}

	// A server rejects a client certificate, or h2c, only after the client's handshake is over.
	select {
	case <-ctx.Done():
	case <-time.After(min(time.Since(began)+50*time.Millisecond, stragglerWait/2)):
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case c.lostTo == nil:
		return nil
	case strings.Contains(c.lostTo.Error(), "remote error: tls"):
		return c.lostTo
	case http2 && !p.Origin.Secure():
		return failure.ErrNoHTTP2
	case http2:
		return failure.ErrHungUp
	}
	return nil
}

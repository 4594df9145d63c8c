package loadgen

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// Once one address of a name answers, the others get this long.
const stragglerWait = time.Second

// preflight fails unless every host takes a connection.
func (g *Generator) preflight(ctx context.Context) error {
	group, ctx := errgroup.WithContext(ctx)
	for _, o := range g.origins {
		group.Go(func() error {
			err := o.preflight(ctx)
			if err == nil {
				return nil
			}
			place := o.scheme + "://" + o.hostPort
			if o.proxy != nil {
				place += " through the proxy " + hostPortOf(o.proxy)
			}
			return fmt.Errorf("cannot reach %s: %w%s", place, err, remedy(err))
		})
	}
	return group.Wait()
}

func (o *origin) preflight(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*connectTimeout)
	defer cancel()
	backends, err := o.lookup(ctx)
	if err != nil {
		return err
	}
	if len(backends) == 0 {
		return errNoAddress
	}
	o.update(backends)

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
		if err != nil && o.g.cfg.Backends == nil {
			o.markDown(pools[i], err)
		}
	}
	return nil
}

// probe connects and hangs up, without a request.
func (p *pool) probe(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	began := time.Now()
	c, err := p.open(ctx, true)
	if err != nil {
		return err
	}
	defer p.discard(c)
	c.wire.watch()
	http2 := p.origin.g.cfg.HTTP2
	if p.origin.scheme != "https" && !http2 {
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
	case http2 && p.origin.scheme == "http":
		return errNoHTTP2
	case http2:
		return errHungUp
	}
	return nil
}

var errHungUp = errors.New("the server hung up after the TLS handshake")

func remedy(err error) string {
	_, lookup := errors.AsType[*net.DNSError](err)
	_, authority := errors.AsType[x509.UnknownAuthorityError](err)
	_, name := errors.AsType[x509.HostnameError](err)
	_, certificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch text := err.Error(); {
	case shortageOf(err) == lackOfDescriptors:
		return "; raise the limit on open files (ulimit -n)"
	case lookup:
		return "; check the name, or give its address with --resolve"
	case authority:
		return "; give the CA's certificate with --cacert, or skip the check with --insecure"
	case name:
		return "; give the certificate's name with --sni, or skip the check with --insecure"
	case certificate:
		return "; renew the certificate, or skip the check with --insecure"
	case notTLS:
		return "; try http:// in place of https://"
	case errors.Is(err, errNoHTTP2), strings.Contains(text, "no application protocol"):
		return "; check whether the server needs --http2 or --h2c, or lacks it"
	case errors.Is(err, errHungUp), strings.Contains(text, "remote error: tls") && strings.Contains(text, "certificate"):
		return "; it may need a client certificate: check --cert and --key"
	case errors.Is(err, context.DeadlineExceeded):
		return "; nothing answered in time: check the address, and any firewall or VPN"
	case describeFailure(err, false) == "connection refused":
		return "; check that the service is running and listens on that port"
	}
	return ""
}

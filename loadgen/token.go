package loadgen

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	tokenTimeout  = time.Minute
	minTokenPause = 100 * time.Millisecond
	maxTokenPause = 2 * time.Second
)

// bearer holds the current token, so that sending never waits for one.
type bearer struct{ current atomic.Pointer[credential] }

type credential struct {
	token   string
	expires time.Time // zero if unknown
}

func (b *bearer) expired() bool {
	expires := b.current.Load().expires
	return !expires.IsZero() && time.Now().After(expires)
}

func (b *bearer) fetch(ctx context.Context, source func(context.Context) (string, time.Time, error)) error {
	ctx, cancel := context.WithTimeout(ctx, tokenTimeout)
	defer cancel()
	token, expires, err := source(ctx)
	switch {
	case err != nil:
		return fmt.Errorf("getting the bearer token: %w", err)
	case token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }):
		return errors.New("the bearer token must be one word of printable ASCII, with nothing else beside it")
	case !expires.IsZero() && time.Now().After(expires):
		return fmt.Errorf("the bearer token expired at %s: get a fresh one", expires.UTC().Format(time.RFC3339))
	}
	b.current.Store(&credential{token, expires})
	return nil
}

// refreshToken polls the source, which decides when a new token is due.
func (g *Generator) refreshToken() {
	for {
		pause := maxTokenPause
		if left := time.Until(g.token.current.Load().expires); left > 0 {
			pause = min(max(left/4, minTokenPause), maxTokenPause)
		}
		select {
		case <-g.alive.Done():
			return
		case <-time.After(pause):
		}
		// The error is left out of the run, since a command may print secrets.
		if err := g.token.fetch(g.alive, g.cfg.Token); err != nil && g.alive.Err() == nil {
			g.eventOnce(results.Warned, "token-refresh",
				"the bearer token could not be refreshed: the last one stays in use until it expires")
		}
	}
}

package engine

import (
	"testing"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

func TestOnlyA408ThatCrossedItsRequestIsSentAgain(t *testing.T) {
	for _, c := range []struct {
		dialled, closes bool
		after           time.Duration
		again           bool
	}{
		{closes: true, after: 40 * time.Millisecond, again: true},
		{closes: true, after: 5 * time.Second},
		{after: 40 * time.Millisecond},
		{dialled: true, closes: true, after: 40 * time.Millisecond},
	} {
		a, conn := Attempt{dialled: c.dialled}, &pool.Conn{KeepAlive: pool.KeepAlive{Closes: c.closes}}
		r := &Reply{Status: 408, Finished: c.after}
		if a.Again(conn, r, nil) != c.again || a.Again(conn, r, nil) {
			t.Errorf("%+v", c)
		}
	}
}

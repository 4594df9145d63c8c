package engine

import (
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

const (
	// maxResends allows for connections that are shut down together. The last is on a
	// new connection, so a server that refuses that too is shedding load.
	maxResends = 3
	// A 408 that crossed its request arrives within a round trip. A later one is a handler's own timeout.
	crossingTime = 500 * time.Millisecond
)

// Attempt is a request's try on one connection. It decides whether there may be another,
// which needs proof that the server did nothing with this one. The zero value is the first.
type Attempt struct {
	resends uint8
	dialled bool // its connection was opened for it
	began   time.Duration
	offset  int64 // of its first byte, in all that the socket has written
}

// Take returns a connection, or nil if the request must open one. The pool may be nil.
func (a *Attempt) Take(p *pool.Pool, now time.Duration) (c *pool.Conn) {
	switch {
	case p == nil:
	case a.resends == 0:
		c = p.Take(now)
	case a.resends < maxResends:
		c = p.TakeOpen(now)
	}
	a.dialled = c == nil
	return c
}

// Begin comes before the request's first write.
func (a *Attempt) Begin(c *pool.Conn, now time.Duration) { a.began, a.offset = now, c.Socket.Written() }

// Again reports whether to send the request again, given its reply. If reading
// the connection has failed, lost is that error.
func (a *Attempt) Again(c *pool.Conn, r *Reply, lost error) bool {
	if a.resends == maxResends {
		return false
	}
	if errors.Is(r.Err, failure.ErrUnprocessed) { // RFC 9113, section 8.7
		a.resends++
		return true
	}
	// The rest come of reusing a connection. On a new one they are the service's answer.
	again := false
	switch {
	case a.dialled:
	case r.Status == http.StatusMisdirectedRequest: // RFC 9110, section 15.5.20
		again = true
	case r.Status == http.StatusRequestTimeout: // RFC 9110, section 15.5.9
		again = c.KeepAlive.Closes && r.Finished-a.began < crossingTime
	case r.Status == 0 && lost != nil:
		again = c.Socket.Unheard(a.offset, errors.Is(lost, io.EOF))
	}
	if again {
		a.resends = maxResends
	}
	return again
}

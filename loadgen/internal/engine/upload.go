package engine

import (
	"net/http"
	"sync"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// MaxInlineWrite is the size up to which a request fits an idle socket's buffer, so that writing it cannot block.
const MaxInlineWrite = 8 << 10

// Accepts reports whether a whole response lets the rest of its request's body follow.
// Any other ends the upload (RFC 9112, section 9.5).
func (r *Reply) Accepts() bool {
	return r.Err == nil && r.Status >= http.StatusOK && r.Status < http.StatusMultipleChoices
}

// Upload is the writing of a large request, which its response may overtake.
type Upload struct {
	once  sync.Once
	done  chan struct{}
	ended time.Duration
	err   error
}

// NewUpload returns an Upload that is under way.
func NewUpload() *Upload { return &Upload{done: make(chan struct{})} }

// End is told that the writing is over. Only its first call counts.
func (u *Upload) End(now time.Duration, err error) {
	u.once.Do(func() {
		u.ended, u.err = now, err
		close(u.done)
	})
}

// Await follows the response. A request that the server accepts lasts until it is all written, or else fails.
func (u *Upload) Await(r *Reply) {
	if !r.Accepts() {
		return
	}
	<-u.done
	if r.Finished = max(r.Finished, u.ended); u.err != nil {
		r.Err = failure.ErrUploadCut
	}
}

// Settle is Await for a request that has the socket to itself, and waits for the server's machine
// to have the body too. It reports whether that is so, which leaves room for the next request.
func (u *Upload) Settle(s *pool.Socket, r *Reply, deadline time.Time) (whole bool) {
	if !r.Accepts() {
		select {
		case <-u.done:
			return u.err == nil && s.AwaitReceipt(s.Written(), time.Time{}) == nil
		default:
			return false
		}
	}
	_ = s.SetWriteDeadline(deadline)
	u.Await(r)
	_ = s.SetWriteDeadline(time.Time{})
	if r.Err == nil && s.AwaitReceipt(s.Written(), deadline) != nil {
		r.Err = failure.ErrUploadCut
	}
	return r.Err == nil
}

// WarnOfDeclinedBody is for a success that an HTTP/2 server gave without taking the whole request.
func (c *Config) WarnOfDeclinedBody() {
	c.Hosts.Warn("body-declined", "the service answered with success and asked for no more of the request's body, "+
		"so not all of it was sent: check that this URL is meant to take a body")
}

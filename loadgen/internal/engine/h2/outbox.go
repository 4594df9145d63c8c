package h2

import (
	"sync"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// maxBacklog is far more than a connection's streams can leave waiting. Only
// the answers to a server that sends and never reads can reach it.
const maxBacklog = 64 << 20

// outbox is a socket whose Write never waits: what the kernel has no room for goes out
// from a goroutine. It leaves a failure to the reader, which meets the same broken
// connection and may first find a GOAWAY that explains it.
type outbox struct {
	*pool.Socket

	mu       sync.Mutex
	emptied  sync.Cond
	backlog  []byte
	draining bool
	broken   bool
}

func newOutbox(s *pool.Socket) *outbox {
	o := &outbox{Socket: s}
	o.emptied.L = &o.mu
	return o
}

func (o *outbox) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	switch {
	case o.broken:
	case len(o.backlog) > maxBacklog:
		o.broken = true
		_ = o.Close()
	case o.draining:
		o.backlog = append(o.backlog, p...)
	default:
		if n := o.WriteNow(p); n < len(p) {
			o.backlog, o.draining = append(o.backlog, p[n:]...), true
			go o.drain()
		}
	}
	return len(p), nil
}

func (o *outbox) drain() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.backlog) > 0 && !o.broken {
		data := o.backlog
		o.backlog = nil
		o.mu.Unlock()
		_, err := o.Socket.Write(data)
		o.mu.Lock()
		o.broken = o.broken || err != nil
	}
	o.backlog, o.draining = nil, false
	o.emptied.Broadcast()
}

// await waits until the kernel has everything, and reports false if it never will or if
// expired says to give up. Whoever changes what that returns must call wake.
func (o *outbox) await(expired func() bool) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.draining && !expired() {
		o.emptied.Wait()
	}
	return !o.draining && !o.broken
}

func (o *outbox) wake() {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.emptied.Broadcast()
}

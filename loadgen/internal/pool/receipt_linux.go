package pool

import (
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// receiptPoll is how often to ask whether bytes have been acknowledged, for which Linux has no event.
const receiptPoll = 2 * time.Millisecond

// receipts tell how much of what was written has reached the server's machine.
type receipts struct {
	counting sync.Mutex // held from a write's system call until it is counted
	written  atomic.Int64
	sealed   bool  // nothing more may be written
	received int64 // as last seen
	reset    atomic.Bool
}

// Written counts the bytes written so far, which is the offset of the next.
func (s *Socket) Written() int64 { return s.written.Load() }

// countReceipts brings received up to date, and reports false if the socket is closed.
func (s *Socket) countReceipts() bool {
	return s.control(func(fd uintptr) {
		s.counting.Lock()
		defer s.counting.Unlock()
		unacknowledged, err := unix.IoctlGetUint32(int(fd), unix.SIOCOUTQ)
		if s.received = s.written.Load(); err == nil {
			s.received -= int64(unacknowledged)
		}
	})
}

// Unheard reports whether the server certainly got nothing from an offset on. It is for a
// connection that has ended, and orderly says that reading it gave io.EOF.
//
// An orderly close acknowledges all that came before it, so bytes that it leaves
// unacknowledged crossed it. A reset acknowledges nothing, and so proves nothing.
func (s *Socket) Unheard(offset int64, orderly bool) bool {
	s.countReceipts()
	s.counting.Lock()
	defer s.counting.Unlock()
	s.sealed = true
	return s.written.Load() == offset || orderly && !s.reset.Load() && s.received <= offset
}

// AwaitReceipt waits until the server's machine has everything before an offset.
func (s *Socket) AwaitReceipt(offset int64, deadline time.Time) error {
	for {
		broken := s.poll()&(unix.POLLERR|unix.POLLHUP) != 0 // first, so that no later receipt is missed
		open := s.countReceipts()
		s.counting.Lock()
		received := s.received
		s.counting.Unlock()
		switch {
		case received >= offset:
			return nil
		case broken || !open:
			return net.ErrClosed
		case time.Now().After(deadline):
			return os.ErrDeadlineExceeded
		}
		time.Sleep(receiptPoll)
	}
}

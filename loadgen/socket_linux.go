package loadgen

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// socket is a TCP connection for one reader. Its system calls
// cannot block, so it makes them raw, which spares the scheduler's bookkeeping.
type socket struct {
	net.Conn
	raw     syscall.RawConn
	in, out transfer
	writer  sync.Mutex // a response can free the connection before its request's Write returns

	free  func() bool
	await func(uintptr) bool
}

type transfer struct {
	buf   []byte
	n     int
	errno syscall.Errno
	step  func(fd uintptr) (done bool) // bound once, so that no call allocates
}

func newSocket(tcp net.Conn) *socket {
	s := &socket{Conn: tcp}
	s.raw, _ = tcp.(syscall.Conn).SyscallConn() // fails only for a nil connection
	s.in.step, s.out.step, s.await = s.in.receive, s.out.transmit, s.freeThenPark
	return s
}

func (s *socket) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	s.in.buf, s.in.n, s.in.errno = p, 0, 0
	err := s.raw.Read(s.in.step)
	s.in.buf = nil
	switch {
	case err != nil:
		return 0, err
	case s.in.errno != 0:
		return 0, &net.OpError{Op: "read", Net: "tcp", Err: os.NewSyscallError("recvfrom", s.in.errno)}
	case s.in.n == 0:
		return 0, io.EOF
	}
	return s.in.n, nil
}

func (t *transfer) receive(fd uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVFROM, fd, uintptr(unsafe.Pointer(&t.buf[0])), uintptr(len(t.buf)), 0, 0, 0)
	t.n, t.errno = int(n), errno
	return errno != unix.EAGAIN
}

// awaitAfter calls free, after which new data may come, and then parks until
// it does, unless free reports that none will. It saves the read that would
// find nothing. The poller forgets earlier events, so free must not run before
// the wait has begun; a close that came before goes unnoticed until the next write.
func (s *socket) awaitAfter(free func() (closing bool)) {
	s.free = free
	_ = s.raw.Read(s.await) // the next Read meets the same error
	if s.free != nil {
		s.free = nil
		free()
	}
}

func (s *socket) freeThenPark(uintptr) (done bool) {
	free := s.free
	s.free = nil
	return free == nil || free()
}

func (s *socket) Write(p []byte) (int, error) {
	s.writer.Lock()
	defer s.writer.Unlock()
	s.out.buf, s.out.n, s.out.errno = p, 0, 0
	err := s.raw.Write(s.out.step)
	s.out.buf = nil
	if err == nil && s.out.errno != 0 {
		err = &net.OpError{Op: "write", Net: "tcp", Err: os.NewSyscallError("sendto", s.out.errno)}
	}
	return s.out.n, err
}

func (t *transfer) transmit(fd uintptr) bool {
	for t.n < len(t.buf) {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&t.buf[t.n])), uintptr(len(t.buf)-t.n), unix.MSG_NOSIGNAL, 0, 0)
		if t.errno = errno; errno != 0 {
			return errno != unix.EAGAIN
		}
		t.n += int(n)
	}
	return true
}

// peerClosed reports whether the server has hung up, though no read has said so yet.
func (s *socket) peerClosed() bool {
	check := hangUpChecks.Get().(*hangUpCheck)
	defer hangUpChecks.Put(check)
	return s.raw.Control(check.run) != nil || check.poll.Revents != 0
}

type hangUpCheck struct {
	poll unix.PollFd
	run  func(fd uintptr)
}

var hangUpChecks = sync.Pool{New: func() any {
	check := new(hangUpCheck)
	check.run = func(fd uintptr) {
		var noWait unix.Timespec
		check.poll = unix.PollFd{Fd: int32(fd), Events: unix.POLLRDHUP}
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&check.poll)), 1, uintptr(unsafe.Pointer(&noWait)), 0, 0, 0)
	}
	return check
}}

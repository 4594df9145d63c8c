package pool

import (
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Socket is a TCP connection for one reader. Its system calls cannot block, so
// it makes them raw, which spares the scheduler's bookkeeping.
//
// It can be detached from Go's poller, for an engine to watch. Read and Write
// then never wait.
type Socket struct {
	writer sync.Mutex // a response can free the connection before its request's Write returns

	mu       sync.RWMutex // read-locked during system calls on fd, so that its number is not reused
	detached bool
	fd       uintptr
	file     descriptor // closed while detached
	raw      syscall.RawConn

	// While detached: whether the last read emptied the socket, and whether it has an end to read.
	drained, hungUp bool

	in, out transfer
	receipts
	net.Conn
}

// descriptor is a socket in Go's poller.
type descriptor interface {
	syscall.Conn
	io.Closer
	SetReadDeadline(time.Time) error
	SetWriteDeadline(time.Time) error
}

type transfer struct {
	buf   []byte
	n     int
	errno syscall.Errno
	wait  bool                         // for room to write
	step  func(fd uintptr) (done bool) // bound once, so that no call allocates
}

func newSocket(tcp net.Conn) *Socket {
	s := &Socket{Conn: tcp}
	s.in.step, s.out.step = s.in.receive, s.transmit
	s.use(tcp.(descriptor))
	return s
}

func (s *Socket) use(file descriptor) {
	s.file, s.detached = file, false
	s.raw, _ = file.SyscallConn() // fails only for a nil file
}

// Detach takes the socket out of Go's poller, if watch agrees to watch it instead.
// Go has no way to leave its poller but to close, so the connection lives on in a
// copy of the descriptor.
func (s *Socket) Detach(watch func(fd int) bool) bool {
	s.writer.Lock()
	defer s.writer.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	var fd int
	var err error
	if s.raw.Control(func(old uintptr) { fd, err = unix.FcntlInt(old, unix.F_DUPFD_CLOEXEC, 0) }) != nil || err != nil {
		return false
	}
	_ = s.file.Close()
	if s.detached, s.fd = true, uintptr(fd); !watch(fd) {
		s.use(os.NewFile(s.fd, "tcp"))
	}
	return s.detached
}

// Attach undoes Detach, so that reads wait again.
func (s *Socket) Attach(unwatch func(fd int)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.drained = false; s.detached {
		unwatch(int(s.fd))
		s.use(os.NewFile(s.fd, "tcp"))
	}
}

// do runs a transfer's step once if the socket is detached, and otherwise
// returns what can run it until it is done.
func (s *Socket) do(step func(fd uintptr) bool) syscall.RawConn {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.detached {
		step(s.fd)
		return nil
	}
	return s.raw
}

func (s *Socket) Read(p []byte) (int, error) {
	if len(p) == 0 {
		return 0, nil
	}
	if s.drained {
		return 0, ErrDrained
	}
	var err error
	s.in.buf, s.in.n, s.in.errno = p, 0, 0
	if raw := s.do(s.in.step); raw != nil {
		err = raw.Read(s.in.step)
	} else {
		s.drained = s.in.n < len(p) && !s.hungUp // saves the read that would find nothing
	}
	s.in.buf = nil
	switch {
	case err != nil:
		return 0, err
	case s.in.errno == unix.EAGAIN:
		return 0, ErrDrained
	case s.in.errno != 0:
		s.reset.Store(true)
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

func (s *Socket) Write(p []byte) (int, error) { return s.write(p, true) }

// WriteNow writes as much as it can without waiting. An error is left for Write to meet.
func (s *Socket) WriteNow(p []byte) int {
	n, _ := s.write(p, false)
	return n
}

func (s *Socket) write(p []byte, wait bool) (int, error) {
	s.writer.Lock()
	defer s.writer.Unlock()
	var err error
	s.out.buf, s.out.n, s.out.errno, s.out.wait = p, 0, 0, wait
	if raw := s.do(s.out.step); raw != nil {
		err = raw.Write(s.out.step)
	}
	s.out.buf = nil
	if err == nil && s.out.errno != 0 {
		err = &net.OpError{Op: "write", Net: "tcp", Err: os.NewSyscallError("sendto", s.out.errno)}
	}
	return s.out.n, err
}

func (s *Socket) transmit(fd uintptr) bool {
	t := &s.out
	s.counting.Lock()
	defer s.counting.Unlock()
	if s.sealed {
		t.errno = unix.EPIPE
		return true
	}
	for t.n < len(t.buf) {
		n, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, fd, uintptr(unsafe.Pointer(&t.buf[t.n])),
			uintptr(len(t.buf)-t.n), unix.MSG_NOSIGNAL, 0, 0)
		switch t.errno = errno; errno {
		case 0:
			t.n += int(n)
			s.written.Add(int64(n))
		case unix.EAGAIN:
			return !t.wait
		case unix.EPIPE: // follows an orderly close
			return true
		default:
			s.reset.Store(true) // which a read would now take for an orderly close
			return true
		}
	}
	return true
}

// Close closes the connection, detached or not.
func (s *Socket) Close() error {
	s.countReceipts()
	s.mu.Lock()
	file, fd, detached := s.file, s.fd, s.detached
	s.detached = false
	s.mu.Unlock()
	if detached {
		return unix.Close(int(fd))
	}
	return file.Close()
}

func (s *Socket) current() descriptor {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.file
}

// SetReadDeadline has no effect while the socket is detached.
func (s *Socket) SetReadDeadline(t time.Time) error { return s.current().SetReadDeadline(t) }

// SetWriteDeadline has no effect while the socket is detached.
func (s *Socket) SetWriteDeadline(t time.Time) error { return s.current().SetWriteDeadline(t) }

// peerClosed reports whether the server has hung up, though no read has said so yet.
func (s *Socket) peerClosed() bool { return s.poll() != 0 }

// poll returns the events of a close or an error.
func (s *Socket) poll() int16 {
	check := hangUpChecks.Get().(*hangUpCheck)
	defer hangUpChecks.Put(check)
	if !s.control(check.run) {
		return unix.POLLHUP
	}
	return check.poll.Revents
}

// control calls f with the descriptor, or reports false if the socket is closed.
func (s *Socket) control(f func(fd uintptr)) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if s.detached {
		f(s.fd)
		return true
	}
	return s.raw.Control(f) == nil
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
		_, _, _ = unix.RawSyscall6(unix.SYS_PPOLL, uintptr(unsafe.Pointer(&check.poll)), 1,
			uintptr(unsafe.Pointer(&noWait)), 0, 0, 0)
	}
	return check
}}

// Expect tells a detached socket that there is something to read.
func (s *Socket) Expect(hungUp bool) { s.drained, s.hungUp = false, hungUp }

// reserveDescriptors grows the process's table of descriptors at once. Linux
// otherwise doubles it as needed, and each time stops a thread for some 10 ms.
func reserveDescriptors(count int64) {
	fd, err := unix.Eventfd(0, unix.EFD_CLOEXEC)
	if err != nil {
		return
	}
	defer unix.Close(fd)
	if high, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, int(count-1)); err == nil {
		_ = unix.Close(high)
	}
}

package loadgen

import (
	"os"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller is one goroutine that waits on many connections, through an epoll
// instance that sits in Go's own. The zero value is ready.
type poller struct {
	start sync.Once
	file  *os.File // nil if there is no epoll instance
	fd    int

	mu    sync.Mutex
	wires []*fastWire // by descriptor
}

func (p *poller) launch() {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return
	}
	_ = unix.SetNonblock(fd, true) // makes Go poll it
	file := os.NewFile(uintptr(fd), "epoll")
	raw, err := file.SyscallConn()
	if err != nil || file.SetReadDeadline(time.Time{}) != nil {
		_ = file.Close()
		return
	}
	p.file, p.fd = file, fd
	go func() {
		events, in := make([]unix.EpollEvent, maxBurst), newInbox()
		_ = raw.Read(func(fd uintptr) bool {
			for p.collect(fd, events, in) == len(events) {
			}
			return false
		})
	}()
}

func (p *poller) collect(epoll uintptr, events []unix.EpollEvent, in *inbox) int {
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, epoll, uintptr(unsafe.Pointer(&events[0])), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return 0
	}
	for _, event := range events[:n] {
		p.mu.Lock()
		w := p.wires[event.Fd]
		p.mu.Unlock()
		if w != nil {
			w.collect(in, event.Events != unix.EPOLLIN)
		}
	}
	return int(n)
}

// add takes over the wait for a connection's responses, or reports false.
func (p *poller) add(w *fastWire) bool {
	p.start.Do(p.launch)
	s := w.conn.socket
	s.writer.Lock()
	defer s.writer.Unlock()
	s.mu.Lock()
	defer s.mu.Unlock()
	if p.file == nil || !s.detach() {
		return false
	}
	p.enter(s.fd, w)
	event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET, Fd: int32(s.fd)}
	if unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, int(s.fd), &event) != nil {
		s.attach()
		return false
	}
	return true
}

func (p *poller) enter(fd uintptr, w *fastWire) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for uintptr(len(p.wires)) <= fd {
		p.wires = append(p.wires, nil)
	}
	p.wires[fd] = w
}

// remove lets the connection's reads wait again.
func (p *poller) remove(w *fastWire) {
	s := w.conn.socket
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.drained = false; s.detached {
		p.enter(s.fd, nil)
		_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, int(s.fd), nil)
		s.attach()
	}
}

// close must follow the close of every connection.
func (p *poller) close() {
	if p.start.Do(func() {}); p.file != nil {
		_ = p.file.Close()
	}
}

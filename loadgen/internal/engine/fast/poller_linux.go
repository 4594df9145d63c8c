package fast

import (
	"os"
	"sync"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// poller is one goroutine that waits on many connections, through an epoll
// instance that sits in Go's own. The zero value is ready.
type poller struct {
	start sync.Once
	open  atomic.Bool
	file  *os.File
	fd    int

	mu    sync.Mutex
	wires []*wire // by descriptor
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
	p.open.Store(true)
	go func() { _ = raw.Read(func(uintptr) bool { p.collect(); return false }) }()
}

const harvestSize = 64 // responses read before any is delivered

// harvest is the room that collecting needs.
type harvest struct {
	events [harvestSize]unix.EpollEvent
	inbox  *inbox
}

var harvests = sync.Pool{New: func() any { return &harvest{inbox: newInbox()} }}

// collect reads every response that has arrived. Any goroutine may help with it.
func (p *poller) collect() {
	h := harvests.Get().(*harvest)
	defer harvests.Put(h)
	for more := true; more; {
		events := p.ready(h.events[:])
		for _, event := range events {
			p.mu.Lock()
			w := p.wires[event.Fd]
			p.mu.Unlock()
			if w != nil {
				h.inbox.receive(w, event.Events != unix.EPOLLIN)
			}
		}
		h.inbox.deliver()
		more = len(events) == len(h.events)
	}
}

func (p *poller) ready(room []unix.EpollEvent) []unix.EpollEvent {
	if !p.open.Load() {
		return nil
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&room[0])),
		uintptr(len(room)), 0, 0, 0)
	if errno != 0 {
		return nil
	}
	return room[:n]
}

// add takes over the wait for a connection's responses, or reports false.
func (p *poller) add(w *wire) bool {
	p.start.Do(p.launch)
	return p.open.Load() && w.conn.Socket.Detach(func(fd int) bool {
		p.enter(fd, w)
		event := unix.EpollEvent{Events: unix.EPOLLIN | unix.EPOLLRDHUP | unix.EPOLLET, Fd: int32(fd)}
		return unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, fd, &event) == nil
	})
}

func (p *poller) enter(fd int, w *wire) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for len(p.wires) <= fd {
		p.wires = append(p.wires, nil)
	}
	p.wires[fd] = w
}

// remove lets the connection's reads wait again.
func (p *poller) remove(w *wire) {
	w.conn.Socket.Attach(func(fd int) {
		p.enter(fd, nil)
		_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, fd, nil)
	})
}

// close must follow the close of every connection.
func (p *poller) close() {
	if p.start.Do(func() {}); p.open.Swap(false) {
		_ = p.file.Close()
	}
}

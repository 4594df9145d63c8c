package clock

import (
	"os"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// preciseAlarm is a timerfd. It is never read: setting it clears it, and the
// poller is edge-triggered, so a wait costs one system call.
type preciseAlarm struct {
	file  *os.File
	raw   syscall.RawConn
	step  func(fd uintptr) bool // a.armOnce, bound once so that waiting does not allocate
	delay time.Duration
	armed bool
}

func newPreciseAlarm() (*preciseAlarm, error) {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	a := &preciseAlarm{file: os.NewFile(uintptr(fd), "timerfd")}
	a.step = a.armOnce
	if a.raw, err = a.file.SyscallConn(); err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

func (a *preciseAlarm) wait(d time.Duration) bool {
	a.delay, a.armed = d, false
	return a.raw.Read(a.step) == nil
}

// armOnce is called before parking and again on waking.
func (a *preciseAlarm) armOnce(fd uintptr) (done bool) {
	if a.armed {
		return true
	}
	a.armed = true
	return setTimer(fd, a.delay) != 0
}

// setTimer makes a raw call: it cannot block, and an ordinary one would wake
// the runtime's monitor thread each time.
func setTimer(fd uintptr, d time.Duration) syscall.Errno {
	spec := unix.ItimerSpec{Value: unix.NsecToTimespec(int64(max(d, 1)))}
	_, _, errno := unix.RawSyscall6(unix.SYS_TIMERFD_SETTIME, fd, 0, uintptr(unsafe.Pointer(&spec)), 0, 0, 0)
	return errno
}

func (a *preciseAlarm) close() { _ = a.file.Close() }

// set makes the alarm ring after d. It may be called during onRing.
func (a *preciseAlarm) set(d time.Duration) {
	_ = a.raw.Control(func(fd uintptr) { _ = setTimer(fd, d) })
}

// onRing calls ring at once, and then whenever the alarm rings, until it is closed.
func (a *preciseAlarm) onRing(ring func()) {
	_ = a.raw.Read(func(uintptr) bool { ring(); return false })
}

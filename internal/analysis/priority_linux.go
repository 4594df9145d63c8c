package analysis

import (
	"time"

	"golang.org/x/sys/unix"
)

const (
	// The lowest priority of all could leave the thread waiting for a core while
	// the garbage collector, and so every sender, waits for the thread.
	niceness = 15
	// Whatever its priority, a running thread keeps the core for its time slice,
	// some 3 ms by default. Linux 6.12 and later let it ask for less.
	timeSlice = 100 * time.Microsecond
)

func lowerThreadPriority() {
	// The main thread's priority is the one that tools show for the process.
	if thread := unix.Gettid(); thread != unix.Getpid() {
		attributes := unix.SchedAttr{Policy: unix.SCHED_NORMAL, Nice: niceness, Runtime: uint64(timeSlice)}
		_ = unix.SchedSetAttr(thread, &attributes, 0) // the work is right at any priority
	}
}

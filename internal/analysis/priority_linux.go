package analysis

import "golang.org/x/sys/unix"

// The lowest priority of all could leave the thread waiting for a core while
// the garbage collector, and so every sender, waits for the thread.
const niceness = 10

func lowerThreadPriority() {
	// The main thread's priority is the one that tools show for the process.
	if thread := unix.Gettid(); thread != unix.Getpid() {
		_ = unix.Setpriority(unix.PRIO_PROCESS, thread, niceness) // the work is right at any priority
	}
}

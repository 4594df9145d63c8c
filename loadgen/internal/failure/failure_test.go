package failure

import (
	"net"
	"os"
	"syscall"
	"testing"
)

func TestOnlyAFailedDialCanBlameTheGenerator(t *testing.T) {
	failure := func(errno syscall.Errno) error {
		return &net.OpError{Op: "dial", Err: os.NewSyscallError("connect", errno)}
	}
	for errno, want := range map[syscall.Errno]*Shortage{syscall.EADDRNOTAVAIL: NoPorts, syscall.EMFILE: NoDescriptors,
		syscall.ECONNREFUSED: nil} {
		if got := ShortageOf(DialError{failure(errno)}); got != want || ShortageOf(failure(errno)) != nil {
			t.Errorf("%v: got %v, want %v", errno, got, want)
		}
	}
}

//go:build !linux

package pool

import (
	"net"
	"time"
)

// Socket is a TCP connection.
type Socket struct{ net.Conn }

func newSocket(tcp net.Conn) *Socket { return &Socket{tcp} }

// peerClosed leaves it to the connection's reader to notice a close.
func (*Socket) peerClosed() bool { return false }

// Expect has no use here, where no socket is detached.
func (*Socket) Expect(bool) {}

// WriteNow leaves everything to Write, which may wait.
func (*Socket) WriteNow([]byte) int { return 0 }

// These need the count of unacknowledged bytes, so here nothing is proven unheard, and what is written counts as received.

func (*Socket) Written() int64                      { return 0 }
func (*Socket) Unheard(int64, bool) bool            { return false }
func (*Socket) AwaitReceipt(int64, time.Time) error { return nil }

func reserveDescriptors(int64) {}

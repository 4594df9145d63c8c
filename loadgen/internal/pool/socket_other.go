//go:build !linux

package pool

import "net"

// Socket is a TCP connection.
type Socket struct{ net.Conn }

func newSocket(tcp net.Conn) *Socket { return &Socket{tcp} }

// peerClosed leaves it to the connection's reader to notice a close.
func (*Socket) peerClosed() bool { return false }

// Expect has no use here, where no socket is detached.
func (*Socket) Expect(bool) {}

func reserveDescriptors(int64) {}

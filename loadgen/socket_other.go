//go:build !linux

package loadgen

import "net"

type socket struct{ net.Conn }

func newSocket(tcp net.Conn) *socket { return &socket{tcp} }

// peerClosed leaves it to the connection's reader to notice a close.
func (*socket) peerClosed() bool { return false }

func (*socket) expect(bool) {}

func reserveDescriptors(int64) {}

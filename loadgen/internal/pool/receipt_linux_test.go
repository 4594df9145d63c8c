package pool

import (
	"errors"
	"io"
	"net"
	"testing"
	"time"
)

func socketPair(t *testing.T) (*Socket, *net.TCPConn) {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	client, err := net.Dial("tcp", listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	server, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { client.Close(); server.Close() })
	return newSocket(client), server.(*net.TCPConn)
}

func TestOnlyARequestThatCrossedTheCloseIsUnheard(t *testing.T) {
	const request = "GET"
	for name, c := range map[string]struct{ closesFirst, resets, unheard bool }{
		"closed, then sent": {closesFirst: true, unheard: true},
		"reset, then sent":  {closesFirst: true, resets: true, unheard: true},
		"read, then closed": {},
		"read, then reset":  {resets: true},
	} {
		s, server := socketPair(t)
		send := func() { _, _ = io.WriteString(s, request) }
		read := func() { _, _ = io.CopyN(io.Discard, server, int64(len(request))) }
		send()
		if read(); c.resets {
			_ = server.SetLinger(0)
		}
		offset := s.Written()
		if c.closesFirst {
			for server.Close(); !s.peerClosed(); {
				time.Sleep(ms)
			}
			send()
		} else {
			send()
			read()
			server.Close()
		}
		_, err := s.Read(make([]byte, 1))
		if s.Close(); s.Unheard(offset, errors.Is(err, io.EOF)) != c.unheard {
			t.Errorf("%s: unheard is %v, after %v", name, !c.unheard, err)
		}
	}
}

func TestAwaitReceipt(t *testing.T) {
	s, server := socketPair(t)
	for data, n := make([]byte, 1<<20), 1; n > 0; {
		n = s.WriteNow(data)
	}
	if s.AwaitReceipt(s.Written(), time.Now()) == nil {
		t.Error("a server that reads nothing has everything")
	}
	go func() { _, _ = io.Copy(io.Discard, server) }()
	if err := s.AwaitReceipt(s.Written(), time.Now().Add(time.Minute)); err != nil {
		t.Error(err)
	}
}

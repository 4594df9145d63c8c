package vegeta

import (
	"net"
	"sync"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
)

// link is a connection as net/http sees it. It notes how the connection ended, which net/http
// does not tell, and keeps net/http from cutting short an upload that was answered early.
type link struct {
	net.Conn

	mu                sync.Mutex
	readErr, writeErr error
	upload            *engine.Upload // until it is settled
	closed            bool           // by net/http
}

func (l *link) Read(p []byte) (int, error) {
	n, err := l.Conn.Read(p)
	if err != nil {
		l.note(&l.readErr, err)
	}
	return n, err
}

// Write leaves a failure to the reader, which meets the same broken connection
// and may first find a response that explains it.
func (l *link) Write(p []byte) (int, error) {
	if _, err := l.Conn.Write(p); err != nil {
		l.note(&l.writeErr, err)
	}
	return len(p), nil
}

func (l *link) note(first *error, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if *first == nil {
		*first = err
	}
}

func (l *link) errors() (read, write error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.readErr == nil && l.closed {
		return net.ErrClosed, l.writeErr
	}
	return l.readErr, l.writeErr
}

// Close is put off during an upload, unless the connection has ended anyway.
func (l *link) Close() error {
	l.mu.Lock()
	l.closed = true
	later := l.upload != nil && l.readErr == nil
	l.mu.Unlock()
	if later {
		return nil
	}
	return l.Conn.Close()
}

// hold puts off any Close until it is called again with nil.
func (l *link) hold(upload *engine.Upload) {
	l.mu.Lock()
	l.upload = upload
	closed := l.closed
	l.mu.Unlock()
	if closed {
		_ = l.Close()
	}
}

package shard

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
)

var errSpoolFull = errors.New("its records were collected more slowly than it made them")

// spool holds a shard's run-file stream until the coordinator has it. Reading
// from an offset acknowledges all before it, so a reply that is lost on the way
// can be asked for again.
type spool struct {
	limit int

	mu      sync.Mutex
	data    []byte
	offset  int64         // of data[0] in the stream
	grown   chan struct{} // closed, and replaced, by each write
	closed  bool
	drained chan struct{} // closed when the coordinator has acknowledged the end
	drain   sync.Once
}

func newSpool(limit int) *spool {
	return &spool{limit: limit, grown: make(chan struct{}), drained: make(chan struct{})}
}

// Write never waits, since that would hold up the load.
func (s *spool) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.data)+len(p) > s.limit {
		return 0, errSpoolFull
	}
	s.data = append(s.data, p...)
	s.wake()
	return len(p), nil
}

// close ends the stream.
func (s *spool) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closed = true
	s.wake()
}

func (s *spool) wake() {
	close(s.grown)
	s.grown = make(chan struct{})
}

// read returns up to most bytes from an offset. It waits for some until ctx
// ends, and reports whether the offset is the end of the stream.
func (s *spool) read(ctx context.Context, from int64, most int) (chunk []byte, end bool, err error) {
	for {
		chunk, end, grown, err := s.take(from, most)
		if len(chunk) > 0 || end || err != nil {
			return chunk, end, err
		}
		select {
		case <-grown:
		case <-ctx.Done():
			return nil, false, nil
		}
	}
}

func (s *spool) take(from int64, most int) (chunk []byte, end bool, grown <-chan struct{}, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last := s.offset + int64(len(s.data)); from < s.offset || from > last {
		return nil, false, nil, fmt.Errorf("offset %d is outside the bytes held, %d to %d", from, s.offset, last)
	}
	s.data, s.offset = s.data[from-s.offset:], from
	if end = s.closed && len(s.data) == 0; end {
		s.drain.Do(func() { close(s.drained) })
	}
	return slices.Clone(s.data[:min(most, len(s.data))]), end, s.grown, nil
}

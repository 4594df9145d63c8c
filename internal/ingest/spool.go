package ingest

import (
	"bufio"
	"bytes"
	"cmp"
	"container/heap"
	"errors"
	"fmt"
	"io"
	"iter"
	"os"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	spoolMemory = 8 << 20 // about a million requests
	sortedChunk = 1 << 16 // records
)

// spool is scratch space that moves from memory to a temporary file as it grows.
type spool struct {
	memory []byte
	file   *os.File
	size   int64
}

func (s *spool) Write(p []byte) (int, error) {
	s.memory, s.size = append(s.memory, p...), s.size+int64(len(p))
	if s.file == nil && len(s.memory) <= spoolMemory {
		return len(p), nil
	}
	var err error
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "loadfit-*.spool"); err == nil {
			_ = os.Remove(s.file.Name()) // leaves nothing after a kill; Windows refuses, and close tries again
		}
	}
	if err == nil {
		_, err = s.file.Write(s.memory)
		s.memory = s.memory[:0]
	}
	if err != nil {
		return 0, fmt.Errorf("a file this large needs temporary space (%w): point TMPDIR at a folder with room", err)
	}
	return len(p), nil
}

func (s *spool) close() {
	if s.file != nil {
		_ = s.file.Close()
		_ = os.Remove(s.file.Name())
	}
}

// section is a run file within a spool, and what to add to its times.
type section struct {
	from, to int64
	shift    time.Duration
}

func (s *spool) open(part section) io.Reader {
	if s.file == nil {
		return bytes.NewReader(s.memory[part.from:part.to])
	}
	return bufio.NewReader(io.NewSectionReader(s.file, part.from, part.to-part.from))
}

// sorter spools records that come in any order, such as newest first, and
// returns them roughly in order of finishing.
type sorter struct {
	spool    *spool
	chunk    []results.Record
	writer   *results.Writer // of the last section
	stages   int             // announced to it
	middle   time.Duration   // of the latest chunk
	sections []section
}

func (s *sorter) add(r results.Record) error {
	if s.chunk = append(s.chunk, r); len(s.chunk) == sortedChunk {
		return s.flush()
	}
	return nil
}

// flush continues the last section if the file runs forward in time, as most
// do, so that a long one needs no more readers than a short one.
func (s *sorter) flush() error {
	if len(s.chunk) == 0 {
		return nil
	}
	slices.SortFunc(s.chunk, func(a, b results.Record) int {
		if a.Finished != b.Finished {
			return cmp.Compare(a.Finished, b.Finished)
		}
		return cmp.Compare(a.Sent, b.Sent)
	})
	if s.writer == nil || s.chunk[len(s.chunk)/8].Finished < s.middle && len(s.sections) < maxFiles {
		s.writer, s.stages = results.NewWriter(s.spool), 0
		s.sections = append(s.sections, section{from: s.spool.size})
		if err := s.writer.Begin(results.Header{}); err != nil {
			return err
		}
	}
	for _, r := range s.chunk {
		for ; s.stages <= r.Stage; s.stages++ {
			if err := s.writer.Stage(results.Stage{Index: s.stages}); err != nil {
				return err
			}
		}
		if err := s.writer.Record(r); err != nil {
			return err
		}
	}
	s.middle, s.chunk = s.chunk[len(s.chunk)/2].Finished, s.chunk[:0]
	err := s.writer.Flush()
	s.sections[len(s.sections)-1].to = s.spool.size
	return err
}

func (s *sorter) each(visit func(results.Record) error) error {
	s.chunk = nil
	return s.spool.interleave(s.sections, func(_ int, r results.Record) error { return visit(r) })
}

// recordSink is a Sink that wants only the records.
type recordSink func(results.Record) error

func (recordSink) Begin(results.Header) error      { return nil }
func (recordSink) Stage(results.Stage) error       { return nil }
func (recordSink) Event(results.Event) error       { return nil }
func (recordSink) End(results.Ending) error        { return nil }
func (s recordSink) Record(r results.Record) error { return s(r) }

// errEnough stops a stream early.
var errEnough = errors.New("enough records")

// interleave visits the records of the sections, taking each time the one that
// finishes first.
func (s *spool) interleave(sections []section, visit func(section int, r results.Record) error) error {
	var open cursors
	for i, part := range sections {
		next, stop := iter.Pull2(s.batches(part))
		defer stop()
		c := &cursor{section: i, next: next}
		if err := c.refill(); err != nil {
			return err
		}
		if len(c.batch) > 0 {
			heap.Push(&open, c)
		}
	}
	for len(open) > 0 {
		c := open[0]
		if err := visit(c.section, c.batch[0]); err != nil {
			return err
		}
		c.batch = c.batch[1:]
		if err := c.refill(); err != nil {
			return err
		}
		if len(c.batch) == 0 {
			heap.Pop(&open)
		} else {
			heap.Fix(&open, 0)
		}
	}
	return nil
}

// batches yields records many at a time, since each yield is a switch of stacks.
func (s *spool) batches(part section) iter.Seq2[[]results.Record, error] {
	return func(yield func([]results.Record, error) bool) {
		batch := make([]results.Record, 0, 256)
		err := results.Read(s.open(part), recordSink(func(r results.Record) error {
			if batch = append(batch, shift(r, part.shift)); len(batch) < cap(batch) {
				return nil
			}
			if !yield(batch, nil) {
				return errEnough
			}
			batch = batch[:0]
			return nil
		}))
		if !errors.Is(err, errEnough) {
			yield(batch, err)
		}
	}
}

type cursor struct {
	section int
	batch   []results.Record // empty after a refill only at the end
	next    func() ([]results.Record, error, bool)
}

func (c *cursor) refill() (err error) {
	if len(c.batch) == 0 {
		c.batch, err, _ = c.next()
	}
	return err
}

// cursors is a heap.
type cursors []*cursor

func (h cursors) Len() int           { return len(h) }
func (h cursors) Less(i, j int) bool { return h[i].batch[0].Finished < h[j].batch[0].Finished }
func (h cursors) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *cursors) Push(c any)        { *h = append(*h, c.(*cursor)) }

func (h *cursors) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

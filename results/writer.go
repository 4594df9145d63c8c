package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"sync"
)

// Writer is a [Sink] that writes a run file. It holds records back until
// [Writer.Flush], or until it has 4,096, and writes everything else at once.
// It only appends, so a file cut off at any moment is readable up to there.
//
// Its methods may be called concurrently. After a write fails, all of them
// return that error.
type Writer struct {
	mutex   sync.Mutex
	out     io.Writer
	err     error
	begun   bool
	ended   bool
	stages  int
	frames  frameWriter
	texts   textIndex
	block   block
	payload []byte
}

// NewWriter returns a Writer that writes to w.
func NewWriter(w io.Writer) *Writer {
	return &Writer{out: w, texts: textIndex{numbers: map[string]uint64{}}}
}

// Begin starts the file.
func (w *Writer) Begin(h Header) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if w.begun {
		return errors.New("results: Begin called twice")
	}
	w.begun = true
	w.frames.buffer = append([]byte(signature), formatVersion)
	w.err = w.writeJSON(headerFrame, h)
	return w.err
}

// Stage announces a stage. A run has at most 1,000.
func (w *Writer) Stage(s Stage) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if err := checkStage(s, w.stages); err != nil {
		return fmt.Errorf("results: %w", err)
	}
	w.stages = max(w.stages, s.Index+1)
	return w.writeJSON(stageFrame, s)
}

// checkStage says why s may not follow the given number of stages.
func checkStage(s Stage, announced int) error {
	switch {
	case s.Index < 0 || s.Index > announced:
		return fmt.Errorf("stage %d announced out of order", s.Index)
	case s.Index >= maxStages:
		return fmt.Errorf("a run has at most %d stages", maxStages)
	case s.Rate < 0 || s.Warmup < 0 || s.Duration < 0:
		return fmt.Errorf("stage %d has a negative rate or length", s.Index)
	}
	return nil
}

// Record adds a request. Its times are truncated to microseconds, and its
// texts to 2,048 bytes.
func (w *Writer) Record(r Record) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if err := w.ready(); err != nil {
		return err
	}
	if r.Stage < 0 || r.Stage >= w.stages {
		return fmt.Errorf("results: record of stage %d, which was not announced", r.Stage)
	}
	if r.Outcome > Unsent {
		return fmt.Errorf("results: record with unknown outcome %d", r.Outcome)
	}
	w.block.add(&r, w.texts.number(r.Endpoint), w.texts.number(r.Backend), w.texts.number(r.Error),
		w.texts.number(r.RedirectedTo), w.texts.number(r.EndsFlow))
	if w.texts.full() {
		w.texts.reset()
		return w.flush()
	}
	if w.block.count == maxBlock || len(w.texts.pending) > maxPayload/2 {
		return w.flush()
	}
	return nil
}

// Event adds an event.
func (w *Writer) Event(e Event) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if e.Kind == Measured {
		return w.writeJSON(measuredFrame, e)
	}
	return w.writeJSON(eventFrame, e)
}

// End finishes the file.
func (w *Writer) End(e Ending) error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	err := w.writeJSON(endingFrame, e)
	w.ended = true
	return err
}

// Flush writes the records held back. Call it about once a second: each call
// that has something to write costs some 30 bytes.
func (w *Writer) Flush() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	return w.flush()
}

// Close flushes w and refuses further records. It leaves the underlying writer
// open. A file closed without End reads as [Truncated].
func (w *Writer) Close() error {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	w.ended = true
	return w.flush()
}

func (w *Writer) ready() error {
	switch {
	case w.err != nil:
		return w.err
	case !w.begun:
		return errors.New("results: write before Begin")
	case w.ended:
		return errors.New("results: write after End or Close")
	}
	return nil
}

func (w *Writer) writeJSON(kind byte, value any) error {
	if err := w.ready(); err != nil {
		return err
	}
	payload, err := json.Marshal(value)
	if err != nil {
		return fmt.Errorf("results: %w", err)
	}
	if len(payload) > maxPayload {
		return fmt.Errorf("results: %T takes %d bytes, and a run file allows %d", value, len(payload), maxPayload)
	}
	w.sealBlock()
	w.frames.add(kind, payload)
	return w.flush()
}

func (w *Writer) sealBlock() {
	if len(w.texts.pending) > 0 {
		w.frames.add(textsFrame, w.texts.pending)
		w.texts.pending = w.texts.pending[:0]
	}
	if w.block.count > 0 {
		w.payload = w.block.encode(w.payload[:0])
		w.frames.add(recordsFrame, w.payload)
		w.block.count = 0
	}
}

func (w *Writer) flush() error {
	if w.err != nil {
		return w.err
	}
	if w.sealBlock(); len(w.frames.buffer) > 0 {
		_, w.err = w.out.Write(w.frames.buffer)
		w.frames.buffer = w.frames.buffer[:0]
	}
	return w.err
}

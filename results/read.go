package results

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
)

// Read plays the run file in r into sink. It delivers each frame as soon as it
// has arrived and reads nothing beyond it, so it can follow a file that is
// still being sent. It returns after the run's End.
//
// If the file is cut short or damaged, sink receives everything before that
// point and an End whose reason is [Truncated], and the error is nil. Read
// fails if r holds no run file or one in a newer format, and with any error of
// r or of sink.
func Read(r io.Reader, sink Sink) error {
	p := &player{frames: frameReader{source: r}, sink: sink}
	err := p.readSignature()
	for err == nil && !p.ended {
		err = p.playFrame()
	}
	if !errors.Is(err, errCut) && !errors.Is(err, errDamaged) {
		return err
	}
	if !p.begun {
		if err := sink.Begin(Header{Tool: "loadfit"}); err != nil {
			return err
		}
	}
	return sink.End(Ending{
		At:      p.latest,
		Reason:  Truncated,
		Message: fmt.Sprintf("%v: nothing after byte %d could be read", err, p.frames.offset),
	})
}

// player turns frames into calls on a Sink.
type player struct {
	frames       frameReader
	sink         Sink
	begun, ended bool
	stages       int
	latest       time.Duration // the last moment known to have been recorded
	texts        textList
	block        block
}

func (p *player) readSignature() error {
	err := p.frames.fill(len(signature) + 1)
	got := string(p.frames.buffer)
	switch {
	case err != nil && !errors.Is(err, errCut):
		return err
	case got == "":
		return errors.New("the run file is empty")
	case !strings.HasPrefix(signature, got[:min(len(got), len(signature))]):
		return errors.New("not a loadfit run file, or one that was copied as text and not as binary")
	case err != nil:
		return err
	case got[len(signature)] != formatVersion:
		return fmt.Errorf("the run file has format version %d, and this loadfit reads version %d: upgrade loadfit",
			got[len(signature)], formatVersion)
	}
	return nil
}

func (p *player) playFrame() error {
	kind, payload, err := p.frames.next()
	if err != nil {
		return err
	}
	if p.begun == (kind == headerFrame) {
		return errDamaged
	}
	switch kind {
	case headerFrame:
		return playJSON(payload, func(h Header) error {
			p.begun = true
			return p.sink.Begin(h)
		})
	case stageFrame:
		return playJSON(payload, p.playStage)
	case textsFrame:
		return p.texts.define(payload)
	case recordsFrame:
		return p.playRecords(payload)
	case eventFrame, measuredFrame:
		return playJSON(payload, p.sink.Event)
	case endingFrame:
		p.ended = true
		return playJSON(payload, p.sink.End)
	}
	if kind < 'a' || kind > 'z' {
		return fmt.Errorf("the run file has a frame of kind %q from a newer loadfit: upgrade loadfit", kind)
	}
	return nil
}

func playJSON[T Header | Stage | Event | Ending](payload []byte, play func(T) error) error {
	var value T
	if json.Unmarshal(payload, &value) != nil {
		return errDamaged
	}
	return play(value)
}

func (p *player) playStage(s Stage) error {
	if checkStage(s, p.stages) != nil {
		return errDamaged
	}
	p.stages = max(p.stages, s.Index+1)
	return p.sink.Stage(s)
}

func (p *player) playRecords(payload []byte) error {
	if err := p.block.decode(payload, p.stages, len(p.texts.texts)); err != nil {
		return err
	}
	for i := range p.block.count {
		record := p.block.record(i, &p.texts)
		p.latest = max(p.latest, record.Finished)
		if err := p.sink.Record(record); err != nil {
			return err
		}
	}
	return nil
}

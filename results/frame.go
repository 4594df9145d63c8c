package results

import (
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"slices"
)

// A run file is the signature, a version byte and a series of frames; see
// docs/run-format.md. As in PNG, the signature shows a transfer in text mode.
const (
	signature     = "\x89loadfit\r\n\x1a\n"
	formatVersion = 1
)

// A reader skips a frame of a lower-case kind that it does not know, and
// refuses any other.
const (
	headerFrame  = 'H'
	stageFrame   = 'S'
	textsFrame   = 'T'
	recordsFrame = 'R'
	eventFrame   = 'V'
	endingFrame  = 'E'
	// measuredFrame is an event that an earlier reader would show to people, with nothing to say of it.
	measuredFrame = 'm'
)

// Limits of the format, which bound the memory of a reader.
const (
	maxPayload     = 1 << 20
	maxStages      = 1000
	maxBlock       = 4096 // records in a frame
	maxTextLength  = 2048
	maxTexts       = 1 << 16
	maxTextsLength = 8 << 20 // of all texts in the table
)

const (
	frameHeadSize = 4 // the kind, and the payload's length in 24 bits
	checksumSize  = 4
)

var (
	castagnoli = crc32.MakeTable(crc32.Castagnoli)

	errCut     = errors.New("the file is cut short")
	errDamaged = errors.New("the file is damaged")
)

// frameWriter buffers frames. Each checksum continues from the one before, so
// a frame that is lost, repeated or moved is caught like any other damage.
type frameWriter struct {
	buffer   []byte
	checksum uint32
}

func (f *frameWriter) add(kind byte, payload []byte) {
	start := len(f.buffer)
	f.buffer = binary.LittleEndian.AppendUint32(f.buffer, uint32(len(payload))<<8|uint32(kind))
	f.buffer = append(f.buffer, payload...)
	f.checksum = crc32.Update(f.checksum, castagnoli, f.buffer[start:])
	f.buffer = binary.LittleEndian.AppendUint32(f.buffer, f.checksum)
}

// frameReader reads a frame at a time, and never a byte beyond it.
type frameReader struct {
	source   io.Reader
	buffer   []byte
	checksum uint32
	offset   int64 // where the latest frame starts
}

// next returns a frame whose payload is valid until the following call.
func (f *frameReader) next() (kind byte, payload []byte, err error) {
	f.offset += int64(len(f.buffer))
	f.buffer = f.buffer[:0]
	if err := f.fill(frameHeadSize); err != nil {
		return 0, nil, err
	}
	length := int(binary.LittleEndian.Uint32(f.buffer) >> 8)
	if length > maxPayload {
		return 0, nil, errDamaged
	}
	if err := f.fill(length + checksumSize); err != nil {
		return 0, nil, err
	}
	end := frameHeadSize + length
	f.checksum = crc32.Update(f.checksum, castagnoli, f.buffer[:end])
	if f.checksum != binary.LittleEndian.Uint32(f.buffer[end:]) {
		return 0, nil, errDamaged
	}
	return f.buffer[0], f.buffer[frameHeadSize:end], nil
}

// fill appends the next n bytes to the buffer, or as many as there are.
func (f *frameReader) fill(n int) error {
	start := len(f.buffer)
	f.buffer = slices.Grow(f.buffer, n)
	got, err := io.ReadFull(f.source, f.buffer[start:start+n])
	f.buffer = f.buffer[:start+got]
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errCut
	}
	return err
}

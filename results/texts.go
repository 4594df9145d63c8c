package results

import (
	"encoding/binary"
	"strings"
)

// Records refer to their texts by number: 0 is the empty text, and the rest
// count from 1 in the order that texts frames define them. A full table starts
// again from 1, which bounds memory and loses nothing.

const textsPerRecord = 5

// textIndex numbers the texts of a file being written.
type textIndex struct {
	numbers map[string]uint64
	length  int    // of all texts
	pending []byte // the payload of the next texts frame
}

func (t *textIndex) number(text string) uint64 {
	if text == "" {
		return 0
	}
	if len(text) > maxTextLength {
		text = strings.ToValidUTF8(text[:maxTextLength], "")
	}
	number, known := t.numbers[text]
	if known {
		return number
	}
	number = uint64(len(t.numbers) + 1)
	t.numbers[strings.Clone(text)] = number
	t.length += len(text)
	if len(t.pending) == 0 {
		t.pending = binary.AppendUvarint(t.pending, number)
	}
	t.pending = binary.AppendUvarint(t.pending, uint64(len(text)))
	t.pending = append(t.pending, text...)
	return number
}

// full reports whether another record's texts might not fit the table.
func (t *textIndex) full() bool {
	return len(t.numbers)+textsPerRecord > maxTexts || t.length+textsPerRecord*maxTextLength > maxTextsLength
}

func (t *textIndex) reset() {
	clear(t.numbers)
	t.length = 0
}

// textList holds the texts of a file being read.
type textList struct {
	texts  []string
	length int
}

func (t *textList) text(number uint64) string {
	if number == 0 {
		return ""
	}
	return t.texts[number-1]
}

// define adds the texts of a frame.
func (t *textList) define(payload []byte) error {
	first, n := binary.Uvarint(payload)
	if first == 1 {
		*t = textList{}
	}
	if n <= 0 || first != uint64(len(t.texts)+1) {
		return errDamaged
	}
	for payload = payload[n:]; len(payload) > 0; {
		length, n := binary.Uvarint(payload)
		if n <= 0 || length > uint64(min(len(payload)-n, maxTextLength)) {
			return errDamaged
		}
		end := n + int(length)
		t.texts = append(t.texts, string(payload[n:end]))
		t.length += int(length)
		if len(t.texts) > maxTexts || t.length > maxTextsLength {
			return errDamaged
		}
		payload = payload[end:]
	}
	return nil
}

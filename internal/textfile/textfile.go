// Package textfile decodes text as editors, shells and spreadsheets save it.
// It is the one place that knows about byte-order marks, encodings, line ends
// and the ways to spell a number.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
	"golang.org/x/text/transform"
)

// MaxSize is the most that is read into memory.
const MaxSize = 256 << 20

const byteOrderMark = "\ufeff"

// Read returns the text of a file, decoded as by NewReader.
func Read(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return ReadAll(path, NewReader(file))
}

// ReadAll is io.ReadAll, up to MaxSize. The name is for the error.
func ReadAll(name string, r io.Reader) ([]byte, error) {
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(data) > MaxSize {
		return nil, fmt.Errorf("%s is larger than the limit of %d MiB for this kind of file", name, MaxSize>>20)
	}
	return data, err
}

// Decode is NewReader for bytes in memory.
func Decode(raw []byte) []byte {
	text, _ := io.ReadAll(NewReader(bytes.NewReader(raw))) // the decoders replace what they cannot read
	return text
}

// FirstNotUTF8 returns the number of the first line that is not UTF-8, or 0.
func FirstNotUTF8(text []byte) int {
	number := 0
	for line := range bytes.Lines(text) {
		if number++; !utf8.Valid(line) {
			return number
		}
	}
	return 0
}

// NewReader returns the text of r without a byte-order mark and with every
// line ending in a bare line feed. UTF-16 and UTF-32 become UTF-8. Other bytes
// pass unchanged, since a file does not say which code page it is in.
func NewReader(r io.Reader) io.Reader {
	source := bufio.NewReaderSize(&stickyReader{source: r}, 64<<10)
	head, _ := source.Peek(64) // an error comes back with a later read
	if wide := wideEncoding(head); wide != nil {
		source = bufio.NewReader(transform.NewReader(source, wide.NewDecoder()))
	}
	// Tools that add a mark do not look for one that is there already.
	for {
		if mark, _ := source.Peek(len(byteOrderMark)); string(mark) != byteOrderMark {
			return transform.NewReader(source, lineFeeds{})
		}
		_, _ = source.Discard(len(byteOrderMark))
	}
}

// stickyReader repeats an error, which a peek would otherwise swallow.
type stickyReader struct {
	source io.Reader
	err    error
}

func (r *stickyReader) Read(p []byte) (n int, err error) {
	if r.err == nil {
		n, r.err = r.source.Read(p)
	}
	return n, r.err
}

// wideEncoding returns nil for text of single bytes. Without a mark, UTF-16
// shows in the zero half of each ASCII character.
func wideEncoding(head []byte) encoding.Encoding {
	var zeros [2]int
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	most := len(head) / 4
	switch {
	case bytes.HasPrefix(head, []byte("\xff\xfe\x00\x00")):
		return utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(head, []byte("\x00\x00\xfe\xff")):
		return utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case bytes.HasPrefix(head, []byte("\xff\xfe")), zeros[1] > most && zeros[0] <= most/4:
		return unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case bytes.HasPrefix(head, []byte("\xfe\xff")), zeros[0] > most && zeros[1] <= most/4:
		return unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	}
	return nil
}

// lineFeeds turns CR, CR LF and the CR CR LF of a double conversion into LF.
type lineFeeds struct{ transform.NopResetter }

func (lineFeeds) Transform(dst, src []byte, atEOF bool) (written, read int, err error) {
	for read < len(src) {
		rest := src[read:]
		if written == len(dst) {
			return written, read, transform.ErrShortDst
		}
		if plain, _, _ := bytes.Cut(rest, []byte{'\r'}); len(plain) > 0 {
			n := copy(dst[written:], plain)
			written, read = written+n, read+n
			continue
		}
		switch {
		case bytes.HasPrefix(rest, []byte("\r\n")):
			read += 2
		case bytes.HasPrefix(rest, []byte("\r\r\n")):
			read += 3
		case len(rest) < 3 && !atEOF:
			return written, read, transform.ErrShortSrc
		default:
			read++
		}
		dst[written] = '\n'
		written++
	}
	return written, read, nil
}

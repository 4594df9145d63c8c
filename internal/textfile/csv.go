package textfile

import (
	"bufio"
	"encoding/csv"
	"errors"
	"io"
	"regexp"
	"strings"
)

// maxColumns is as many as a spreadsheet has. Each costs the CSV reader some
// 60 bytes, so a limit on a row's bytes alone does not bound its memory.
const maxColumns = 16_384

// ErrTooManyColumns is returned for a row of more than maxColumns values.
var ErrTooManyColumns = errors.New("a row has more than the limit of 16,384 columns: check that this is the right file, " +
	"and that it has kept its line ends")

// NewCSVReader reads rows of any width up to a limit, and drops the spaces
// before a value. It takes nothing from a *bufio.Reader beyond the latest row.
func NewCSVReader(r io.Reader, separator rune) *csv.Reader {
	reader := csv.NewReader(&columnLimit{source: bufio.NewReader(r), separator: byte(separator)})
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'
	return reader
}

// IsComment reports whether a row's first value starts a comment, and is not a
// spreadsheet's error such as #N/A.
func IsComment(first string) bool {
	return strings.HasPrefix(first, "#") && !spreadsheetError.MatchString(first)
}

var spreadsheetError = regexp.MustCompile(`^#(?:[A-Z/0]+[!?]|N/?[AV]|#{4,})$`)

// columnLimit passes text on a line at a time, and counts the separators of
// each row that stand outside quotes.
type columnLimit struct {
	source    *bufio.Reader
	separator byte
	count     int
	place     placeInValue
}

type placeInValue uint8

const (
	beforeValue placeInValue = iota
	inBareValue
	inQuotes
	afterQuote // which ends the value, unless more than a separator follows
)

func (c *columnLimit) Read(p []byte) (int, error) {
	if c.count >= maxColumns {
		return 0, ErrTooManyColumns
	}
	if _, err := c.source.Peek(1); err != nil {
		return 0, err
	}
	chunk, _ := c.source.Peek(min(len(p), c.source.Buffered()))
	for i, b := range chunk {
		if c.step(b); b == '\n' || c.count == maxColumns {
			chunk = chunk[:i+1]
			break
		}
	}
	return c.source.Read(p[:len(chunk)])
}

func (c *columnLimit) step(b byte) {
	switch {
	case c.place == inQuotes:
		if b == '"' {
			c.place = afterQuote
		}
	case b == c.separator:
		c.place, c.count = beforeValue, c.count+1
	case b == '\n':
		c.place, c.count = beforeValue, 0
	case c.place == inBareValue:
	case c.place == afterQuote, b == '"':
		c.place = inQuotes
	case b != ' ' || c.separator == '\t':
		c.place = inBareValue
	}
}

package request

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/textfile"
)

// parseTable reads CSV as spreadsheets save it: column names, then rows.
func parseTable(text []byte) ([][]string, error) {
	decoded, plausible := textfile.FromWindows1252(string(text))
	if !plausible {
		return nil, fmt.Errorf("line %d is neither UTF-8 nor Windows-1252: save the file as CSV UTF-8", textfile.FirstNotUTF8(text))
	}
	separator, text := separatorOf([]byte(decoded))
	reader, cursor := textfile.NewCSVReader(bytes.NewReader(text), separator), lineCursor{rest: text, line: 1}

	var table [][]string
	for {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if errors.Is(err, textfile.ErrTooManyColumns) {
			return nil, err
		}
		if err != nil {
			return nil, fmt.Errorf("%w: put the whole value in quotes, and double any quote inside it", err)
		}
		if isBlank(row) {
			continue
		}
		for i := range row {
			if row[i] != "" && cursor.byteAt(reader.FieldPos(i)) != '"' {
				row[i] = strings.Trim(row[i], " ")
			}
		}
		if table != nil && (len(row) < len(table[0]) || !isBlank(row[len(table[0]):])) {
			line, _ := reader.FieldPos(0)
			return nil, fmt.Errorf("line %d has %d values, but the first row names %d columns: start with the column "+
				"names, and quote any value that holds %q",
				line, len(row), len(table[0]), separator)
		}
		if table == nil {
			if row, err = columnNames(row); err != nil {
				return nil, err
			}
		}
		table = append(table, row)
	}
	if len(table) < 2 {
		return nil, errors.New("want a row of column names, and at least one row of values")
	}
	return table, nil
}

// lineCursor finds places in a text, each no earlier than the last.
type lineCursor struct {
	rest []byte
	line int // that rest starts with
}

func (c *lineCursor) byteAt(line, column int) byte {
	for ; c.line < line; c.line++ {
		_, c.rest, _ = bytes.Cut(c.rest, []byte("\n"))
	}
	return c.rest[column-1]
}

func isBlank(cells []string) bool {
	return !slices.ContainsFunc(cells, func(cell string) bool { return strings.TrimSpace(cell) != "" })
}

func columnNames(row []string) ([]string, error) {
	for i := range row {
		row[i] = strings.TrimSpace(row[i])
		if first := slices.Index(row[:i], row[i]); first >= 0 && row[i] != "" {
			return nil, fmt.Errorf("columns %d and %d have the same name: rename one", first+1, i+1)
		}
	}
	for row[len(row)-1] == "" {
		row = row[:len(row)-1]
	}
	return row, nil
}

// separatorOf obeys Excel's "sep=" line, which it blanks so that lines keep
// their numbers. Otherwise it takes the commonest separator of the first row.
func separatorOf(text []byte) (separator rune, rest []byte) {
	line, _, _ := bytes.Cut(bytes.TrimLeft(text, "\n"), []byte("\n"))
	if named, ok := bytes.CutPrefix(bytes.Trim(line, `"`), []byte("sep=")); ok && len(named) == 1 {
		return rune(named[0]), bytes.Replace(text, line, nil, 1)
	}
	counts, quoted := map[rune]int{}, false
	for _, r := range string(line) {
		if quoted = quoted != (r == '"'); !quoted {
			counts[r]++
		}
	}
	separator = ','
	for _, r := range ";\t|" {
		if counts[r] > counts[separator] {
			separator = r
		}
	}
	return separator, text
}

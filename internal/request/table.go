package request

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/textfile"
)

// parseTable reads CSV as spreadsheets save it: column names, then rows.
func parseTable(text []byte) ([][]string, error) {
	separator, text := separatorOf(text)
	if line := textfile.FirstNotUTF8(text); line > 0 {
		return nil, fmt.Errorf("line %d is not UTF-8: save the file as CSV UTF-8", line)
	}
	lines := slices.Collect(bytes.Lines(text))
	reader := csv.NewReader(bytes.NewReader(text))
	reader.Comma, reader.FieldsPerRecord, reader.TrimLeadingSpace = separator, -1, separator != '\t'

	var table [][]string
	for {
		row, err := reader.Read()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, fmt.Errorf("%w: put the whole value in quotes, and double any quote inside it", err)
		}
		if isBlank(row) {
			continue
		}
		for i := range row {
			if line, column := reader.FieldPos(i); row[i] != "" && lines[line-1][column-1] != '"' {
				row[i] = strings.Trim(row[i], " ")
			}
		}
		if table != nil && (len(row) < len(table[0]) || !isBlank(row[len(table[0]):])) {
			line, _ := reader.FieldPos(0)
			return nil, fmt.Errorf("line %d has %d values, but the first row names %d columns: start with the column names, and quote any value that holds %q",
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

package ingest

import (
	"cmp"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/textfile"
)

// maxTitleLines is how far down a header is looked for.
const maxTitleLines = 50

// csvTable reads separated values.
type csvTable struct {
	*mapping
	file      textSource
	reader    *csv.Reader
	skipped   int // lines before the first that reader sees
	width     int // fields that a row needs
	widest    int // fields that it may have, other than empty ones
	narrowest int // fields of the shortest row so far
}

// csvHeader is a guess at how a file begins.
type csvHeader struct {
	separator rune
	names     []string
	isData    bool // the names are not in the file
}

// openCSV finds the header, and with it the separator: the first line that,
// split in some way, has columns that can be mapped.
func openCSV(file textSource, head []byte, options Options) (table, error) {
	if err := suggestLogFormat(head); err != nil {
		return nil, err
	}
	var likeliest, isSummary error
	widest, offset, number := 1, 0, 0
	for line := range strings.Lines(string(head)) {
		headers, err := guessHeaders(line, options)
		if err != nil {
			return nil, &lineError{number + 1, err}
		}
		for _, header := range headers {
			m, err := mapColumns(header.names, options)
			if err == nil {
				if err := refuseSummary(header.names); err != nil && m.marks == nil {
					return nil, err
				}
				if !header.isData {
					offset, number = offset+len(line), number+1
				}
				_, _ = file.Discard(offset) // which was peeked
				return newCSVTable(file, header, m, number), nil
			}
			isSummary = cmp.Or(isSummary, refuseSummary(header.names)) // unless it is a title above the requests
			if len(header.names) > widest {
				widest, likeliest = len(header.names), &lineError{number + 1, err}
			}
		}
		if offset, number = offset+len(line), number+1; number == maxTitleLines {
			break
		}
	}
	return nil, cmp.Or(isSummary, likeliest, errors.New("neither a run file nor results in a known format: loadfit "+
		"reads vegeta, k6, JMeter, hey, oha, Traefik, "+
		"Cloud Logging, any CSV or JSON with a time and a latency, and access logs with --log-format"))
}

// guessHeaders splits a line at each separator, and puts the split with the
// most fields first.
func guessHeaders(line string, options Options) ([]csvHeader, error) {
	var headers []csvHeader
	for _, separator := range ",;\t|" {
		fields, err := newCSVReader(strings.NewReader(line), separator).Read()
		if errors.Is(err, textfile.ErrTooManyColumns) {
			return nil, err
		}
		if err != nil || len(fields) < 2 {
			continue
		}
		header := csvHeader{separator: separator, names: fields}
		for i := range fields {
			fields[i] = trimField(fields[i])
		}
		if isVegetaRow(fields) {
			return []csvHeader{{separator, vegetaColumns, true}}, nil
		}
		if column, err := strconv.Atoi(cmp.Or(options.Columns[endRole], options.Columns[latencyRole])); err == nil &&
			column >= 1 && column <= len(fields) {
			if _, isNumber := leadingNumber(fields[column-1]); isNumber {
				header.names, header.isData = make([]string, len(fields)), true
			}
		}
		headers = append(headers, header)
	}
	slices.SortStableFunc(headers, func(a, b csvHeader) int { return len(b.names) - len(a.names) })
	return headers, nil
}

func newCSVReader(r io.Reader, separator rune) *csv.Reader {
	reader := textfile.NewCSVReader(r, separator)
	reader.LazyQuotes, reader.ReuseRecord = true, true
	return reader
}

func newCSVTable(file textSource, header csvHeader, m *mapping, skipped int) *csvTable {
	t := &csvTable{mapping: m, file: file, reader: newCSVReader(file.Reader, header.separator), skipped: skipped,
		widest: len(header.names), narrowest: len(header.names)}
	t.width = max(m.index[timeRole], m.spanColumn(), m.index[statusRole], m.index[successRole]) + 1
	return t
}

func (t *csvTable) columnMap() *mapping { return t.mapping }

// pointIsDecimal is false where semicolons separate, as they do in the
// countries that write 1.234 for a thousand and more.
func (t *csvTable) pointIsDecimal() bool { return t.reader.Comma != ';' }

func (t *csvTable) next(r *row) error {
	for {
		t.file.limit.nextRow()
		fields, err := t.reader.Read()
		if len(fields) > 0 {
			line, _ := t.reader.FieldPos(0)
			r.line = t.skipped + line
		} else {
			r.line++
		}
		if err != nil {
			return err
		}
		used := len(fields)
		for used > 0 && trimField(fields[used-1]) == "" {
			used--
		}
		if used == 0 || textfile.IsComment(fields[0]) {
			continue
		}
		if t.isHeader(fields) {
			if err := t.checkHeader(fields); err != nil {
				return err
			}
			continue
		}
		r.unterminated = t.file.cutHere()
		switch {
		case r.unterminated && len(fields) < t.narrowest:
			return io.ErrUnexpectedEOF
		case len(fields) < t.width:
			return fmt.Errorf("the row has %d of the %d columns: fix or remove it", len(fields), t.widest)
		case used > t.widest:
			return fmt.Errorf("the row has %d columns and not %d: put quotes around a value that has %q in it", used,
				t.widest, t.reader.Comma)
		case t.swallowsRows(fields):
			return errors.New("a quote opens here and does not close on the same row: fix or remove the row")
		}
		t.narrowest = min(t.narrowest, len(fields))
		for role, column := range t.index {
			if r.fields[role] = ""; column >= 0 && column < len(fields) {
				r.fields[role] = trimField(fields[column])
			}
		}
		return nil
	}
}

// isHeader spots the header of a second file that was appended to the first.
func (t *csvTable) isHeader(fields []string) bool {
	column := t.spanColumn()
	return column < len(fields) && t.names[column] != "" && trimField(fields[column]) == t.names[column]
}

// checkHeader refuses an appended file whose columns are in other places.
func (t *csvTable) checkHeader(fields []string) error {
	for _, column := range t.index {
		if column >= 0 && (column >= len(fields) || key(fields[column]) != key(t.names[column])) && !t.file.cutHere() {
			return errors.New("a second header starts here, with other columns than the first: split the file, and give " +
				"each part as an argument of its own")
		}
	}
	return nil
}

// swallowsRows spots a stray quote, which would hide the rows after it inside
// one field.
func (t *csvTable) swallowsRows(fields []string) bool {
	for _, field := range fields {
		if _, rest, found := strings.Cut(field, "\n"); found {
			line, _, _ := strings.Cut(rest, "\n")
			if strings.Count(line, string(t.reader.Comma)) >= t.widest-1 {
				return true
			}
		}
	}
	return false
}

// trimField drops padding, and what spreadsheets put around a value to keep it
// as text.
func trimField(field string) string {
	if field == "" || isPlain(field[0]) && isPlain(field[len(field)-1]) {
		return field
	}
	field = strings.Trim(field, " \t\u00a0\u200b\ufeff\x1a")
	if quoted, is := strings.CutPrefix(field, `="`); is {
		return strings.TrimSuffix(quoted, `"`)
	}
	return strings.Trim(field, "'")
}

func isPlain(b byte) bool { return b > '\'' && b < 0x7f && b != '=' }

package calculator

import (
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/textfile"
)

const mostPoints = 10_000

// headingWords matches any of the words, alone or in a name such as "latency_ms".
func headingWords(words string) *regexp.Regexp {
	return regexp.MustCompile(`(?i)(?:^|\PL)(?:` + words + `)(?:$|\PL)`)
}

var (
	concurrencyHeading = headingWords(`concurrency|load|n|vus?|(?:user|worker|thread|client|pod|replica|node|instance|server|core|connection)s?|cpus|process(?:es|ors)`)
	throughputHeading  = headingWords(`throughput|tput|rate|[rtq]p[sm]|x|\pL+ ?(?:/|[ _]per[ _]) ?(?:s|sec|second|min|minute)`)
	// otherHeading names a figure that is neither, even beside one of their words, as in "error rate".
	otherHeading = headingWords(`latency|time|duration|delay|rt|p\d\d|[mµu]s|errors?|fail(?:ed|ures?)|cpu|memory|%|` +
		`(?:per[ _]|\pL+ ?/ ?)(?:user|worker|thread|client|pod|replica|node|core)`)
	camelCase      = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
	startsAsNumber = regexp.MustCompile(`^[-+]?[.,]?\d`)
)

// scalingHeading is a line that may name the columns. A column is -1 if it does not.
type scalingHeading struct {
	line                           int
	cells                          []string
	concurrency, throughput, other int
}

func readHeading(line int, cells []string) scalingHeading {
	h := scalingHeading{line, cells, -1, -1, -1}
	both := -1 // such as "load (req/s)"
	for i, cell := range slices.Backward(cells) {
		cell = camelCase.ReplaceAllString(cell, "$1 $2")
		switch concurrency, throughput := concurrencyHeading.MatchString(cell), throughputHeading.MatchString(cell); {
		case otherHeading.MatchString(cell):
			h.other = i
		case concurrency && throughput:
			both = i
		case concurrency:
			h.concurrency = i
		case throughput:
			h.throughput = i
		}
	}
	if h.throughput < 0 {
		h.throughput = both
	} else if h.concurrency < 0 {
		h.concurrency = both
	}
	return h
}

func (h scalingHeading) namesBoth() bool { return min(h.concurrency, h.throughput) >= 0 }

// columns returns where a row has its concurrency and its throughput. Of only
// two columns, one name is enough.
func (h scalingHeading) columns(line int, row []string) ([2]int, error) {
	split := len(row) > len(h.cells) && startsAsNumber.MatchString(row[len(h.cells)]) // at a comma within a number
	switch {
	case h.namesBoth() && len(row) > max(h.concurrency, h.throughput) && !split:
		return [2]int{h.concurrency, h.throughput}, nil
	case h.namesBoth():
		return [2]int{}, fmt.Errorf("line %d: expected %d columns, as in the heading, and found %d: fill in every "+
			"value, and put quotes around one that has a comma", line, len(h.cells), len(row))
	case len(row) != 2:
		return [2]int{}, fmt.Errorf("line %d: expected two columns, or a heading that names them concurrency and throughput", line)
	case len(h.cells) == 2 && h.other >= 0:
		return [2]int{}, fmt.Errorf("line %d: the column %q is neither a concurrency nor a total throughput: give the "+
			"requests a second at each concurrency "+
			"(without think time, that is the concurrency divided by the mean latency in seconds)", h.line, h.cells[h.other])
	case len(h.cells) == 2 && (h.throughput == 0 || h.concurrency == 1):
		return [2]int{1, 0}, nil
	}
	return [2]int{0, 1}, nil
}

// scalingRow holds a concurrency and a throughput as they were written.
type scalingRow struct {
	line  int
	cells [2]string
}

// parseScaling reads two columns: those that a heading names, or the only two.
func parseScaling(text string) (concurrency, throughput []float64, err error) {
	rows, err := scalingRows(text)
	if err != nil {
		return nil, nil, err
	}
	mark := decimalMark(rows)
	for _, row := range rows {
		var pair [2]float64
		for i, cell := range row.cells {
			if pair[i], err = readNumber(cell, mark); err != nil {
				return nil, nil, fmt.Errorf("line %d: cannot read %q: write numbers with a decimal point and no "+
					"separator for thousands", row.line, cell)
			}
		}
		switch {
		case !(pair[0] >= 1 && pair[0] <= mostServers) || pair[0] != math.Trunc(pair[0]):
			return nil, nil, fmt.Errorf("line %d: the concurrency must be a whole number from 1 to 1,000,000, not %q",
				row.line, row.cells[0])
		case !(pair[1] >= 1e-12 && pair[1] <= 1e15):
			return nil, nil, fmt.Errorf("line %d: the throughput must be from 1e-12 to 1e15, not %q", row.line, row.cells[1])
		}
		concurrency, throughput = append(concurrency, pair[0]), append(throughput, pair[1])
	}
	return concurrency, throughput, nil
}

func scalingRows(text string) ([]scalingRow, error) {
	reader := textfile.NewCSVReader(strings.NewReader(text), separatorOf(text))
	reader.LazyQuotes = true
	var rows []scalingRow
	heading := readHeading(0, nil)
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return rows, nil
		} else if err != nil {
			return nil, err
		}
		line, _ := reader.FieldPos(0)
		if cells = trim(cells); len(cells) == 0 || textfile.IsComment(cells[0]) {
			continue
		}
		if rows == nil && !slices.ContainsFunc(cells, startsAsNumber.MatchString) {
			if next := readHeading(line, cells); next.namesBoth() || !heading.namesBoth() && len(cells) > 1 {
				heading = next
			}
			continue
		}
		columns, err := heading.columns(line, cells)
		if err != nil {
			return nil, err
		}
		if len(rows) == mostPoints {
			return nil, fmt.Errorf("line %d: more than 10,000 measurements; average those at the same concurrency", line)
		}
		rows = append(rows, scalingRow{line, [2]string{cells[columns[0]], cells[columns[1]]}})
	}
}

// decimalMark returns that of the first number that has only one reading, or 0.
func decimalMark(rows []scalingRow) byte {
	for _, row := range rows {
		for _, cell := range row.cells {
			if mark := textfile.DecimalMark(cell); mark != 0 {
				return mark
			}
		}
	}
	return 0
}

// readNumber refuses 1,250 in a file that does not show its decimal mark.
func readNumber(cell string, mark byte) (float64, error) {
	if mark == 0 && !strings.Contains(cell, ",") {
		mark = '.'
	}
	if mark != 0 {
		if number, ok := textfile.SplitNumber(cell, mark); ok {
			return strconv.ParseFloat(number.String(), 64)
		}
	}
	return 0, strconv.ErrSyntax
}

// separatorOf goes by the last line of figures, since a title may hold anything.
func separatorOf(text string) rune {
	separator := ','
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "#") || !strings.ContainsAny(line, "0123456789") {
			continue
		}
		for _, r := range ";\t|," {
			if strings.ContainsRune(line, r) {
				separator = r
				break
			}
		}
	}
	return separator
}

func trim(cells []string) []string {
	for i, cell := range cells {
		cells[i] = strings.Trim(strings.TrimSpace(cell), `"`)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"
)

// sampleRows is how many rows are read ahead to learn how a file spells its
// numbers and dates.
const sampleRows = 1000

// row holds the text of each role.
type row struct {
	line         int
	fields       [roleCount]string
	unterminated bool // the file ends here, without a line end
	isSubResult  bool // the format nests it in another request
}

// failed judges a row before it is parsed, to count it or to decide its kind.
func (r *row) failed() bool {
	if succeeded, isFlag := parseFlag(r.fields[successRole]); isFlag {
		return !succeeded
	}
	status, _ := httpStatus(r.fields[statusRole])
	return status >= 400 || r.fields[statusRole] == "0" || !isMissing(r.fields[errorRole])
}

// table is a text file as a series of rows.
type table interface {
	columnMap() *mapping
	// pointIsDecimal reports whether 1.234 is below 2 unless shown otherwise.
	pointIsDecimal() bool
	// next sets at least the row's line. It returns io.EOF at the end, and
	// io.ErrUnexpectedEOF if the file is cut short.
	next(*row) error
}

// tableReader turns rows into entries.
type tableReader struct {
	*mapping
	source    table
	run       *importedRun
	kindOf    func(*row) lineKind
	clock     clock
	latencies numberStyle

	reportsStatus         bool // so a row without one got no response
	untimed, firstUntimed int  // rows without a latency
}

func readTable(source table, run *importedRun) error {
	t := &tableReader{mapping: source.columnMap(), source: source, run: run, kindOf: func(*row) lineKind { return served }}
	run.layout = t.layout
	if t.filter != nil {
		t.kindOf = t.filter(t)
	}
	err := t.readRows()
	if !t.reportsStatus && !t.has(successRole) && !t.has(errorRole) {
		run.layout.caveats.OmitsFailures = true
		run.warn("omits-failures", "The file gives no statuses, so every request counts as a success. If a column holds "+
			"them, name it with --column status=NAME.")
	}
	if t.untimed > 0 {
		run.layout.caveats.OmitsFailures = true
		run.warn("omits-failures", fmt.Sprintf("Requests without a latency were left out: %d, the first on line %d. If "+
			"they failed or timed out, errors are undercounted and the slowest requests are missing.",
			t.untimed, t.firstUntimed))
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}

func (t *tableReader) readRows() error {
	var sample []row
	var r row
	var end error
	for size := 0; len(sample) < sampleRows && size < maxRow; {
		if end = t.nextRow(&r); end != nil {
			break
		}
		for i, field := range r.fields {
			r.fields[i], size = strings.Clone(field), size+len(field) // frees the rest of a long line
		}
		sample = append(sample, r)
	}
	t.learn(sample)
	for i := range sample {
		if err := t.add(&sample[i]); err != nil {
			return err
		}
	}
	for end == nil {
		if end = t.nextRow(&r); end == nil {
			end = t.add(&r)
		}
	}
	return end
}

func (t *tableReader) nextRow(r *row) error {
	for {
		switch err := t.source.next(r); {
		case errors.Is(err, io.EOF):
			return err
		case errors.Is(err, io.ErrUnexpectedEOF):
			return fmt.Errorf("%w at line %d", errCut, r.line)
		case err != nil:
			return &lineError{r.line, err}
		case r.fields != [roleCount]string{}:
			return nil
		}
	}
}

func (t *tableReader) learn(sample []row) {
	options := t.run.options
	var times, latencies []string
	for _, r := range sample {
		t.reportsStatus = t.reportsStatus || t.omitsZeroStatus || r.fields[statusRole] != ""
		times, latencies = append(times, r.fields[timeRole]), append(latencies, cmp.Or(r.fields[latencyRole], r.fields[endRole]))
	}
	mark := options.DecimalMark
	if mark == 0 {
		mark = findDecimalMark(slices.Concat(latencies, times))
	}
	style := numberStyle{mark: mark, pointByDefault: t.source.pointIsDecimal()}
	t.clock = newClock(times, style, t.timeUnit, options.DateOrder)
	t.latencies = style
	t.latencies.whole = t.wholeLatency
}

func (t *tableReader) add(r *row) error {
	kind := t.kindOf(r)
	if kind == otherData {
		return nil
	}
	failed := r.failed()
	if !t.run.admit(kind, failed) {
		return nil
	}
	if !failed {
		t.noteSuccess(r)
	}
	if isMissing(r.fields[latencyRole]) && isMissing(r.fields[endRole]) && !r.unterminated {
		if t.untimed++; t.untimed == 1 {
			t.firstUntimed = r.line
		}
		return nil
	}
	e := entry{
		method: r.fields[methodRole], endpoint: r.fields[endpointRole], pod: r.fields[podRole],
		stage: r.fields[stageRole], thread: r.fields[threadRole], opensAttack: r.fields[sequenceRole] == "0",
		bytesIn: byteCount(r.fields[bytesInRole]), bytesOut: byteCount(r.fields[bytesOutRole]),
		standsIn: kind >= firstStandIn,
	}
	var err error
	if e.time, e.latency, err = t.timing(r); err == nil {
		err = t.readResult(r, &e)
	}
	if err == nil {
		err = t.run.add(&e)
	}
	if err != nil && r.unterminated && (t.run.count > 0 || t.run.standIns != nil) {
		return fmt.Errorf("%w at line %d", errCut, r.line)
	}
	if err != nil {
		return &lineError{r.line, err}
	}
	return nil
}

func (t *tableReader) timing(r *row) (at time.Time, latency time.Duration, err error) {
	if at, err = t.clock.parse(r.fields[timeRole]); err != nil {
		return at, 0, err
	}
	if t.has(endRole) {
		end, err := t.clock.parse(r.fields[endRole])
		return at, end.Sub(at), err
	}
	latency, err = parseLatency(r.fields[latencyRole], t.latencies, t.latencyUnit)
	return at, latency, err
}

// readResult reads the columns that say how a request ended.
func (t *tableReader) readResult(r *row, e *entry) error {
	if text := r.fields[errorRole]; !isMissing(text) {
		if failed, isFlag := parseFlag(text); !isFlag {
			e.failure = text
		} else if failed {
			e.verdict = failure
		}
	}
	status, isHTTP := httpStatus(r.fields[statusRole])
	switch text := r.fields[statusRole]; {
	case isHTTP:
		e.status = status
	case isMissing(text), strings.Trim(text, "0.") == "", text == "-1":
		if !t.reportsStatus && e.failure == "" && e.verdict == unstated {
			e.verdict = success
		}
	case text[0] >= '0' && text[0] <= '9':
		return fmt.Errorf("%s is not an HTTP status: name the right column with --column status=NAME", quote(text))
	default: // a word, such as "ok" or "timeout"
		if succeeded, _ := parseFlag(text); succeeded {
			e.verdict = success
		} else if e.failure == "" {
			e.failure = text
		}
	}
	if text := r.fields[successRole]; !isMissing(text) {
		succeeded, isFlag := parseFlag(text)
		if !isFlag {
			return fmt.Errorf("%s is neither true nor false: name the right column with --column success=NAME", quote(text))
		}
		if e.verdict = failure; succeeded {
			e.verdict = success
		}
	}
	return nil
}

// httpStatus reads "200", and also "200 OK" and "200.0".
func httpStatus(text string) (int, bool) {
	if len(text) < 3 || len(text) > 3 && !strings.ContainsRune(" .,", rune(text[3])) {
		return 0, false
	}
	status, err := strconv.Atoi(text[:3])
	return status, err == nil && status >= 100
}

// parseFlag also knows the words that spreadsheets translate true and false to.
func parseFlag(text string) (value, ok bool) {
	if text == "" {
		return false, false
	}
	switch strings.ToLower(text) {
	case "true", "t", "1", "1.0", "yes", "y", "ok", "success", "pass", "passed", "wahr", "vrai", "verdadero",
		"verdadeiro", "vero", "waar":
		return true, true
	case "false", "f", "0", "0.0", "no", "n", "ko", "failure", "fail", "falsch", "faux", "falso", "onwaar":
		return false, true
	}
	return false, false
}

func isMissing(text string) bool {
	if text == "" || text[0] >= '0' && text[0] <= '9' {
		return text == ""
	}
	switch strings.ToLower(text) {
	case "-", "na", "n/a", "#n/a", "nan", "null", "none", "nil", "<nil>":
		return true
	}
	return false
}

// byteCount reads a size, which decides nothing and so is 0 if unreadable.
func byteCount(text string) int64 {
	if text == "" {
		return 0
	}
	count, _ := numberStyle{whole: true}.scale(text, 1)
	return count
}

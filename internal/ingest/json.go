package ingest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/mailru/easyjson/jlexer"
)

const (
	maxJSONDepth   = 4
	maxJSONColumns = 1000
)

// jsonTable reads JSON objects as rows, whether they stand a line each, spread
// over lines or in an array. A nested value's column is its path, with dots.
type jsonTable struct {
	*mapping
	run      *importedRun
	objects  objectScanner
	surveyed []jsonObject // read to learn the columns, and not yet returned
	scanErr  error        // which ended the survey

	roles   map[string][]role
	parents map[string]bool // the objects that hold a mapped column
	walker  jsonWalker
}

type jsonObject struct {
	line int
	text []byte
}

func openJSON(file textSource, run *importedRun) (table, error) {
	t := &jsonTable{run: run, objects: objectScanner{file: file, line: 1}, roles: map[string][]role{}, parents: map[string]bool{}}
	names, err := t.survey()
	if err != nil {
		return nil, err
	}
	if t.mapping, err = mapColumns(names, run.options); err != nil {
		return nil, cmp.Or(refuseJSON(names), refuseSummary(names), err)
	}
	t.hasMessages = true
	for r := range roleCount {
		var path string
		switch {
		case t.has(r):
			path = names[t.index[r]]
		case len(t.columns[r]) > 0 && r != latencyRole && r != endRole: // such as an error, which may first appear far down
			path = t.columns[r][0]
		default:
			continue
		}
		t.roles[path] = append(t.roles[path], r)
		for i := range path {
			if path[i] == '.' {
				t.parents[path[:i]] = true
			}
		}
	}
	return t, nil
}

// survey returns the columns of the first objects.
func (t *jsonTable) survey() (names []string, err error) {
	seen := map[string]bool{}
	for size := 0; len(t.surveyed) < sampleRows && size < maxRow && t.scanErr == nil; {
		var object jsonObject
		if object, t.scanErr = t.objects.next(); t.scanErr != nil {
			t.objects.line = object.line
			break
		}
		object.text = bytes.Clone(object.text)
		t.surveyed, size = append(t.surveyed, object), size+len(object.text)
		err := t.walker.walk(object.text, func([]byte) bool { return true }, func(path, _ []byte) {
			if !seen[string(path)] && len(names) < maxJSONColumns {
				seen[string(path)], names = true, append(names, string(path))
			}
		})
		if err != nil {
			return nil, &lineError{object.line, err}
		}
	}
	switch {
	case len(t.surveyed) > 0:
		return names, nil
	case errors.Is(t.scanErr, io.EOF):
		return nil, errNoRequests
	case errors.Is(t.scanErr, io.ErrUnexpectedEOF):
		return nil, errors.New("the file is cut short before its first request")
	}
	return nil, &lineError{t.objects.line, t.scanErr}
}

// refuseJSON explains the JSON files that people try and that hold no requests.
func refuseJSON(names []string) error {
	has := func(prefix string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return strings.HasPrefix(name, prefix) })
	}
	switch {
	case has("total.sent") && has("schema"):
		return errors.New("this is a report: give the run file that it was made from")
	case has("metrics.http_req_duration"), has("latencies.95th"), has("latencyPercentiles."):
		return errors.New("this is a summary, and loadfit needs a row for each request: use k6 run --out json=FILE, oha " +
			"--output-format csv, or the output of vegeta attack")
	case has("url") && has("method") && !has("status") && !has("time"):
		return errors.New("this is a list of targets, and not results: send it with loadfit run --targets")
	}
	return nil
}

func (t *jsonTable) columnMap() *mapping  { return t.mapping }
func (t *jsonTable) pointIsDecimal() bool { return true }

func (t *jsonTable) next(r *row) error {
	object, err := jsonObject{line: t.objects.line}, t.scanErr
	if len(t.surveyed) > 0 {
		object, t.surveyed, err = t.surveyed[0], t.surveyed[1:], nil
	} else if err == nil {
		object, err = t.objects.next()
	}
	if *r = (row{line: object.line}); err != nil {
		if s := &t.objects; s.plain > 0 {
			t.run.warn("lines-skipped", fmt.Sprintf("Lines that are not JSON were left out: %d, the first being line "+
				"%d. If they are requests, the figures are incomplete.", s.plain, s.firstPlain))
		}
		return err
	}
	return t.walker.walk(object.text, func(path []byte) bool { return t.parents[string(path)] }, func(path, raw []byte) {
		for _, role := range t.roles[string(path)] {
			r.fields[role] = scalarText(raw)
		}
	})
}

func scalarText(raw []byte) string {
	if raw[0] != '"' {
		return string(raw)
	}
	lexer := jlexer.Lexer{Data: raw}
	return strings.TrimSpace(lexer.String())
}

// jsonWalker visits the scalars of an object.
type jsonWalker struct {
	lexer jlexer.Lexer
	path  []byte
}

// walk enters the nested objects that enter accepts. What it passes to visit
// is valid only during the call.
func (w *jsonWalker) walk(object []byte, enter func(path []byte) bool, visit func(path, raw []byte)) error {
	w.lexer, w.path = jlexer.Lexer{Data: object}, w.path[:0]
	w.object(1, enter, visit)
	if !w.lexer.Ok() {
		return errNotJSON // the lexer's message quotes the text
	}
	return nil
}

func (w *jsonWalker) object(depth int, enter func([]byte) bool, visit func(path, raw []byte)) {
	in, prefix := &w.lexer, len(w.path)
	for in.Delim('{'); !in.IsDelim('}'); in.WantComma() {
		w.path = append(w.path[:prefix], in.UnsafeFieldName(false)...)
		in.WantColon()
		switch {
		case in.IsDelim('{') && depth < maxJSONDepth && enter(w.path):
			w.path = append(w.path, '.')
			w.object(depth+1, enter, visit)
		case in.IsDelim('{'), in.IsDelim('['), in.IsNull():
			in.SkipRecursive()
		default:
			if raw := in.Raw(); len(raw) > 0 {
				visit(w.path, raw)
			}
		}
	}
	in.Delim('}')
}

var errNotJSON = errors.New("not valid JSON: fix or remove the entry")

// objectScanner finds the outermost objects of a file. Unlike a decoder it
// knows their lines, and need not hold the array around them.
type objectScanner struct {
	file   textSource
	line   int
	arrays int // open around the next object
	buffer []byte

	plain, firstPlain int // lines of text among the objects, as a container's log has
}

// next returns an object that is valid until the following call.
func (s *objectScanner) next() (jsonObject, error) {
	s.file.limit.nextRow()
	err := s.seekObject()
	object := jsonObject{line: s.line}
	if err != nil {
		return object, err
	}
	s.buffer = s.buffer[:0]
	depth, quoted, escaped := 0, false, false
	for {
		if _, err := s.file.Peek(1); errors.Is(err, io.EOF) {
			return object, unfinished(s.buffer)
		} else if err != nil {
			return object, err
		}
		chunk, _ := s.file.Peek(s.file.Buffered())
		length, closed := len(chunk), false
		for i := 0; i < len(chunk) && !closed; i++ {
			switch b := chunk[i]; {
			case b == '\n' && quoted:
				return object, errNotJSON
			case b == '\n':
				s.line++
			case escaped:
				escaped = false
			case quoted:
				quoted, escaped = b != '"', b == '\\'
			case b == '"':
				quoted = true
			case b == '{':
				depth++
			case b == '}':
				if depth--; depth == 0 {
					length, closed = i+1, true
				}
			}
		}
		s.buffer = append(s.buffer, chunk[:length]...)
		_, _ = s.file.Discard(length) // which was peeked
		if closed {
			object.text = s.buffer
			return object, nil
		}
	}
}

// unfinished tells an object that the file's end cut from one that lost its
// own end, and so ran on through the objects after it.
func unfinished(object []byte) error {
	if err := json.NewDecoder(bytes.NewReader(object)).Decode(new(json.RawMessage)); !errors.Is(err, io.ErrUnexpectedEOF) {
		return errNotJSON
	}
	return io.ErrUnexpectedEOF
}

// opensJSON matches the start of an object, or of an array of objects, and what
// the end of a file may leave of one.
var opensJSON = regexp.MustCompile(`^[\s\[]*(?:\{\s*(?:["}]|$)|\]|$)`)

func (s *objectScanner) seekObject() error {
	const lookAhead = 64
	for {
		ahead, err := s.file.Peek(lookAhead)
		r, size := utf8.DecodeRune(ahead)
		switch {
		case size == 0 && errors.Is(err, io.EOF) && s.arrays > 0:
			return io.ErrUnexpectedEOF
		case size == 0:
			return err
		case r == '{' && (s.arrays > 0 || bytes.HasPrefix(ahead, []byte(`{"`)) || opensJSON.Match(ahead)):
			return nil
		case r == '\n':
			s.line++
		case r == '[' && (s.arrays > 0 || opensJSON.Match(ahead)):
			s.arrays++
		case r == ']' && s.arrays > 0:
			s.arrays--
		case strings.ContainsRune(", \t\ufeff\x1a", r):
		case s.arrays > 0:
			return errNotJSON
		default:
			if err := s.skipPlainLine(); err != nil {
				return err
			}
			continue
		}
		_, _ = s.file.Discard(size) // which was peeked
	}
}

func (s *objectScanner) skipPlainLine() error {
	if s.plain++; s.plain == 1 {
		s.firstPlain = s.line
	}
	if _, err := s.file.ReadString('\n'); err != nil {
		return err
	}
	s.line++
	s.file.limit.nextRow()
	return nil
}

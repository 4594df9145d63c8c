// Package convert turns a browser's HAR file, or curl commands, into a scenario.
// It sends no request, runs no command and opens no file that its input names.
package convert

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/textfile"
)

// maxSteps is far more than one user's visit, and bounds the search for reused values, which is quadratic.
const maxSteps = 1000

// Result is a scenario, and what its user should know. None of it holds a credential.
type Result struct {
	YAML      []byte
	Base      string // the recorded scheme://host that the steps' paths are below
	Requests  int
	Saved     []string // the names of values that pass from a response to a later request
	Variables []Variable
	LeftOut   []string
	Notes     []string
}

// Variable is an environment variable that the scenario needs.
type Variable struct{ Name, Meaning string }

// exchange is a recorded request and, from a HAR file, its response.
type exchange struct {
	method string
	url    *url.URL
	header http.Header
	body   string
	file   string              // holds the body
	fields []request.FormField // of a multipart body

	bodyLost bool // it had one, which was not recorded

	byBrowser  bool   // so it may be one that nobody chose to test
	kind       string // what the browser wanted it for, such as document or image
	cached     bool
	start, end time.Time
	response   *response
}

type response struct {
	status    int
	header    http.Header
	mediaType string
	body      string
}

// converter holds what one conversion has learned.
type converter struct {
	Result
	marks marks
	steps []*step

	credentials credentials
	sources     sources
	cookies     map[string]bool // that the responses so far have set
	uuids       map[string]string
}

// Convert reads a HAR file or curl commands. The name is for errors. If any hosts are given, only theirs are kept.
func Convert(name string, input io.Reader, hosts []string) (*Result, error) {
	text, err := textfile.ReadAll(name, textfile.NewReader(input))
	if err != nil {
		return nil, err
	}
	c := &converter{marks: newMarks(text), cookies: map[string]bool{}, uuids: map[string]string{}}
	var all []*exchange
	switch start := bytes.TrimSpace(text); {
	case bytes.HasPrefix(start, []byte("PK\x03\x04")), bytes.HasPrefix(start, []byte("\x1f\x8b")):
		return nil, fmt.Errorf("%s is compressed: unpack it first", name)
	case bytes.HasPrefix(start, []byte("{")):
		all, err = c.readHAR(name, text)
	default:
		all, err = c.readCurl(name, text)
	}
	if err != nil {
		return nil, err
	}
	kept := c.choose(all, hosts)
	switch {
	case len(kept) == 0:
		return nil, fmt.Errorf("%s has no request to keep; left out: %s", name, join(c.LeftOut))
	case len(kept) > maxSteps:
		return nil, fmt.Errorf("%s has %d requests to keep, and the limit is %d: record one visit, or "+
			"choose with --host", name, len(kept), maxSteps)
	}
	if err := c.build(kept); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	return &c.Result, nil
}

func (c *converter) build(kept []*exchange) (err error) {
	size := 0
	for _, e := range kept {
		size += e.size()
	}
	if size > scenario.MaxSize {
		return errTooLarge
	}
	origin := commonest(kept, func(e *exchange) string { return originOf(e.url) })
	c.survey(kept)
	for i, e := range kept {
		s := c.step(e, origin)
		s.think = c.think(kept[:i], e)
		c.steps = append(c.steps, s)
		c.offer(s)
	}
	c.Base, c.Requests = c.marks.spell(origin), len(kept)
	if c.YAML, err = c.write(); err != nil {
		return err
	}
	c.Variables = c.marks.needed
	if len(c.YAML) > scenario.MaxSize {
		return errTooLarge
	}
	if slices.ContainsFunc(c.steps, (*step).namesFile) {
		return nil // the parser would open it
	}
	if _, err := scenario.Parse("the scenario", c.YAML, func(string) (string, bool) { return "http://host", true }); err != nil {
		return fmt.Errorf("a request cannot be written as a step: %w", err)
	}
	return nil
}

var errTooLarge = errors.New("the requests come to more than a scenario's limit of 4 MiB: record a shorter visit, or " +
	"choose with --host")

func (e *exchange) size() int {
	size := len(e.url.String()) + len(e.body)
	for _, field := range e.fields {
		size += len(field.Name) + len(field.Value)
	}
	return size
}

func (c *converter) notef(format string, args ...any) {
	const mostNotes = 30
	if note := c.marks.spell(fmt.Sprintf(format, args...)); len(c.Notes) < mostNotes && !slices.Contains(c.Notes, note) {
		c.Notes = append(c.Notes, note)
	}
}

const (
	thinkUnit    = 100 * time.Millisecond // a shorter gap is the browser at work
	longestThink = time.Minute            // after that, whoever recorded it had looked away
)

// think is how long nothing was in flight before a request.
func (c *converter) think(before []*exchange, e *exchange) time.Duration {
	if len(before) == 0 || e.start.IsZero() || before[0].start.IsZero() {
		return 0
	}
	gap := e.start.Sub(slices.MaxFunc(before, func(a, b *exchange) int { return a.end.Compare(b.end) }).end)
	switch {
	case gap < thinkUnit:
		return 0
	case gap > longestThink:
		c.notef("Pauses of over a minute were cut to one minute.")
		return longestThink
	}
	return gap.Round(thinkUnit)
}

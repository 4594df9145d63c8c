package flow

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"
	"github.com/valyala/fasthttp"

	"github.com/loadfit/loadfit/internal/scenario"
)

const (
	// ExampleBytes is how much of a body is kept only to be shown.
	ExampleBytes = 16 << 10
	// maxChecked bounds a body that checks read, both as sent and decoded. Each request in flight may hold one.
	maxChecked = 8 << 20

	checkFailed = "check failed: "
)

// Step is what is done around a request: the pause before it, and the checks and saves after it.
type Step struct {
	Place       string // where it was written
	InFlow      bool   // of a scenario, and so with cookies
	Think       scenario.Think
	Success     func(status int) bool // nil leaves it to the run
	Statuses    string                // those of Success, as written
	WrongStatus string                // the error of a record that fails Success
	Keep        int                   // bytes of the body that it needs

	name    string
	setup   bool
	url     *url.URL // for the jar; nil if it varies
	cookies []Text   // of its own Cookie header
	checks  []check
	saves   []save
}

func (s *Step) add(checks ...check) {
	if s.checks = append(s.checks, checks...); len(checks) > 0 {
		s.Keep = maxChecked
	}
}

// plainStep serves every request that is not of a scenario.
func (c *Compiler) plainStep() *Step {
	if c.plain == nil {
		c.plain = new(Step)
		for _, text := range c.ExpectBody {
			c.plain.add(check{kind: contains, want: Text{Last: []byte(text)},
				failure: checkFailed + "the body lacks the text of --expect-body"})
		}
		for _, text := range c.RejectBody {
			c.plain.add(check{kind: excludes, want: Text{Last: []byte(text)},
				failure: checkFailed + "the body has the text of --reject-body"})
		}
	}
	return c.plain
}

// Response is a response as it was sent.
type Response struct {
	Header http.Header
	Body   []byte
	Size   int64 // of the whole body, of which Body may be only the start

	decoded []byte
}

// These become the errors of records, so they quote nothing.
var (
	errTooLong   = fmt.Errorf("the body is over the %d MiB that checks read", maxChecked>>20)
	errUndecoded = errors.New("the body cannot be decoded as its Content-Encoding says")
)

var decoders = map[string]func(dst, src []byte, limit int) ([]byte, error){
	"gzip": fasthttp.AppendGunzipBytesWithLimit, "x-gzip": fasthttp.AppendGunzipBytesWithLimit,
	"deflate": fasthttp.AppendInflateBytesWithLimit, "br": fasthttp.AppendUnbrotliBytesWithLimit,
	"zstd": fasthttp.AppendUnzstdBytesWithLimit,
}

// Decoded returns the body without its compression. Beside an error, it returns what could be read.
func (r *Response) Decoded() (body []byte, err error) {
	if r.decoded != nil {
		return r.decoded, nil
	}
	body = r.Body
	if encodings := r.Header["Content-Encoding"]; encodings != nil && len(body) > 0 {
		body, err = decode(body, strings.Join(encodings, ","))
	}
	switch {
	case int64(len(r.Body)) < r.Size, errors.Is(err, fasthttp.ErrBodyTooLarge):
		return body, errTooLong
	case err != nil:
		return body, errUndecoded
	}
	r.decoded = body
	return body, nil
}

func decode(body []byte, encodings string) (_ []byte, err error) {
	for _, name := range slices.Backward(strings.Split(encodings, ",")) {
		switch name = strings.ToLower(strings.TrimSpace(name)); {
		case name == "identity" || name == "":
		case decoders[name] == nil:
			return nil, errUndecoded
		default:
			if body, err = decoders[name](nil, body, maxChecked); err != nil {
				return body, err
			}
		}
	}
	return body, nil
}

type checkKind uint8

const (
	contains checkKind = iota
	excludes
	jsonEquals
	jsonNull
)

type check struct {
	kind    checkKind
	path    string
	want    Text
	failure string // for records, so without the text that is wanted
}

// Finding is the result of one check or save, for people. It is not masked.
type Finding struct {
	Passed bool
	Text   string
}

func (s *Step) check(r *Response, v *Values, findings *[]Finding) (failure string) {
	if len(s.checks) == 0 {
		return ""
	}
	body, err := r.Decoded()
	if err != nil {
		return checkFailed + err.Error()
	}
	for i := range s.checks {
		c := &s.checks[i]
		want := c.want.Last
		if !c.want.Fixed() {
			want = c.want.Render(nil, v)
		}
		passed := c.passes(body, want)
		if !passed && failure == "" {
			failure = c.failure
		}
		if findings != nil {
			*findings = append(*findings, Finding{passed, c.describe(body, want, passed)})
		}
	}
	return failure
}

func (c *check) passes(body, want []byte) bool {
	if c.kind == contains || c.kind == excludes {
		return bytes.Contains(body, want) == (c.kind == contains)
	}
	// An error page has no "errors" either.
	if !gjson.ValidBytes(body) {
		return false
	}
	switch got := gjson.GetBytes(body, c.path); {
	case c.kind == jsonNull || got.Type == gjson.Null:
		return c.kind == jsonNull && got.Type == gjson.Null
	case got.Type == gjson.Number && bytes.ContainsAny(append([]byte(got.Raw), want...), ".eE"):
		// 1.0 is 1. Whole numbers are compared as text, since identifiers outgrow a float64.
		number, err := strconv.ParseFloat(string(want), 64)
		return err == nil && number == got.Num
	default:
		return got.String() == string(want)
	}
}

func (c *check) describe(body, want []byte, passed bool) string {
	switch c.kind {
	case contains:
		return "the body must contain: " + string(want)
	case excludes:
		return "the body must not contain: " + string(want)
	case jsonNull:
		want = []byte("null or absent")
	}
	rule := c.path + " must be " + string(want)
	switch got := gjson.GetBytes(body, c.path); {
	case passed:
		return rule
	case !gjson.ValidBytes(body):
		return rule + ", but the body is not JSON"
	case !got.Exists():
		return rule + ", but is absent"
	default:
		return fmt.Sprintf("%s, but the body has %q: %s", rule, c.path, got.Raw)
	}
}

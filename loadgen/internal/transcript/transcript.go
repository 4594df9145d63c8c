// Package transcript shows requests and responses to people, with their secrets masked.
package transcript

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
)

// How much of a body is shown.
const (
	wholeBytes   = 4000
	exampleBytes = 500
	findingBytes = 300
)

// Exchange is a request and what became of it.
type Exchange struct {
	Request            *flow.Template
	Values             flow.Values
	Status             int
	Response           *flow.Response // nil without one
	RedirectedTo       string
	Latency, FirstByte time.Duration
	Findings           []flow.Finding
	Failed             bool
	Failure            string // why, unless the status says it
}

// Learn adds the secrets of exchanges and of the run that they were part of, which may be nil.
func (m *Mask) Learn(run *flow.Run, exchanges ...Exchange) {
	if run != nil {
		for _, held := range run.Holdings() {
			if m.AddNamed(held.Name, held.Value); held.Credential {
				m.Add(held.Value)
			}
		}
	}
	for _, x := range exchanges {
		url, header, body := x.Request.Render(&x.Values)
		m.learn(header, url, start(body))
		for column, cell := range x.Request.Cells(&x.Values) {
			m.AddNamed(column, cell)
		}
		if x.Response != nil {
			body, _ := x.Response.Decoded()
			m.learn(x.Response.Header, start(body))
		}
	}
}

// start is all of a body that can show, with room for a long secret to end.
func start(body []byte) string { return string(body[:min(len(body), flow.ExampleBytes)]) }

// Whole shows both messages, as curl -v does, and then the checks.
func (m *Mask) Whole(x Exchange) string {
	var out strings.Builder
	url, header, body := x.Request.Render(&x.Values)
	out.WriteString(lines("> ", m.Text(x.Request.Method+" "+url)))
	out.WriteString(lines("> ", m.header(header)+m.body("\n", body, int64(len(body)), wholeBytes)))
	if x.Response != nil {
		out.WriteString(lines("< ", m.status(x)+"\n"+m.header(x.Response.Header)+m.responseBody("\n", x, wholeBytes)))
		fmt.Fprintf(&out, "  took %s, and %s to the first byte\n", text.Millis(1e3*x.Latency.Seconds()),
			text.Millis(1e3*x.FirstByte.Seconds()))
	}
	for _, f := range x.Findings {
		out.WriteString(m.finding(f))
	}
	if x.Failed && !slices.ContainsFunc(x.Findings, failed) {
		out.WriteString(m.finding(flow.Finding{Text: x.Reason()}))
	}
	return out.String()
}

// Reason says why an exchange failed, and what to do about it where that is plain.
func (x Exchange) Reason() string {
	remedy := "name it in --expect-status"
	if x.Request.Step.InFlow {
		remedy = fmt.Sprintf(`give the step "expect: {status: %d}"`, x.Status)
	}
	switch {
	case x.Failure != "":
		return x.Failure
	case status.IsRedirect(x.Status):
		return fmt.Sprintf("status %d does not count as success: follow redirects with -L, or %s", x.Status, remedy)
	}
	return fmt.Sprintf("status %d does not count as success", x.Status)
}

// Example shows the start of a response that failed, and the checks that it failed.
func (m *Mask) Example(x Exchange) string {
	if x.Response == nil {
		return ""
	}
	// Nobody asked to see this request, so none of its values shows, whatever it is called.
	m = m.Clone()
	for _, cell := range x.Request.Cells(&x.Values) {
		m.Add(cell)
	}
	_, query, _ := strings.Cut(string(x.Request.URI.Render(nil, &x.Values)), "?")
	for pair := range strings.SplitSeq(query, "&") {
		m.Add(pair[strings.IndexByte(pair, '=')+1:])
	}
	header := http.Header{}
	for _, name := range []string{"Location", "Retry-After", "Www-Authenticate"} {
		header[name] = x.Response.Header[name]
	}
	out := lines("< ", m.status(x)+"\n"+m.header(header)+m.responseBody("", x, exampleBytes))
	if i := slices.IndexFunc(x.Findings, failed); i >= 0 {
		out += m.finding(x.Findings[i])
	}
	return out
}

func failed(f flow.Finding) bool { return !f.Passed }

func (m *Mask) finding(f flow.Finding) string {
	mark := "  FAILED  "
	if f.Passed {
		mark = "  ok      "
	}
	return mark + text.Line(shorten(m.Text(f.Text), findingBytes)) + "\n"
}

func (m *Mask) status(x Exchange) string {
	if x.Request.Origin.GRPC() {
		return status.GRPCName(x.Status)
	}
	line := strings.TrimSpace(fmt.Sprint(x.Status, " ", http.StatusText(x.Status)))
	if x.RedirectedTo != "" {
		line += ", after a redirect to " + m.Text(x.RedirectedTo)
	}
	return line
}

func (m *Mask) header(header http.Header) (out string) {
	for _, name := range slices.Sorted(maps.Keys(header)) {
		for _, value := range header[name] {
			shown, _ := maskHeader(name, value)
			out += name + ": " + m.Text(shown) + "\n"
		}
	}
	return out
}

func (m *Mask) responseBody(lead string, x Exchange, most int) string {
	body, _ := x.Response.Decoded() // what could be read is still worth seeing
	if len(body) == 0 {
		body = x.Response.Body
	}
	return m.body(lead, body, max(x.Response.Size, int64(len(body))), most)
}

// body masks before it shortens, since half a secret would no longer be found.
func (m *Mask) body(lead string, body []byte, size int64, most int) string {
	shown := m.Text(start(body))
	switch short := shorten(shown, most); {
	case size == 0:
		return ""
	case !utf8.ValidString(short) || strings.ContainsRune(short, 0):
		return fmt.Sprintf("%s(%s that are not text)", lead, text.Plural(size, "byte"))
	case short != shown:
		return fmt.Sprintf("%s%s\n(%s in all)", lead, short, text.Plural(size, "byte"))
	}
	return lead + shown
}

func shorten(s string, most int) string {
	if len(s) <= most {
		return s
	}
	for back := 0; back < utf8.UTFMax && !utf8.RuneStart(s[most]); back++ {
		most--
	}
	return s[:most] + "…"
}

// lines marks each line, and spells out what a terminal would act on.
func lines(mark, message string) string {
	var out strings.Builder
	for line := range strings.Lines(cmp.Or(strings.TrimRight(message, "\r\n"), "\n")) {
		out.WriteString(strings.TrimRight(mark+text.Line(line), " ") + "\n")
	}
	return out.String()
}

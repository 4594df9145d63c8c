package convert

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"mime"
	"mime/multipart"
	"net/http"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/status"
)

// step is a request as the scenario will have it, with marks in its texts.
type step struct {
	recorded *exchange
	number   int
	think    time.Duration
	name     string
	url      string
	header   http.Header
	bodyKey  string // json, form, body or file
	body     string
	fields   []request.FormField
	status   int // to expect, if it is not a success
	saves    []*source
	link     *source // its Location, if a later step follows that
}

func (s *step) namesFile() bool {
	return s.bodyKey == "file" || slices.ContainsFunc(s.fields, func(f request.FormField) bool { return f.File != "" })
}

// step makes the next step. Its URL is relative if it is at the origin.
func (c *converter) step(e *exchange, origin string) *step {
	number := len(c.steps) + 1
	s := c.edit(e, number, func(v value) string { return c.replace(v, number) })
	if own := originOf(e.url); own == origin {
		c.followLink(s)
	} else if c.marks.has(own) {
		s.url = own + s.url
	} else {
		// Left as recorded, it would take its load even when the test is aimed at staging.
		s.url = c.credentials.host(&c.marks, own, e.url.Hostname()) + s.url
	}
	if e.byBrowser {
		c.sayWhereFrom(s, origin)
	}
	if e.response != nil {
		switch code := e.response.status; {
		case code >= http.StatusInternalServerError:
			c.notef("Request %d got %d when it was recorded; it is kept, and must now succeed.", number, code)
		case code >= http.StatusBadRequest:
			c.notef("Request %d got %d when it was recorded, and so expects that.", number, code)
			s.status = code
		case !status.IsSuccess(code):
			s.status = code
		}
	}
	return s
}

// sayWhereFrom keeps the Origin or Referer that checks against CSRF look for, so that it can follow the base URL.
func (c *converter) sayWhereFrom(s *step, origin string) {
	name, suffix := "Origin", ""
	from := s.recorded.header.Get(name)
	if referer, err := parseURL(s.recorded.header.Get("Referer")); from == "" && err == nil && s.recorded.method != http.MethodGet {
		name, suffix, from = "Referer", "/", originOf(referer)
	}
	if from == origin && !strings.ContainsAny(from, "{}") && !c.marks.has(from) {
		c.notef("To test another address than the recorded one, set ORIGIN to it: some requests say which site they come from.")
		from = c.marks.add("${ORIGIN:-"+from+"}", Variable{})
	}
	if from != "" && httpguts.ValidHeaderFieldValue(from) {
		s.header.Set(name, from+suffix)
	}
}

// edit passes each of a request's values through an editor.
func (c *converter) edit(e *exchange, number int, edit editor) *step {
	s := &step{recorded: e, number: number, header: c.editHeader(e, edit)}
	if s.url = editPath(cmp.Or(e.url.EscapedPath(), "/"), edit); e.url.RawQuery != "" {
		s.url += "?" + editPairs(e.url.RawQuery, inQuery, edit)
	}
	contentType := e.header.Get("Content-Type")
	switch {
	case e.file != "":
		s.bodyKey, s.body = "file", e.file
	case e.fields != nil:
		s.header.Del("Content-Type")
		for _, field := range e.fields {
			if field.Filename == "" {
				field.Value = edit(value{place: inField, name: field.Name, text: field.Value})
			}
			s.fields = append(s.fields, field)
		}
	case e.body == "":
	case isJSON(e.body):
		s.bodyKey, s.body = "json", editJSON(e.body, edit)
	case mediaType(contentType) == formType && looksLikeForm.MatchString(e.body):
		s.bodyKey, s.body = "form", editPairs(e.body, inField, edit)
	default:
		s.bodyKey, s.body = "body", edit(value{place: inText, text: e.body})
	}
	if s.bodyKey == "json" && contentType == jsonType || s.bodyKey == "form" && contentType == formType {
		s.header.Del("Content-Type") // the key implies it
	}
	return s
}

var looksLikeForm = regexp.MustCompile(`^[\w.%\[\]$:+-]+(=|&|$)`)

var (
	// framing is the engine's business, and a recorded trace would join every request to one.
	framing = regexp.MustCompile(`^(Content-Length|Transfer-Encoding|Connection|Keep-Alive|Proxy-Connection|Te|Expect|` +
		`Traceparent|Tracestate|Baggage|Sentry-Trace|B3|Newrelic|X-(B3|Datadog)-.*|X-Cloud-Trace-Context|X-Amzn-Trace-Id|Postman-Token)$`)
	// browserOwn describes the browser and its cache. With a recorded validator, every response would be a cheap 304.
	browserOwn = regexp.MustCompile(`^(Host|Origin|Referer|Sec-.*|Priority|Dnt|Upgrade-Insecure-Requests|Pragma|Cache-Control|` +
		`If-None-Match|If-Modified-Since|Available-Dictionary|Alt-Used|X-Client-Data)$`)
)

func (c *converter) editHeader(e *exchange, edit editor) http.Header {
	header := http.Header{}
	for _, name := range slices.Sorted(maps.Keys(e.header)) {
		valid := httpguts.ValidHeaderFieldName(name)
		if !valid && !strings.HasPrefix(name, ":") { // HTTP/2 has :path and the like
			c.notef("A header was left out, since its name is not one that HTTP allows.")
		}
		if !valid || framing.MatchString(name) || e.byBrowser && browserOwn.MatchString(name) {
			continue
		}
		if name == "Cookie" {
			if cookies := c.editCookies(e.header[name], edit); cookies != "" {
				header.Set(name, cookies)
			}
			continue
		}
		for _, text := range e.header[name] {
			v, scheme := value{place: inHeader, name: name, text: text}, ""
			if match := authScheme.FindStringSubmatch(text); match != nil && strings.HasSuffix(name, "Authorization") {
				scheme, v.parent, v.text = match[0], match[1], text[len(match[0]):]
			}
			header.Add(name, scheme+edit(v))
		}
	}
	return header
}

var (
	authScheme = regexp.MustCompile(`^([A-Za-z][A-Za-z-]{1,14}) +`)
	// trackingCookie matches those that scripts set for analytics, and that no service reads.
	trackingCookie = regexp.MustCompile(`^(_ga|_gid|_gcl_|_fb[pc]|_hj|__utm|_uet|_cl[cs]k|_pk_|_dd_s|ajs_|amp_|AMP_|mp_|__hs|hubspotutk|Optanon)`)
)

// editCookies drops the cookies that the flow will have been given by then.
func (c *converter) editCookies(lines []string, edit editor) string {
	var kept []string
	for pair := range strings.SplitSeq(strings.Join(lines, ";"), ";") {
		pair = strings.TrimSpace(pair)
		at := strings.Index(pair, "=") + 1
		if name := pair[:max(at-1, 0)]; pair != "" && !c.cookies[name] && !trackingCookie.MatchString(name) {
			kept = append(kept, pair[:at]+edit(value{place: inCookie, name: name, text: pair[at:]}))
		}
	}
	return strings.Join(kept, "; ")
}

// largestBody is the most that is worth reading in a scenario.
const largestBody = 256 << 10

// prepare moves a URL's user into a header, splits a multipart body, and names a file for what cannot be written out.
func (c *converter) prepare(e *exchange, number int) {
	if user := e.url.User; user != nil && e.header["Authorization"] == nil {
		password, _ := user.Password()
		(&http.Request{Header: e.header}).SetBasicAuth(user.Username(), password)
	}
	if kind, parameters, _ := mime.ParseMediaType(e.header.Get("Content-Type")); kind == multipartType && e.body != "" {
		if fields := splitMultipart(e.body, parameters["boundary"]); fields != nil {
			e.fields, e.body = fields, ""
		}
	}
	if e.bodyLost || !isText(e.body) {
		e.file, e.body = fmt.Sprintf("request-%d.body", number), ""
		c.notef("The body of request %d is binary, large or not in the recording: save it as %s beside the scenario.",
			number, e.file)
	}
	for i := range e.fields {
		// An upload's content is rarely recorded, and may be anyone's document.
		if field := &e.fields[i]; field.File == "" && (field.Filename != "" || !isText(field.Value)) {
			field.File, field.Value = fmt.Sprintf("request-%d-part-%d%s", number, i+1,
				extension.FindString(path.Ext(field.Filename))), ""
			c.notef("Request %d uploads a file: save one as %s beside the scenario.", number, field.File)
		}
	}
}

var extension = regexp.MustCompile(`^\.\w{1,8}$`)

func isText(body string) bool {
	return len(body) <= largestBody && utf8.ValidString(body) && !strings.ContainsAny(body, "\x00\uFFFD")
}

// splitMultipart returns nil for a body that is not multipart after all.
func splitMultipart(body, boundary string) (fields []request.FormField) {
	reader := multipart.NewReader(strings.NewReader(body), boundary)
	for {
		part, err := reader.NextRawPart()
		if err != nil {
			return fields
		}
		content, _ := io.ReadAll(part) // Chrome cuts an upload short
		fields = append(fields, request.FormField{
			Name: part.FormName(), Value: string(content), Filename: part.FileName(), Type: part.Header.Get("Content-Type"),
		})
	}
}

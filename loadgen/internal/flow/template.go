// Package flow makes requests ready to send: it checks them, finds their
// placeholders and names their endpoints. It also checks their responses, and
// carries cookies and saved values through the steps of a scenario.
package flow

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"iter"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// Request is a request as it was written. loadgen.Request describes the fields.
type Request struct {
	Method, URL string
	Header      http.Header
	Body        []byte
	Source      string
}

// Template is a Request made ready to send. It does not change once compiled.
type Template struct {
	*requestHeader
	Index     int // among the run's templates, so that an engine can keep its own form of each
	Origin    *pool.Origin
	Method    string
	path      string // as written, for labels
	hasQuery  bool
	source    string
	Endpoint  string
	URI, Body Text
	Step      *Step
}

// Render fills in the request. Its header has the Host, and leaves out what frames the body.
func (t *Template) Render(v *Values) (url string, header http.Header, body []byte) {
	header = http.Header{"Host": {string(t.Host.Render(nil, v))}}
	for name, texts := range t.Header {
		header[name] = make([]string, len(texts))
		for i, value := range texts {
			header[name][i] = string(value.Render(nil, v))
		}
	}
	if v.Cookie != "" {
		header["Cookie"] = []string{v.Cookie}
	}
	if body = t.Body.Last; !t.Body.Fixed() {
		body = t.Body.Render(nil, v)
	}
	return string(t.URI.Render([]byte(t.Base), v)), header, body
}

// Cells yields the columns of the CSV file that the request uses, with their values.
func (t *Template) Cells(v *Values) iter.Seq2[string, string] {
	return func(yield func(column, cell string) bool) {
		for _, text := range slices.Concat(append(slices.Collect(maps.Values(t.Header)), []Text{t.URI, t.Body})...) {
			for _, s := range text.slots {
				if s.kind == cellSlot && !yield(s.column, s.cells[v.Seq%uint64(len(s.cells))]) {
					return
				}
			}
		}
	}
}

// requestHeader is a request's header, and what follows from it.
type requestHeader struct {
	Base       string // scheme://host
	Host       Text
	Header     map[string][]Text
	bodyPlace  place
	NeedsToken bool
	Closes     bool // it asks for the connection to be closed
}

// Compiler turns the requests of one run into templates.
type Compiler struct {
	Hosts    *pool.Hosts // learns of each request's host
	Table    [][]string  // for {{csv.COLUMN}}: column names, then rows
	Literal  bool        // take no {{...}} for a placeholder
	HasToken bool        // requests without an Authorization header get a bearer token

	ExpectBody, RejectBody []string // texts that every response must have, and must not

	plain     *Step
	columns   map[columnKey][]string
	shared    sharedHeader
	templates []*Template
}

// Add compiles one more request.
func (c *Compiler) Add(request Request) error {
	t, err := c.template(request)
	if err != nil && request.Source != "" {
		err = fmt.Errorf("%s: %w", request.Source, err)
	}
	if err == nil {
		c.templates = append(c.templates, t)
	}
	return err
}

// Templates names the endpoints, and returns the templates in the order added.
func (c *Compiler) Templates() ([]*Template, error) {
	if len(c.Table) > 0 && len(c.columns) == 0 {
		return nil, errors.New("no request uses --csv: write {{csv.COLUMN}} in the URL, a header or the body")
	}
	for _, t := range c.templates {
		if !t.Origin.GRPC() {
			continue
		}
		if err := t.asGRPC(); err != nil {
			return nil, err
		}
	}
	nameEndpoints(timed(c.templates))
	return c.templates, nil
}

// sharedHeader lets a long list of requests with the same header keep one copy.
type sharedHeader struct {
	given    http.Header
	base     string // with any user and password
	compiled *requestHeader
}

func (c *Compiler) template(r Request) (*Template, error) {
	t := &Template{Index: len(c.templates), Method: cmp.Or(r.Method, http.MethodGet), Step: c.plainStep()}
	if !httpguts.ValidHeaderFieldName(t.Method) || t.Method == http.MethodConnect {
		return nil, errors.New("bad method: want one such as GET or POST")
	}
	base, path, query, err := splitURL(r.URL)
	if err != nil {
		return nil, err
	}
	if t.Origin, err = c.Hosts.Add(base); err != nil {
		return nil, err
	}
	t.path, t.hasQuery, t.source = path, query != "", r.Source
	if t.URI, err = c.text(path, inPath); err != nil {
		return nil, err
	}
	queryText, err := c.text(query, inQuery)
	if err != nil {
		return nil, err
	}
	t.URI.Join(queryText)

	last := &c.shared
	if last.base != base.String() || !maps.EqualFunc(last.given, r.Header, slices.Equal) {
		*last = sharedHeader{given: r.Header, base: base.String()}
		if last.compiled, err = c.header(r.Header, base); err != nil {
			return nil, err
		}
	}
	if t.requestHeader = last.compiled; t.Origin.GRPC() {
		t.bodyPlace = inJSON
	}
	t.Body.Last = r.Body
	if bytes.Contains(r.Body, []byte("{{")) && utf8.Valid(r.Body) {
		t.Body, err = c.text(string(r.Body), t.bodyPlace)
	}
	return t, err
}

// splitURL parses only up to the host, since the rest may hold placeholders.
// Its errors quote nothing, since a malformed URL cannot be redacted.
func splitURL(raw string) (base *url.URL, path, query string, err error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(raw), "://")
	if scheme = strings.ToLower(scheme); !slices.Contains([]string{"http", "https", "grpc", "grpcs"}, scheme) {
		return nil, "", "", errors.New("the URL must begin with http:// or https://, or for gRPC with grpc:// or grpcs://")
	}
	rest, _, _ = strings.Cut(rest, "#")
	if i := strings.IndexByte(rest, '?'); i >= 0 {
		rest, query = rest[:i], rest[i:]
	}
	authority, path, _ := strings.Cut(rest, "/")
	if strings.Contains(authority, "{{") {
		return nil, "", "", errors.New("a placeholder cannot stand in the URL's host, port or user")
	}
	base, err = url.Parse(scheme + "://" + authority)
	if err != nil || base.Hostname() == "" {
		return nil, "", "", errors.New("bad host in the URL: want http://HOST[:PORT]/PATH, with any / ? # or % in a " +
			"password percent-encoded")
	}
	if port, err := strconv.ParseUint(cmp.Or(base.Port(), "80"), 10, 16); err != nil || port == 0 {
		return nil, "", "", errors.New("bad port in the URL: want 1 to 65535")
	}
	if base.Host, err = httpguts.PunycodeHostPort(base.Host); err != nil {
		return nil, "", "", errors.New("bad host name in the URL")
	}
	if base.Port() == "" && strings.HasSuffix(base.Host, ":") {
		base.Host = strings.TrimSuffix(base.Host, ":")
	}
	return base, "/" + path, query, nil
}

// completeHeader copies a header, with canonical names and the defaults added.
func completeHeader(given http.Header, base *url.URL) http.Header {
	header := http.Header{}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		for _, value := range given[name] {
			header.Add(name, strings.TrimSpace(value))
		}
	}
	header.Del("Content-Length") // the engine frames the body
	header.Del("Transfer-Encoding")
	if header.Get("Host") == "" {
		header.Set("Host", withoutZone(base.Host))
	}
	switch {
	case header["User-Agent"] == nil:
		header.Set("User-Agent", "loadfit")
	case header.Get("User-Agent") == "":
		header.Del("User-Agent")
	}
	if base.User != nil && header["Authorization"] == nil {
		password, _ := base.User.Password()
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(base.User.Username()+":"+password)))
	}
	return header
}

// withoutZone drops an IPv6 zone, which means nothing to the server.
func withoutZone(host string) string {
	address, zone, found := strings.Cut(host, "%")
	if end := strings.IndexByte(zone, ']'); found && end >= 0 && net.ParseIP(strings.TrimPrefix(address, "[")) != nil {
		return address + zone[end:]
	}
	return host
}

func (c *Compiler) header(given http.Header, base *url.URL) (*requestHeader, error) {
	header := completeHeader(given, base)
	h := &requestHeader{
		Base:       (&url.URL{Scheme: base.Scheme, Host: base.Host}).String(),
		Header:     map[string][]Text{},
		bodyPlace:  bodyPlace(header.Get("Content-Type")),
		NeedsToken: c.HasToken && header["Authorization"] == nil,
		Closes:     httpguts.HeaderValuesContainsToken(header["Connection"], "close"),
	}
	for name, values := range header {
		if !httpguts.ValidHeaderFieldName(name) {
			return nil, errors.New("bad header name: want 'Name: value', with no space in the name")
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return nil, fmt.Errorf("the value of header %s holds a line break or control character", name)
			}
			compiled, err := c.text(value, inHeader)
			if err != nil {
				return nil, err
			}
			h.Header[name] = append(h.Header[name], compiled)
		}
	}
	h.Host = h.Header["Host"][0]
	delete(h.Header, "Host")
	if h.NeedsToken {
		h.Header["Authorization"] = []Text{{slots: []slot{{before: []byte("Bearer "), kind: tokenSlot}}}}
	}
	return h, nil
}

func bodyPlace(contentType string) place {
	switch contentType = strings.ToLower(contentType); {
	case strings.Contains(contentType, "json"):
		return inJSON
	case strings.Contains(contentType, "x-www-form-urlencoded"):
		return inForm
	}
	return inBody
}

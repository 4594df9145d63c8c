package loadgen

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"
)

// template is a Request made ready to send.
type template struct {
	*requestHeader
	origin    *origin
	method    string
	path      string // as written, for labels
	endpoint  string
	uri, body text

	// The fast engine's form: all the bytes if they are few and never vary, or else the head.
	whole []byte
	head  text
}

// requestHeader is a request's header, and what follows from it.
type requestHeader struct {
	base       string // scheme://host
	host       text
	header     map[string][]text
	bodyPlace  place
	needsToken bool
	closes     bool // it asks for the connection to be closed
}

func (g *Generator) compileRequests() error {
	if g.cfg.BackendHeader != "" && !httpguts.ValidHeaderFieldName(g.cfg.BackendHeader) {
		return errors.New("--backend-header: want the name of a response header, such as X-Pod")
	}
	compiler := &textCompiler{table: g.cfg.Table, literal: g.cfg.Literal, columns: map[columnKey][]string{}}
	var last sharedHeader
	for _, request := range g.cfg.Requests {
		t, err := g.compile(request, compiler, &last)
		if err != nil && request.Source != "" {
			err = fmt.Errorf("%s: %w", request.Source, err)
		}
		if err != nil {
			return err
		}
		t.origin.requests++
		g.requests = append(g.requests, t)
	}
	if len(g.cfg.Table) > 0 && len(compiler.columns) == 0 {
		return errors.New("no request uses --csv: write {{csv.COLUMN}} in the URL, a header or the body")
	}
	g.nameEndpoints()
	g.cfg.Requests, g.cfg.Table = nil, nil // they may be large
	return nil
}

// sharedHeader lets a long list of requests with the same header keep one copy.
type sharedHeader struct {
	given    http.Header
	base     string // with any user and password
	compiled *requestHeader
}

func (g *Generator) compile(r Request, compiler *textCompiler, last *sharedHeader) (*template, error) {
	t := &template{method: cmp.Or(r.Method, http.MethodGet)}
	if !httpguts.ValidHeaderFieldName(t.method) || t.method == http.MethodConnect {
		return nil, errors.New("bad method: want one such as GET or POST")
	}
	base, path, query, err := splitURL(r.URL)
	if err != nil {
		return nil, err
	}
	if t.origin, err = g.originFor(base); err != nil {
		return nil, err
	}
	t.path = path
	if t.uri, err = compiler.compile(path, inPath); err != nil {
		return nil, err
	}
	queryText, err := compiler.compile(query, inQuery)
	if err != nil {
		return nil, err
	}
	t.uri.join(queryText)

	if last.base != base.String() || !maps.EqualFunc(last.given, r.Header, slices.Equal) {
		*last = sharedHeader{given: r.Header, base: base.String()}
		if last.compiled, err = g.compileHeader(r.Header, base, compiler); err != nil {
			return nil, err
		}
	}
	t.requestHeader = last.compiled
	t.body.last = r.Body
	if bytes.Contains(r.Body, []byte("{{")) && utf8.Valid(r.Body) {
		t.body, err = compiler.compile(string(r.Body), t.bodyPlace)
	}
	return t, err
}

// splitURL parses only up to the host, since the rest may hold placeholders.
// Its errors quote nothing, since a malformed URL cannot be redacted.
func splitURL(raw string) (base *url.URL, path, query string, err error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(raw), "://")
	if scheme = strings.ToLower(scheme); scheme != "http" && scheme != "https" {
		return nil, "", "", errors.New("the URL must begin with http:// or https://")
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
		return nil, "", "", errors.New("bad host in the URL: want http://HOST[:PORT]/PATH, with any / ? # or % in a password percent-encoded")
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

func (g *Generator) compileHeader(given http.Header, base *url.URL, compiler *textCompiler) (*requestHeader, error) {
	header := completeHeader(given, base)
	h := &requestHeader{
		base:       (&url.URL{Scheme: base.Scheme, Host: base.Host}).String(),
		header:     map[string][]text{},
		bodyPlace:  bodyPlace(header.Get("Content-Type")),
		needsToken: g.cfg.Token != nil && header["Authorization"] == nil,
		closes:     httpguts.HeaderValuesContainsToken(header["Connection"], "close"),
	}
	for name, values := range header {
		if !httpguts.ValidHeaderFieldName(name) {
			return nil, errors.New("bad header name: want 'Name: value', with no space in the name")
		}
		for _, value := range values {
			if !httpguts.ValidHeaderFieldValue(value) {
				return nil, fmt.Errorf("the value of header %s holds a line break or control character", name)
			}
			compiled, err := compiler.compile(value, inHeader)
			if err != nil {
				return nil, err
			}
			h.header[name] = append(h.header[name], compiled)
		}
	}
	h.host = h.header["Host"][0]
	delete(h.header, "Host")
	if h.needsToken {
		h.header["Authorization"] = []text{{slots: []slot{{before: []byte("Bearer "), kind: tokenSlot}}}}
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

package request

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/targetfile"
	"github.com/loadfit/loadfit/loadgen"
)

func (f *Flags) requests(url string) ([]loadgen.Request, error) {
	header, err := f.header()
	if err != nil {
		return nil, err
	}
	body, err := f.body(readPart)
	if err != nil {
		return nil, err
	}
	if f.Scenario != "" {
		if body.header != nil {
			return nil, errors.New("a body given by flag does not go with --scenario: give it in a step")
		}
		return []loadgen.Request{{URL: url, Header: withoutRemoved(header)}}, nil
	}
	if url != "" {
		return []loadgen.Request{f.single(url, header, body)}, nil
	}

	targets, err := targetfile.Read(f.Targets)
	if err != nil {
		return nil, err
	}
	requests := make([]loadgen.Request, len(targets))
	bodyUsed := false
	for i, t := range targets {
		requests[i] = loadgen.Request{
			Method: t.Method, URL: t.URL, Header: overlay(header, t.Header), Body: t.Body,
			Source: fmt.Sprintf("%s:%d", targetfile.Name(f.Targets), t.Line),
		}
		if body.header != nil && len(t.Body) == 0 &&
			slices.Contains([]string{http.MethodPost, http.MethodPut, http.MethodPatch}, t.Method) {
			body.addTo(&requests[i])
			bodyUsed = true
		}
		requests[i].Header = withoutRemoved(requests[i].Header)
	}
	if body.header != nil && !bodyUsed {
		return nil, fmt.Errorf("the body given by flag would not be sent: %s has no POST, PUT or PATCH without a "+
			"body of its own", targetfile.Name(f.Targets))
	}
	return requests, nil
}

// single is the request for a URL.
func (f *Flags) single(url string, header http.Header, b body) loadgen.Request {
	r := loadgen.Request{Method: http.MethodGet, URL: url, Header: header}
	switch {
	case f.Get && len(b.data) > 0:
		url, _, _ = strings.Cut(url, "#")
		if r.URL = url + "&" + string(b.data); !strings.Contains(url, "?") {
			r.URL = url + "?" + string(b.data)
		}
	case !f.Get && b.header != nil:
		r.Method = b.method
		b.addTo(&r)
	}
	if f.Head {
		r.Method = http.MethodHead
	}
	r.Method, r.Header = cmp.Or(strings.ToUpper(f.Method), r.Method), withoutRemoved(r.Header)
	return r
}

// withoutScheme matches a host that has a port or a path, or is this machine. A bare word is more likely a mistake.
var withoutScheme = regexp.MustCompile(`^([^/@]+@)?((\[[\w:.%]+\]|[\w.-]+):\d+|localhost|\d+(\.\d+){3}|\[[\w:.%]+\])([/?#]|$)|^[\w-]+(\.[\w-]+)+/`)

// WithScheme puts http:// before a URL that starts with its host, as curl does.
func WithScheme(url string) string {
	if withoutScheme.MatchString(url) {
		return "http://" + url
	}
	return url
}

func overlay(under, over http.Header) http.Header {
	if len(over) == 0 {
		return under
	}
	header := http.Header{}
	maps.Copy(header, under)
	maps.Copy(header, over)
	return header
}

// withoutRemoved drops the names that have no value, once they have overlaid the defaults.
func withoutRemoved(header http.Header) http.Header {
	header = maps.Clone(header)
	maps.DeleteFunc(header, func(_ string, values []string) bool { return values == nil })
	return header
}

// header reads -H and the flags that stand for a header. Its errors quote no header, which may be a credential.
func (f *Flags) header() (http.Header, error) {
	header := http.Header{}
	for i, arg := range f.Headers {
		path, isFile := strings.CutPrefix(arg, "@")
		if !isFile {
			if err := addHeader(header, arg); err != nil {
				return nil, fmt.Errorf("--header number %d: %w", i+1, err)
			}
			continue
		}
		text, err := readText(path)
		if err != nil {
			return nil, fmt.Errorf("--header: %w", err)
		}
		for n, line := range strings.Split(string(text), "\n") {
			if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
				continue
			}
			if err := addHeader(header, line); err != nil {
				return nil, fmt.Errorf("%s:%d: %w", path, n+1, err)
			}
		}
	}

	if err := f.addShorthands(header); err != nil {
		return nil, err
	}
	hasToken := f.TokenCommand != "" || f.TokenFile != ""
	if given := header["Authorization"] != nil; given && (hasToken || f.User != "") || hasToken && f.User != "" {
		return nil, errors.New("give only one of an Authorization header, --user, and --token-command or --token-file")
	}
	if f.User != "" {
		if !strings.Contains(f.User, ":") {
			return nil, errors.New("--user: want USER:PASSWORD")
		}
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(f.User)))
	}
	return header, nil
}

// addShorthands adds the headers that have flags of their own. As in curl, -H overrides them.
func (f *Flags) addShorthands(header http.Header) error {
	if slices.ContainsFunc(f.Cookies, func(cookie string) bool { return cookie != "" && !strings.Contains(cookie, "=") }) {
		return errors.New("--cookie: want 'name=value'; a file of cookies is not read, but a --scenario keeps those " +
			"that it is given")
	}
	if cookies := slices.DeleteFunc(slices.Concat(header["Cookie"], f.Cookies),
		func(c string) bool { return c == "" }); len(cookies) > 0 {
		header.Set("Cookie", strings.Join(cookies, "; "))
	}
	shorthands := map[string]string{"User-Agent": f.UserAgent, "Referer": strings.TrimSuffix(f.Referer, ";auto")}
	if f.Compressed {
		shorthands["Accept-Encoding"] = "deflate, gzip, br, zstd"
	}
	if f.Bearer != "" {
		shorthands["Authorization"] = "Bearer " + f.Bearer
	}
	for name, value := range shorthands {
		if _, given := header[name]; !given && value != "" {
			header.Set(name, value)
		}
	}
	return nil
}

func addHeader(header http.Header, line string) error {
	name, value, found := strings.Cut(line, ":")
	value = strings.TrimSpace(value)
	remove := found && value == "" // as in curl
	if !found {
		name, found = strings.CutSuffix(line, ";") // curl's way to write an empty value
	}
	if name = strings.TrimSpace(name); !found || !httpguts.ValidHeaderFieldName(name) {
		return errors.New("want 'Name: value'")
	}
	// The generator adds a User-Agent unless it is given an empty one.
	if name = http.CanonicalHeaderKey(name); remove && name != "User-Agent" {
		header[name] = nil
	} else {
		header.Add(name, value)
	}
	return nil
}

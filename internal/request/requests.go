package request

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/targetfile"
	"github.com/loadfit/loadfit/internal/textfile"
	"github.com/loadfit/loadfit/loadgen"
)

func (f *Flags) requests(url string) ([]loadgen.Request, error) {
	header, err := f.header()
	if err != nil {
		return nil, err
	}
	body, err := f.body()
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
		r := loadgen.Request{Method: http.MethodGet, URL: url, Header: header}
		if body.header != nil {
			r.Method = http.MethodPost
			body.addTo(&r)
		}
		r.Method, r.Header = cmp.Or(strings.ToUpper(f.Method), r.Method), withoutRemoved(r.Header)
		return []loadgen.Request{r}, nil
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
			Source: fmt.Sprintf("%s:%d", f.Targets, t.Line),
		}
		if body.header != nil && len(t.Body) == 0 && slices.Contains([]string{http.MethodPost, http.MethodPut, http.MethodPatch}, t.Method) {
			body.addTo(&requests[i])
			bodyUsed = true
		}
		requests[i].Header = withoutRemoved(requests[i].Header)
	}
	if body.header != nil && !bodyUsed {
		return nil, fmt.Errorf("the body given by flag would not be sent: %s has no POST, PUT or PATCH without a body of its own", f.Targets)
	}
	return requests, nil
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

// header reads -H and -u. Its errors quote no header, which may be a credential.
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

// body is a body given by flag, and the headers that it implies. Both are nil without one.
type body struct {
	data   []byte
	header http.Header
}

func (b body) addTo(r *loadgen.Request) { r.Body, r.Header = b.data, overlay(b.header, r.Header) }

func (f *Flags) body() (body, error) {
	form := http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}
	json := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json"}}
	kinds := []struct {
		flag   string
		args   []string
		read   func(path string) ([]byte, error)
		joint  string
		header http.Header
	}{
		{"--data", f.Data, readOneLine, "&", form},
		{"--data-raw", f.DataRaw, nil, "&", form},
		{"--data-binary", f.DataBinary, readBytes, "&", form},
		{"--json", f.JSON, readText, "", json},
	}
	var b body
	for _, kind := range kinds {
		if len(kind.args) == 0 {
			continue
		}
		if b.header != nil {
			return body{}, errors.New("give only one of --data, --data-raw, --data-binary and --json")
		}
		parts := make([][]byte, len(kind.args))
		for i, arg := range kind.args {
			parts[i] = []byte(arg)
			if path, isFile := strings.CutPrefix(arg, "@"); isFile && kind.read != nil {
				var err error
				if parts[i], err = kind.read(path); err != nil {
					return body{}, fmt.Errorf("%s: %w", kind.flag, err)
				}
			}
		}
		b = body{bytes.Join(parts, []byte(kind.joint)), kind.header}
	}
	return b, nil
}

func readText(path string) ([]byte, error) {
	raw, err := readBytes(path)
	return textfile.Decode(raw), err
}

// readOneLine drops line breaks, as curl's --data does.
func readOneLine(path string) ([]byte, error) {
	text, err := readText(path)
	if bytes.IndexByte(text, 0) >= 0 {
		return nil, fmt.Errorf("%s is not text: use --data-binary", path)
	}
	return bytes.ReplaceAll(text, []byte("\n"), nil), err
}

// Package targetfile reads lists of requests in vegeta's http and JSON formats.
// Every line becomes part of a request or an error: none is dropped. Errors
// give the line's number but not its text, which may hold a credential.
package targetfile

import (
	"bytes"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/textfile"
)

// Request is one entry of a targets file. Placeholders such as {{seq}} are
// left as written.
type Request struct {
	Method, URL string
	Header      http.Header // with canonical names; Host is among them
	Body        []byte      // may be shared between requests
	Line        int
}

// Name is what messages call the file at path.
func Name(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

func readText(path string) ([]byte, error) {
	if path == "-" {
		return textfile.ReadAll(Name(path), textfile.NewReader(os.Stdin))
	}
	return textfile.Read(path)
}

// Read returns the requests in a file, or in standard input for "-". There is at least one.
func Read(path string) ([]Request, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	bodies := bodyFiles{folder: filepath.Dir(path), bodies: map[string][]byte{}}
	requests, err := parse(text, bodies.read)
	if err != nil {
		return nil, fmt.Errorf("%s:%w", Name(path), err)
	}
	if len(requests) == 0 {
		return nil, fmt.Errorf("%s holds no request: write one a line, such as GET https://example.com/", Name(path))
	}
	return requests, nil
}

// parse returns errors that start with a line number.
func parse(text []byte, readBody func(name string) ([]byte, error)) ([]Request, error) {
	number, isJSON, decided := 0, false, false
	for line := range bytes.Lines(text) {
		number++
		if !utf8.Valid(line) && !isComment(trim(string(line))) {
			return nil, atLine(number, errors.New("not UTF-8: save the file as UTF-8"))
		}
		if !decided {
			first := trim(string(line))
			decided, isJSON = first != "" && !isComment(first), startsJSON(first)
		}
	}
	if isJSON {
		return parseJSON(text)
	}
	return parseHTTP(string(text), readBody)
}

func atLine(number int, err error) error { return fmt.Errorf("%d: %w", number, err) }

// trim also drops the invisible characters that pasting and joining files leave.
func trim(line string) string {
	return strings.TrimFunc(line, func(r rune) bool {
		return unicode.IsSpace(r) || r == '\ufeff' || r == '\u200b' || r == '\x1a'
	})
}

func isComment(line string) bool {
	return strings.HasPrefix(line, "#") || strings.HasPrefix(line, "//")
}

func startsJSON(line string) bool {
	return strings.HasPrefix(line, "{") || strings.HasPrefix(line, "[")
}

var (
	fullURL     = regexp.MustCompile(`^(?i)(?:http|grpc)s?://[^/?#]`)
	placeholder = regexp.MustCompile(`\{\{.*?\}\}`)
)

func newRequest(method, url string, line int) (Request, error) {
	switch {
	case !httpguts.ValidHeaderFieldName(method):
		return Request{}, errors.New("the method is not a word such as GET or POST")
	case !fullURL.MatchString(url):
		return Request{}, errors.New("the URL must start with http:// or https:// and a host")
	case strings.ContainsFunc(placeholder.ReplaceAllString(url, ""), unicode.IsSpace):
		return Request{}, errors.New("the URL has a space in it, or text after it: write a space as %20")
	}
	return Request{Method: strings.ToUpper(method), URL: url, Header: http.Header{}, Line: line}, nil
}

func (r *Request) addHeader(name, value string) error {
	if !httpguts.ValidHeaderFieldName(name) {
		return errors.New("a header's name may hold only letters, digits and hyphens")
	}
	if !httpguts.ValidHeaderFieldValue(value) {
		return fmt.Errorf("the value of header %s has a control character in it", name)
	}
	r.Header.Add(name, value)
	return nil
}

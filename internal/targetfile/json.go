package targetfile

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
)

type jsonTarget struct {
	Method  string                  `json:"method"`
	URL     string                  `json:"url"`
	Header  map[string]headerValues `json:"header"`
	Headers map[string]headerValues `json:"headers"`
	Body    json.RawMessage         `json:"body"`
}

// headerValues is vegeta's array of strings, or a single string.
type headerValues []string

func (h *headerValues) UnmarshalJSON(data []byte) error {
	if data[0] == '"' {
		data = slices.Concat([]byte("["), data, []byte("]"))
	}
	if json.Unmarshal(data, (*[]string)(h)) != nil {
		return errors.New("a header's value must be a string or an array of strings")
	}
	return nil
}

// parseJSON reads objects, laid out in any way and with or without an array
// around them.
func parseJSON(text []byte) ([]Request, error) {
	var requests []Request
	line, depth := 1, 0
	for len(text) > 0 {
		length := 1
		switch {
		case text[0] == '{':
			request, n, err := decodeTarget(text, line)
			if err != nil {
				return nil, atLine(line+bytes.Count(text[:n], []byte("\n")), err)
			}
			requests, length = append(requests, request), n
		case text[0] == '#' || bytes.HasPrefix(text, []byte("//")):
			comment, _, _ := bytes.Cut(text, []byte("\n"))
			length = len(comment)
		case text[0] == '[':
			depth++
		case text[0] == ']' && depth > 0:
			depth--
		case !strings.ContainsRune(", \t\n", rune(text[0])):
			return nil, atLine(line, errors.New(`expected an object such as {"method":"GET","url":"https://example.com/"}`))
		}
		line += bytes.Count(text[:length], []byte("\n"))
		text = bytes.TrimPrefix(text[length:], []byte("\ufeff"))
	}
	if depth > 0 {
		return nil, atLine(line, errors.New("the array has no closing ]: is the file cut short?"))
	}
	return requests, nil
}

// decodeTarget returns the length of the object that starts text or, with an
// error, the offset of the mistake.
func decodeTarget(text []byte, line int) (Request, int, error) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	var target jsonTarget
	err := decoder.Decode(&target)
	if syntax, is := errors.AsType[*json.SyntaxError](err); is {
		return Request{}, max(int(syntax.Offset)-1, 0), fmt.Errorf("not JSON: %w", err)
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		return Request{}, 0, errors.New("the object has no closing }: is the file cut short?")
	}
	if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		return Request{}, 0, fmt.Errorf("%q cannot be a JSON %s", wrong.Field, wrong.Value)
	}
	if err != nil {
		cause := strings.TrimPrefix(err.Error(), "json: ")
		// A name with a space or a colon is a header gone astray, and may hold a secret.
		if name, unknown := strings.CutPrefix(cause, "unknown field "); unknown && strings.ContainsAny(name, " :=") {
			cause = "unknown field that starts with " + name[:strings.IndexAny(name, " :=")] + `"`
		}
		return Request{}, 0, fmt.Errorf("%s (a target has method, url, header and body)", cause)
	}
	request, err := target.request(line)
	if err != nil {
		return Request{}, 0, err
	}
	return request, int(decoder.InputOffset()), nil
}

func (t jsonTarget) request(line int) (Request, error) {
	request, err := newRequest(cmp.Or(trim(t.Method), http.MethodGet), trim(t.URL), line)
	if err != nil {
		return Request{}, err
	}
	for _, header := range []map[string]headerValues{t.Header, t.Headers} {
		for _, name := range slices.Sorted(maps.Keys(header)) {
			for _, value := range header[name] {
				if err := request.addHeader(name, value); err != nil {
					return Request{}, err
				}
			}
		}
	}
	request.Body, err = decodeBody(t.Body)
	return request, err
}

// decodeBody takes a string as base64, and an object or array as itself.
func decodeBody(raw json.RawMessage) ([]byte, error) {
	if len(raw) == 0 || startsJSON(string(raw[:1])) {
		return raw, nil
	}
	var encoded string
	if json.Unmarshal(raw, &encoded) == nil {
		if encoded == "" {
			return nil, nil
		}
		if body, err := base64.StdEncoding.DecodeString(encoded); err == nil {
			return body, nil
		}
	}
	return nil, errors.New(`"body" must be base64, as in vegeta, or a JSON object or array to send as it is`)
}

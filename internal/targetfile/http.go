package targetfile

import (
	"errors"
	"net/http"
	"regexp"
	"strings"
)

var (
	requestLine = regexp.MustCompile(`^(?:([A-Za-z][A-Za-z_-]*)[\s\p{Zs}]+)?((?i:https?|grpcs?)://.*)$`)
	// afterURL is a pasted protocol version, a comment, or both.
	afterURL   = regexp.MustCompile(`(?:[\s\p{Zs}]+(?i:HTTP)/\d(?:\.\d)?)?(?:\s+#.*)?$`)
	headerLine = regexp.MustCompile(`^([\w!$%&'*+.^|~-]+)\s*:\s*(.*)$`)
	// schemeless is a request that lacks http://. Some of these look like headers.
	schemeless = regexp.MustCompile(`^(?i:(?:GET|HEAD|POST|PUT|PATCH|DELETE|OPTIONS)(?:\s|$)|/|localhost\b|[\w-]+:\d+/|[\w-]+(?:\.[\w-]+)+(?::\d+)?(?:/|$))`)
	// usualHeader tells a header after a blank line from a body such as "name: x".
	usualHeader = regexp.MustCompile(`^(?i:.*-.*|accept|authorization|connection|cookie|host|origin|pragma|range|referer)$`)
	jsonString  = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

	errNoScheme   = errors.New("a request needs a full URL: write it as GET https://example.com/path")
	errInlineBody = errors.New("neither a request, a header nor a JSON body: " +
		"to send other text as a body, save it in a file and write @ and the file's name on this line")
)

// httpParser reads the format in which a request line is followed by its
// headers and its body.
type httpParser struct {
	readBody   func(name string) ([]byte, error)
	requests   []Request
	afterBlank bool     // a blank line has followed the latest request line
	hasBody    bool     // the latest request has one
	inline     []string // the lines of its inline body so far
	depth      int      // the brackets that they leave open
}

func parseHTTP(text string, readBody func(string) ([]byte, error)) ([]Request, error) {
	p := httpParser{readBody: readBody}
	number := 0
	for line := range strings.Lines(text) {
		number++
		if err := p.parseLine(line, number); err != nil {
			return nil, atLine(number, err)
		}
	}
	p.closeInlineBody()
	return p.requests, nil
}

func (p *httpParser) parseLine(raw string, number int) error {
	line := trim(raw)
	if match := requestLine.FindStringSubmatch(line); match != nil {
		return p.startRequest(match[1], afterURL.ReplaceAllString(match[2], ""), number)
	}
	switch {
	case isComment(line):
		return nil
	case p.inline != nil:
		return p.continueInlineBody(raw)
	case line == "":
		p.afterBlank = true
		return nil
	case schemeless.MatchString(line), len(p.requests) == 0:
		return errNoScheme
	case line[0] == '@' || startsJSON(line):
		return p.setBody(line)
	}
	request := &p.requests[len(p.requests)-1]
	match := headerLine.FindStringSubmatch(line)
	if match == nil || p.afterBlank && request.Method != http.MethodGet && !usualHeader.MatchString(match[1]) {
		return errInlineBody
	}
	return request.addHeader(match[1], match[2])
}

func (p *httpParser) startRequest(method, url string, number int) error {
	p.closeInlineBody()
	if method == "" {
		method = http.MethodGet
	}
	if strings.EqualFold(method, "curl") {
		return errors.New("a curl command is not a request: write the method and the URL, then a header on each line")
	}
	request, err := newRequest(method, url, number)
	p.requests = append(p.requests, request)
	p.afterBlank, p.hasBody = false, false
	return err
}

func (p *httpParser) setBody(line string) (err error) {
	if p.hasBody {
		return errors.New("a second body for one request: is a request line missing above it?")
	}
	p.hasBody = true
	if name, isFile := strings.CutPrefix(line, "@"); isFile {
		p.requests[len(p.requests)-1].Body, err = p.readBody(strings.Trim(trim(name), `"`))
		return err
	}
	p.addInline(line + "\n")
	return nil
}

// continueInlineBody refuses what cannot be a line of JSON, so that a mistyped
// request does not vanish into the body above it.
func (p *httpParser) continueInlineBody(raw string) error {
	switch line := trim(raw); {
	case strings.HasPrefix(line, "@"):
		return p.setBody(line)
	case headerLine.MatchString(line):
		return errors.New("a header after the body: move it up, under the request line")
	case schemeless.MatchString(line) && !strings.ContainsAny(line[:1], "-0123456789"):
		return errNoScheme
	case p.depth <= 0 && line != "" && !startsJSON(line):
		return errors.New("text after the end of the JSON body: if it is a request, write it as GET https://example.com/path")
	}
	p.addInline(raw)
	return nil
}

func (p *httpParser) addInline(line string) {
	p.inline = append(p.inline, line)
	for _, r := range jsonString.ReplaceAllString(line, "") {
		switch r {
		case '{', '[':
			p.depth++
		case '}', ']':
			p.depth--
		}
	}
}

func (p *httpParser) closeInlineBody() {
	if p.inline != nil {
		p.requests[len(p.requests)-1].Body = []byte(trim(strings.Join(p.inline, "")))
		p.inline, p.depth = nil, 0
	}
}

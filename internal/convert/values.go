package convert

import (
	"cmp"
	"encoding/json"
	"mime"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/loadfit/loadfit/internal/scenario"
)

const (
	jsonType      = "application/json"
	formType      = "application/x-www-form-urlencoded"
	multipartType = "multipart/form-data"
)

func mediaType(contentType string) string {
	name, _, _ := mime.ParseMediaType(contentType)
	return cmp.Or(name, strings.ToLower(strings.TrimSpace(strings.Split(contentType, ";")[0])))
}

// place is the part of a request that a value is in.
type place string

const (
	inPath   place = "path"
	inQuery  place = "parameter"
	inHeader place = "header"
	inCookie place = "cookie"
	inField  place = "field"
	inText   place = "body"
)

// value is something that a request sends, decoded.
type value struct {
	place  place
	name   string // in a path, the segment before it
	parent string // the name of the JSON object around it
	text   string
}

// editor returns the text to send for a value, with marks in it or as it was.
type editor func(value) string

func unescape(s string, decode func(string) (string, error)) string {
	if decoded, err := decode(s); err == nil {
		return decoded
	}
	return s
}

// The functions below leave every byte as it was recorded, but for the values that the editor changes.

func editPath(path string, edit editor) string {
	segments, before := strings.Split(path, "/"), ""
	for i, segment := range segments {
		segment, parameters, hasParameters := strings.Cut(segment, ";")
		text := unescape(segment, url.PathUnescape)
		if edited := edit(value{place: inPath, name: before, text: text}); edited != text {
			segment = url.PathEscape(edited)
		}
		if segments[i], before = segment, text; hasParameters {
			segments[i] += ";" + editPairs(parameters, inQuery, edit)
		}
	}
	return strings.Join(segments, "/")
}

// editPairs edits a query or a form.
func editPairs(encoded string, where place, edit editor) string {
	pairs := strings.Split(encoded, "&")
	for i, pair := range pairs {
		at := strings.Index(pair, "=") + 1
		name, text := unescape(pair[:max(at-1, 0)], url.QueryUnescape), unescape(pair[at:], url.QueryUnescape)
		if edited := edit(value{place: where, name: name, text: text}); edited != text {
			pairs[i] = pair[:at] + url.QueryEscape(edited)
		}
	}
	return strings.Join(pairs, "&")
}

var passwordName = regexp.MustCompile(`(?i)(password|secret)s?$`)

func editJSON(text string, edit editor) string {
	var out strings.Builder
	done := 0
	var before leaf
	walkJSON(text, func(l leaf) {
		v := value{place: inField, name: l.name, parent: l.parent, text: l.text}
		switch {
		case l.name == "value" && (before.name == "name" || before.name == "key"):
			v.name = before.text
		case passwordName.MatchString(l.parent): // as in {"password": {"first": ..., "second": ...}}
			v.name = l.parent + "." + l.name
		}
		before = l
		edited := edit(v)
		if edited == l.text {
			return
		}
		if text[l.from] == '"' {
			edited = `"` + scenario.EscapeJSON(edited) + `"`
		}
		out.WriteString(text[done:l.from] + edited)
		done = l.to
	})
	return out.String() + text[done:]
}

func isJSON(text string) bool {
	text = strings.TrimSpace(text)
	return (strings.HasPrefix(text, "{") || strings.HasPrefix(text, "[")) && json.Valid([]byte(text))
}

// leaf is a string or a number in a JSON text.
type leaf struct {
	name, parent string // the nearest two keys above it
	text         string
	from, to     int
	above        []level // valid only during the visit
}

// level is an object or an array that is being read.
type level struct {
	name, parent string
	isArray      bool
	key          string
	tokens       int // read so far; in an object, keys and values take turns
}

// path is where the leaf is, in gjson's syntax.
func (l leaf) path() string {
	keys := make([]string, len(l.above))
	for i, level := range l.above {
		if keys[i] = gjson.Escape(level.key); level.isArray {
			keys[i] = strconv.Itoa(level.tokens - 1)
		}
	}
	return strings.Join(keys, ".")
}

// walkJSON visits the leaves of a text for which isJSON holds.
func walkJSON(text string, visit func(leaf)) {
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.UseNumber()
	var above []level
	for {
		from := int(decoder.InputOffset())
		token, err := decoder.Token()
		if err != nil {
			return
		}
		if token == json.Delim('}') || token == json.Delim(']') {
			above = above[:len(above)-1]
			continue
		}
		l := leaf{to: int(decoder.InputOffset()), above: above}
		l.from = l.to - len(strings.TrimLeft(text[from:l.to], ",: \t\r\n"))
		if len(above) > 0 {
			top := &above[len(above)-1]
			if top.tokens++; !top.isArray && top.tokens%2 == 1 {
				top.key, _ = token.(string)
				continue
			}
			if l.name, l.parent = top.key, top.name; top.isArray {
				l.name, l.parent = top.name, top.parent
			}
		}
		switch token := token.(type) {
		case json.Delim:
			above = append(above, level{name: l.name, parent: l.parent, isArray: token == '['})
		case string:
			l.text = token
			visit(l)
		case json.Number:
			l.text = token.String()
			visit(l)
		}
	}
}

package request

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/textfile"
	"github.com/loadfit/loadfit/loadgen"
)

// BodyPart is one use of a flag that adds to the body.
type BodyPart struct{ Flag, Text string }

// bodyFlag adds to a list that all such flags share, since their order is the body's.
type bodyFlag struct {
	name  string
	parts *[]BodyPart
}

func (b bodyFlag) Set(text string) error {
	*b.parts = append(*b.parts, BodyPart{b.name, text})
	return nil
}

func (b bodyFlag) GetSlice() (texts []string) {
	for _, part := range *b.parts {
		if part.Flag == b.name {
			texts = append(texts, part.Text)
		}
	}
	return texts
}

// PathIn lets a YAML file give paths from its own folder.
func (b bodyFlag) PathIn(text string) (from, to int, found bool) {
	return BodyPart{b.name, text}.file()
}

func (b bodyFlag) String() string { return strings.Join(b.GetSlice(), ",") }
func (bodyFlag) Type() string     { return "list" }

// bodyKind is a set of flags whose parts can be joined.
type bodyKind int

const (
	formBody bodyKind = iota
	jsonBody
	multipartBody
	uploadBody
)

func (p BodyPart) kind() bodyKind {
	return map[string]bodyKind{"json": jsonBody, "form": multipartBody, "form-string": multipartBody,
		"upload-file": uploadBody}[p.Flag]
}

// file returns where in the text a file's path is, or false if the part names none.
func (p BodyPart) file() (from, to int, found bool) {
	pattern := filePatterns[p.Flag]
	if pattern == nil {
		return 0, 0, false
	}
	at := pattern.FindStringSubmatchIndex(p.Text)
	for group := 2; group < len(at); group += 2 {
		if at[group] >= 0 {
			return at[group], at[group+1], true
		}
	}
	return 0, 0, false
}

var (
	afterAt      = regexp.MustCompile(`(?s)^@(.*)`)
	filePatterns = map[string]*regexp.Regexp{
		"data": afterAt, "data-ascii": afterAt, "data-binary": afterAt, "json": afterAt,
		"data-urlencode": regexp.MustCompile(`^[^=@]*@([^=]*)$`),
		"form":           regexp.MustCompile(`^[^=]*=[@<](?:"([^"]*)"|([^;]*))`),
		"upload-file":    regexp.MustCompile(`(?s)(.*)`),
	}
)

// body is a body given by flag, and the method and headers that it implies. All are zero without one.
type body struct {
	data   []byte
	method string
	header http.Header
}

func (b body) addTo(r *loadgen.Request) {
	r.Body, r.Header = b.data, overlay(b.header, r.Header)
	// A multipart type given by -H needs the boundary, which curl adds too.
	_, boundary, isMultipart := strings.Cut(b.header.Get("Content-Type"), "; boundary=")
	if given := r.Header.Get("Content-Type"); isMultipart && given != "" {
		mediaType, _, _ := strings.Cut(given, ";")
		r.Header = overlay(r.Header, http.Header{"Content-Type": {mediaType + "; boundary=" + boundary}})
	}
}

// bodyKind checks that the body's flags go together. There must be one.
func (f *Flags) bodyKind() (bodyKind, error) {
	kind := f.Body[0].kind()
	switch {
	case slices.ContainsFunc(f.Body, func(p BodyPart) bool { return p.kind() != kind }), kind == uploadBody && len(f.Body) > 1:
		return 0, errors.New("give only one of --data (with its variants), --json, --form and --upload-file")
	case f.Get && kind != formBody:
		return 0, errors.New("--get moves --data into the query, and goes with no other kind of body")
	case f.Head && !f.Get:
		return 0, errors.New("--head does not go with a body")
	}
	return kind, nil
}

// body takes the contents of files from read.
func (f *Flags) body(read func(BodyPart, string) ([]byte, error)) (body, error) {
	if len(f.Body) == 0 {
		return body{}, nil
	}
	kind, err := f.bodyKind()
	if err != nil {
		return body{}, err
	}
	contents := make([][]byte, len(f.Body))
	var fields []scenario.Field
	for i, part := range f.Body {
		contents[i] = []byte(part.Text)
		from, to, isFile := part.file()
		if isFile {
			if contents[i], err = read(part, part.Text[from:to]); err != nil {
				return body{}, fmt.Errorf("--%s: %w", part.Flag, err)
			}
		}
		switch {
		case kind == multipartBody:
			field, err := part.field()
			if err != nil {
				return body{}, err
			}
			if isFile {
				field.Value = string(contents[i])
			}
			fields = append(fields, scenario.Field{Name: field.Name, Filename: field.Filename, Type: field.Type,
				Content: scenario.Literal(field.Value)})
		case part.Flag == "data-urlencode" && isFile:
			contents[i] = f.encodeField(part.Text[:from-len("@")] + "=" + string(contents[i]))
		case part.Flag == "data-urlencode":
			contents[i] = f.encodeField(part.Text)
		}
	}
	switch kind {
	case jsonBody:
		return body{bytes.Join(contents, nil), http.MethodPost, http.Header{"Content-Type": {"application/json"},
			"Accept": {"application/json"}}}, nil
	case multipartBody:
		data, contentType := scenario.Multipart(fields)
		return body{[]byte(data.String()), http.MethodPost, http.Header{"Content-Type": {contentType}}}, nil
	case uploadBody:
		return body{contents[0], http.MethodPut, http.Header{}}, nil
	}
	return body{bytes.Join(contents, []byte("&")), http.MethodPost,
		http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}}, nil
}

var placeholder = regexp.MustCompile(scenario.PlaceholderPattern)

// encodeField percent-encodes the value of name=value, or a value alone. Placeholders are encoded when they are filled.
func (f *Flags) encodeField(text string) []byte {
	encoded, value := "", strings.TrimPrefix(text, "=")
	if at := strings.Index(text, "="); at > 0 {
		encoded, value = text[:at+1], text[at+1:]
	}
	from := 0
	if !f.Literal {
		for _, at := range placeholder.FindAllStringIndex(value, -1) {
			encoded += url.QueryEscape(value[from:at[0]]) + value[at[0]:at[1]]
			from = at[1]
		}
	}
	return []byte(encoded + url.QueryEscape(value[from:]))
}

// FormField is a part of a multipart form, whose content is its Value or its File.
type FormField struct{ Name, Value, File, Filename, Type string }

var (
	// A word of -F is in double quotes, or runs to a semicolon.
	formWord   = regexp.MustCompile(`(?s)^(?:"((?:[^"\\]|\\.)*)"|([^;]*))`)
	formOption = regexp.MustCompile(`^;\s*(type|filename)=`)
	unquote    = strings.NewReplacer(`\"`, `"`, `\\`, `\`)
)

// field reads curl's name=value, name=@file and name=<file, with any ;type= and ;filename=.
func (p BodyPart) field() (FormField, error) {
	name, rest, found := strings.Cut(p.Text, "=")
	if !found || name == "" {
		return FormField{}, fmt.Errorf("--%s: want name=value, or name=@FILE", p.Flag)
	}
	field := FormField{Name: name, Value: rest}
	if p.Flag == "form-string" {
		return field, nil
	}
	word := func() string {
		match := formWord.FindStringSubmatch(rest)
		rest = rest[len(match[0]):]
		return cmp.Or(unquote.Replace(match[1]), match[2])
	}
	if from, to, isFile := p.file(); isFile {
		if field.File, field.Value = p.Text[from:to], ""; rest[0] == '@' {
			field.Filename = filepath.Base(field.File)
		}
		rest = strings.TrimPrefix(p.Text[to:], `"`)
	} else {
		field.Value = word()
	}
	for rest != "" {
		switch option := formOption.FindStringSubmatch(rest); {
		case option != nil && option[1] == "type":
			rest = rest[len(option[0]):]
			field.Type = word()
		case option != nil:
			rest = rest[len(option[0]):]
			field.Filename = word()
		case field.Type != "" && rest[0] == ';': // a parameter of the type
			rest = rest[1:]
			field.Type += ";" + word()
		default:
			return FormField{}, errors.New("--form: only ;type= and ;filename= may follow a value; to send a value as " +
				"it is, use --form-string")
		}
	}
	return field, nil
}

// readPart reads a file as the part's flag does in curl, but decodes the text that editors save.
func readPart(part BodyPart, path string) ([]byte, error) {
	switch part.Flag {
	case "json":
		return readText(path)
	case "data", "data-ascii":
		text, err := readText(path)
		if bytes.IndexByte(text, 0) >= 0 {
			return nil, fmt.Errorf("%s is not text: use --data-binary", path)
		}
		return bytes.ReplaceAll(text, []byte("\n"), nil), err
	}
	return readBytes(path)
}

func readText(path string) ([]byte, error) {
	raw, err := readBytes(path)
	return textfile.Decode(raw), err
}

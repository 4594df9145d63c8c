package scenario

import (
	"bytes"
	"cmp"
	"encoding/json"
	"mime"
	"mime/multipart"
	"net/textproto"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/internal/textfile"
)

func (p *parser) body(fields map[string]*yaml.Node) (body Text, contentType string) {
	switch key := p.oneOf(fields, bodyKeys); key {
	case "json":
		return p.jsonBody(fields[key]), "application/json"
	case "form":
		return p.form(fields[key]), "application/x-www-form-urlencoded"
	case "multipart":
		return Multipart(p.multipart(fields[key]))
	case "body":
		return p.text(fields[key], key), ""
	case "file":
		content, path := p.file(fields[key])
		return content, typeOfFile(path)
	}
	return nil, ""
}

// jsonBody takes a string for JSON that is already written out, which lets a placeholder stand for a number.
func (p *parser) jsonBody(node *yaml.Node) Text {
	if p.resolve(node).ShortTag() != "!!str" {
		return p.appendJSON(nil, node, 0)
	}
	body := p.text(node, "json")
	var sample []byte
	for _, part := range body {
		if part.Name != "" {
			part.Bytes = []byte("1") // valid both inside a string and outside
		}
		sample = append(sample, part.Bytes...)
	}
	if !json.Valid(sample) {
		p.failf(node, `this text is not JSON; correct it, or send it as it is with "body:"`)
	}
	return body
}

func (p *parser) appendJSON(out Text, node *yaml.Node, depth int) Text {
	if node = p.resolve(node); depth > maxDepth {
		p.failf(node, "the JSON is nested more than %d deep", maxDepth)
	}
	separate := func(i int) Text { return append(out, Literal(","[:min(i, 1)])...) }
	switch tag := node.ShortTag(); {
	case p.err != nil:
		return nil
	case node.Kind == yaml.MappingNode:
		out = append(out, Literal("{")...)
		for i, entry := range p.pairs(node, "json") {
			out = append(append(separate(i), p.jsonString(entry.key)...), Literal(":")...)
			out = p.appendJSON(out, entry.value, depth+1)
		}
		return append(out, Literal("}")...)
	case node.Kind == yaml.SequenceNode:
		out = append(out, Literal("[")...)
		for i, item := range node.Content {
			out = p.appendJSON(separate(i), item, depth+1)
		}
		return append(out, Literal("]")...)
	case tag == "!!null":
		return append(out, Literal("null")...)
	case tag == "!!bool":
		return append(out, Literal(strings.ToLower(node.Value))...)
	case (tag == "!!int" || tag == "!!float") && json.Valid([]byte(node.Value)): // 007 and 0x1F stay text
		return append(out, Literal(node.Value)...)
	}
	return append(out, p.jsonString(node)...)
}

func (p *parser) jsonString(node *yaml.Node) Text {
	return slices.Concat(Literal(`"`), p.text(node, "json").mapLiterals(EscapeJSON), Literal(`"`))
}

// EscapeJSON returns s as the inside of a JSON string.
func EscapeJSON(s string) string {
	if !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || r > '~' || r == '"' || r == '\\' }) {
		return s
	}
	var quoted strings.Builder
	encoder := json.NewEncoder(&quoted)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(s) // a string always encodes
	return quoted.String()[1 : quoted.Len()-len("\"\n")]
}

func (p *parser) form(node *yaml.Node) (out Text) {
	if p.resolve(node).Kind == yaml.ScalarNode {
		return p.text(node, "form") // already encoded
	}
	for _, entry := range p.pairs(node, "form") {
		for _, item := range p.oneOrMore(entry.value, entry.name) {
			if out != nil {
				out = append(out, Literal("&")...)
			}
			out = append(append(out, p.text(entry.key, "form").mapLiterals(url.QueryEscape)...), Literal("=")...)
			out = append(out, p.text(item, entry.name).mapLiterals(url.QueryEscape)...)
		}
	}
	return out
}

// Field is one part of a multipart form.
type Field struct {
	Name     string
	Filename string // makes it an upload
	Type     string // for an upload, "" goes by the Filename
	Content  Text
}

func (p *parser) multipart(node *yaml.Node) (fields []Field) {
	for _, entry := range p.pairs(node, "multipart") {
		for _, item := range p.oneOrMore(entry.value, entry.name) {
			fields = append(fields, p.field(entry.name, item))
		}
	}
	return fields
}

func (p *parser) field(name string, node *yaml.Node) Field {
	if p.resolve(node).Kind != yaml.MappingNode {
		return Field{Name: name, Content: p.text(node, name)}
	}
	field, keys := Field{Name: name}, p.fields(node, "a part", "file", "value", "filename", "type")
	switch key := p.oneOf(keys, []string{"file", "value"}); key {
	case "file":
		field.Content, field.Filename = p.file(keys[key])
		field.Filename = filepath.Base(field.Filename)
	case "value":
		field.Content = p.text(keys[key], key)
	default:
		p.failf(node, "a part needs a file or a value")
	}
	if node := keys["filename"]; node != nil {
		field.Filename = p.setting(node, "filename")
	}
	if node := keys["type"]; node != nil {
		field.Type = p.setting(node, "type")
	}
	return field
}

// inQuotes escapes a field's names as browsers do.
var inQuotes = strings.NewReplacer(`"`, "%22", "\r", "%0D", "\n", "%0A")

// Multipart encodes a form as multipart/form-data.
func Multipart(fields []Field) (body Text, contentType string) {
	var framing bytes.Buffer
	writer := multipart.NewWriter(&framing)
	for _, field := range fields {
		disposition := `form-data; name="` + inQuotes.Replace(field.Name) + `"`
		if field.Filename != "" {
			disposition += `; filename="` + inQuotes.Replace(field.Filename) + `"`
			field.Type = cmp.Or(field.Type, typeOfFile(field.Filename))
		}
		header := textproto.MIMEHeader{"Content-Disposition": {disposition}}
		if field.Type != "" {
			header.Set("Content-Type", field.Type)
		}
		_, _ = writer.CreatePart(header) // a buffer takes every write
		body = append(append(body, Literal(framing.String())...), field.Content...)
		framing.Reset()
	}
	_ = writer.Close()
	return append(body, Literal(framing.String())...), writer.FormDataContentType()
}

func typeOfFile(path string) string {
	return cmp.Or(mime.TypeByExtension(filepath.Ext(path)), "application/octet-stream")
}

// file reads a body that is sent byte for byte.
func (p *parser) file(node *yaml.Node) (content Text, path string) {
	if path = p.setting(node, "file"); !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(p.path), path)
	}
	if p.err != nil {
		return nil, path
	}
	var data []byte
	switch info, err := os.Stat(path); {
	case err != nil:
		p.failf(node, "%v", err)
	case !info.Mode().IsRegular():
		p.failf(node, "%s is not a regular file", path)
	case info.Size() > int64(textfile.MaxSize-p.fileBytes):
		p.failf(node, "the scenario's files come to more than the limit of %d MiB", textfile.MaxSize>>20)
	default:
		if data, err = os.ReadFile(path); err != nil {
			p.failf(node, "%v", err)
		}
	}
	p.fileBytes += len(data)
	return Text{{Bytes: data}}, path
}

package convert

import (
	"bytes"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/text"
)

func (c *converter) write() ([]byte, error) {
	root, steps := mapping(), &yaml.Node{Kind: yaml.SequenceNode}
	if shared := c.takeSharedHeaders(); len(shared) > 0 {
		put(root, "headers", c.headerNode(shared))
	}
	for _, s := range c.steps {
		if s.think > 0 {
			steps.Content = append(steps.Content, put(mapping(), "think", scalar(s.think.String())))
		}
		steps.Content = append(steps.Content, c.stepNode(s))
	}
	flow := put(put(mapping(), "name", scalar("recorded")), "steps", steps)
	put(root, "flows", &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{flow}})

	var out bytes.Buffer
	fmt.Fprintf(&out, "# Recorded from %s\n", comment(c.Base))
	for _, v := range c.marks.needed {
		fmt.Fprintf(&out, "# Set %s to %s.\n", v.Name, comment(v.Meaning))
	}
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(root); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return out.Bytes(), err
}

func comment(s string) string { return text.Line(strings.ToValidUTF8(s, "\uFFFD")) }

// takeSharedHeaders moves out of the steps the headers that they all have.
func (c *converter) takeSharedHeaders() http.Header {
	if len(c.steps) == 1 {
		return nil
	}
	shared := c.steps[0].header.Clone()
	shared.Del("Content-Type") // a step's kind of body would override it
	for _, s := range c.steps {
		maps.DeleteFunc(shared, func(name string, values []string) bool { return !slices.Equal(s.header[name], values) })
	}
	for _, s := range c.steps {
		maps.DeleteFunc(s.header, func(name string, _ []string) bool { return shared[name] != nil })
	}
	return shared
}

var methodKeys = []string{"get", "post", "put", "patch", "delete", "head", "options"}

func (c *converter) stepNode(s *step) *yaml.Node {
	node := mapping()
	if key := strings.ToLower(s.recorded.method); slices.Contains(methodKeys, key) {
		put(node, key, c.text(s.url))
	} else {
		put(put(node, "method", c.text(s.recorded.method)), "url", c.text(s.url))
	}
	if s.name != "" {
		put(node, "name", scalar(s.name))
	}
	if len(s.header) > 0 {
		put(node, "headers", c.headerNode(s.header))
	}
	if s.bodyKey != "" {
		put(node, s.bodyKey, c.text(s.body))
	}
	if s.fields != nil {
		put(node, "multipart", c.multipartNode(s.fields))
	}
	if s.status != 0 {
		put(node, "expect", inline("status", &yaml.Node{Kind: yaml.ScalarNode, Value: strconv.Itoa(s.status)}))
	}
	if s.saves != nil {
		saves := mapping()
		for _, src := range s.saves {
			put(saves, src.saved, inline(string(src.from), scalar(src.where)))
		}
		put(node, "save", saves)
	}
	return node
}

func (c *converter) headerNode(header http.Header) *yaml.Node {
	node := mapping()
	for _, name := range slices.Sorted(maps.Keys(header)) {
		var values []*yaml.Node
		for _, value := range header[name] {
			values = append(values, c.text(value))
		}
		put(node, name, oneOrMore(values))
	}
	return node
}

func (c *converter) multipartNode(fields []request.FormField) *yaml.Node {
	var names []string
	parts := map[string][]*yaml.Node{}
	for _, field := range fields {
		part := c.text(field.Value)
		switch {
		case field.File != "":
			part = put(inline("file", c.text(field.File)), "filename", c.text(field.Filename))
		case field.Type != "":
			part = inline("value", part)
		}
		if field.Type != "" {
			put(part, "type", c.text(field.Type))
		}
		if parts[field.Name] == nil {
			names = append(names, field.Name)
		}
		parts[field.Name] = append(parts[field.Name], part)
	}
	node := mapping()
	for _, name := range names {
		put(node, name, oneOrMore(parts[name]))
	}
	return node
}

func (c *converter) text(s string) *yaml.Node { return scalar(c.marks.write(s)) }

func scalar(s string) *yaml.Node {
	node := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: strings.ToValidUTF8(s, "\uFFFD")}
	// Only escapes survive an editor's line ends, and keep a terminal from acting on the text.
	if strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) || s == "<<" {
		node.Style = yaml.DoubleQuotedStyle
	}
	return node
}

func mapping() *yaml.Node { return &yaml.Node{Kind: yaml.MappingNode} }

func inline(key string, value *yaml.Node) *yaml.Node {
	return put(&yaml.Node{Kind: yaml.MappingNode, Style: yaml.FlowStyle}, key, value)
}

func put(node *yaml.Node, key string, value *yaml.Node) *yaml.Node {
	node.Content = append(node.Content, scalar(key), value)
	return node
}

func oneOrMore(nodes []*yaml.Node) *yaml.Node {
	if len(nodes) == 1 {
		return nodes[0]
	}
	return &yaml.Node{Kind: yaml.SequenceNode, Content: nodes}
}

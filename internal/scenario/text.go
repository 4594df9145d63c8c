package scenario

import (
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Text is part of a request, with the values that go into it kept apart: they
// must be escaped for their place, and stay out of the names of endpoints.
type Text []Part

// Part is a literal, a ${Name} from the environment, or a {{Name}}.
type Part struct {
	Bytes []byte `json:"bytes,omitempty"` // the literal, or the environment variable's value
	Name  string `json:"name,omitempty"`
	Env   bool   `json:"env,omitempty"`
}

// Literal returns a Text that is sent as it is.
func Literal(s string) Text { return Text{{Bytes: []byte(s)}} }

// String writes the text with the names of its values, never the values.
func (t Text) String() string {
	var out strings.Builder
	for _, part := range t {
		switch {
		case part.Env:
			out.WriteString("${" + part.Name + "}")
		case part.Name != "":
			out.WriteString("{{" + part.Name + "}}")
		default:
			out.Write(part.Bytes)
		}
	}
	return out.String()
}

// Expanded is String with the values of environment variables in place of their names.
func (t Text) Expanded() string {
	plain := slices.Clone(t)
	for i, part := range plain {
		if part.Env {
			plain[i] = Part{Bytes: part.Bytes}
		}
	}
	return plain.String()
}

// mapLiterals rewrites the literal parts.
func (t Text) mapLiterals(rewrite func(string) string) Text {
	out := slices.Clone(t)
	for i, part := range out {
		if part.Name == "" {
			out[i].Bytes = []byte(rewrite(string(part.Bytes)))
		}
	}
	return out
}

// cut splits the text ahead of the first literal byte that is among chars.
func (t Text) cut(chars string) (before, from Text) {
	for i, part := range t {
		if at := strings.IndexAny(string(part.Bytes), chars); at >= 0 && part.Name == "" {
			return slices.Concat(t[:i], Text{{Bytes: part.Bytes[:at]}}), slices.Concat(Text{{Bytes: part.Bytes[at:]}}, t[i+1:])
		}
	}
	return t, nil
}

var escaper = strings.NewReplacer("${", "$${", "{{", "{{{{")

// Escape returns what to write in a scenario file to send s as it is.
func Escape(s string) string { return escaper.Replace(s) }

// PlaceholderPattern matches what looks like a placeholder, so that a misspelling is
// caught while other double braces pass as they are. Its group is the name.
const PlaceholderPattern = `\{\{ *((?i:csv)\.[^{}\r\n]+?|[A-Za-z_$.][\w.$-]{0,40}) *\}\}`

// special matches the two escapes, a placeholder, and ${...} unless it is a dollar sign before a placeholder.
var special = regexp.MustCompile(`\$\$\{|\{\{\{\{|` + PlaceholderPattern + `|\$\{([^{}]*)\}`)

var (
	envName   = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	savedName = regexp.MustCompile(`^[A-Za-z_][\w-]{0,40}$`)
)

// text reads a scalar that may hold placeholders and environment variables.
func (p *parser) text(node *yaml.Node, what string) Text {
	source := p.scalar(node, what)
	var t Text
	literal := ""
	add := func(part Part) {
		if literal != "" {
			t, literal = append(t, Literal(literal)...), ""
		}
		if part.Name != "" {
			t = append(t, part)
		}
	}
	from := 0
	for _, m := range special.FindAllStringSubmatchIndex(source, -1) {
		literal += source[from:m[0]]
		switch from = m[1]; {
		case m[2] >= 0:
			add(p.placeholder(node, source[m[2]:m[3]]))
		case m[4] >= 0:
			add(p.environment(node, source[m[4]:m[5]]))
		default:
			literal += source[from-2 : from]
		}
	}
	literal += source[from:]
	add(Part{})
	return t
}

func (p *parser) placeholder(node *yaml.Node, name string) Part {
	if known := append([]string{"seq", "uuid"}, p.saved...); !slices.Contains(known, name) && !strings.HasPrefix(name, "csv.") {
		p.failf(node, "no earlier step of this flow or of the setup saves {{%s}}%s; to send the braces themselves, write {{{{",
			name, suggestion(name, known))
	}
	return Part{Name: name}
}

// environment reads NAME or NAME:-default.
func (p *parser) environment(node *yaml.Node, reference string) Part {
	name, fallback, hasFallback := strings.Cut(reference, ":-")
	if !envName.MatchString(name) {
		p.failf(node, "${ must begin ${NAME} or ${NAME:-default}; to send it as it is, write $${")
		return Part{}
	}
	value, set := p.lookupEnv(name)
	switch {
	case value == "" && hasFallback:
		value = fallback
	case !set:
		p.failf(node, "the environment variable %s is not set; export it, or write $${ to send the text as it is", name)
	}
	p.spend(node, len(value))
	return Part{Bytes: []byte(value), Name: name, Env: true}
}

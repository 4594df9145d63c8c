package scenario

import (
	"fmt"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/internal/textfile"
)

const (
	// Aliases can make a small file stand for a vast one, or hold itself.
	maxExpanded = 4 * MaxSize
	nodeCost    = 64 // bytes that a node counts for, beside its text
	maxDepth    = 100
)

// parser keeps the first mistake, after which its methods return nothing.
type parser struct {
	path      string
	lookupEnv func(string) (string, bool)
	err       error

	saved     []string          // the names that the current step may use
	names     map[string]string // whether each is that of a flow or a step
	expanded  int
	fileBytes int
}

func (p *parser) failf(node *yaml.Node, format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("%s:%d: %s", p.path, node.Line, fmt.Sprintf(format, args...))
	}
}

func (p *parser) spend(node *yaml.Node, bytes int) {
	if p.expanded += bytes; p.expanded > maxExpanded {
		p.failf(node, "the scenario is larger than %d MiB once its aliases and variables are expanded", maxExpanded>>20)
	}
}

func (p *parser) resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	p.spend(node, nodeCost+len(node.Value))
	return node
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// isBarePlaceholder spots {{name}} without quotes, which YAML takes for a mapping whose key is a mapping.
func isBarePlaceholder(node *yaml.Node) bool {
	return node.Kind == yaml.MappingNode && len(node.Content) == 2 && node.Content[0].Kind == yaml.MappingNode
}

const quotePlaceholder = "a value that starts with {{ must be in quotes"

func (p *parser) scalar(node *yaml.Node, what string) string {
	switch node = p.resolve(node); {
	case isBarePlaceholder(node):
		p.failf(node, quotePlaceholder)
	case node.Kind != yaml.ScalarNode:
		p.failf(node, "%s takes one value; if this is one, put it in single quotes", what)
	case isNull(node):
		p.failf(node, "%s has no value; give one, or write '' for an empty one", what)
	}
	if p.err != nil {
		return ""
	}
	return node.Value
}

// setting reads a scalar that is needed before any request is sent.
func (p *parser) setting(node *yaml.Node, what string) string {
	t := p.text(node, what)
	if slices.ContainsFunc(t, func(part Part) bool { return part.Name != "" && !part.Env }) {
		p.failf(node, "%s cannot hold a placeholder", what)
	}
	return t.Expanded()
}

func (p *parser) list(node *yaml.Node, what string) []*yaml.Node {
	if node = p.resolve(node); node.Kind != yaml.SequenceNode || len(node.Content) == 0 {
		p.failf(node, `%s takes a list, each item of which starts with "- "`, what)
	}
	if p.err != nil {
		return nil
	}
	return node.Content
}

// oneOrMore reads a list, or a single value as a list of one.
func (p *parser) oneOrMore(node *yaml.Node, what string) []*yaml.Node {
	if p.resolve(node).Kind == yaml.SequenceNode {
		return p.list(node, what)
	}
	return []*yaml.Node{node}
}

type pair struct {
	name       string
	key, value *yaml.Node
}

// pairs reads a mapping in the order written, followed by what its << keys merge in.
func (p *parser) pairs(node *yaml.Node, what string) []pair { return p.pairsAt(node, what, 0) }

func (p *parser) pairsAt(node *yaml.Node, what string, depth int) []pair {
	switch node = p.resolve(node); {
	case isBarePlaceholder(node):
		p.failf(node, quotePlaceholder)
	case node.Kind != yaml.MappingNode:
		p.failf(node, `%s takes "name: value" pairs, with a space after each colon`, what)
	case depth > maxDepth:
		p.failf(node, "an alias refers to itself")
	}
	if p.err != nil {
		return nil
	}
	var own, merged []pair
	lines := map[string]int{}
	for nodes := range slices.Chunk(node.Content, 2) {
		if nodes[0].ShortTag() == "!!merge" {
			for _, other := range p.oneOrMore(nodes[1], "<<") {
				merged = append(merged, p.pairsAt(other, "<<", depth+1)...)
			}
			continue
		}
		name := p.scalar(nodes[0], "a name in "+what)
		if first, repeated := lines[name]; repeated {
			p.failf(nodes[0], `%q is already set on line %d; is a "- " missing, or did you mean a list, [a, b]?`, name, first)
		}
		lines[name] = nodes[0].Line
		own = append(own, pair{name, nodes[0], nodes[1]})
	}
	for _, entry := range merged {
		if _, overridden := lines[entry.name]; !overridden {
			own, lines[entry.name] = append(own, entry), entry.key.Line
		}
	}
	return own
}

// fields reads a mapping whose keys are among the known ones.
func (p *parser) fields(node *yaml.Node, what string, known ...string) map[string]*yaml.Node {
	fields := map[string]*yaml.Node{}
	for _, entry := range p.pairs(node, what) {
		// A key with a space or a colon is a line gone wrong, and may hold a secret.
		if end := strings.IndexAny(entry.name, " \u00a0:="); end >= 0 {
			p.failf(entry.key,
				`unknown key that starts with %q; write "key: value", with a plain space after the colon`, entry.name[:end])
		} else if !slices.Contains(known, entry.name) {
			p.failf(entry.key, "unknown key %q%s; %s takes %s", entry.name, suggestion(entry.name, known), what,
				strings.Join(known, ", "))
		}
		fields[entry.name] = entry.value
	}
	return fields
}

func suggestion(word string, known []string) string {
	if near := textfile.Nearest(word, known); near != "" {
		return fmt.Sprintf(" (did you mean %q?)", near)
	}
	return ""
}

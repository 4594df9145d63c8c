package scenario

import (
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/internal/status"
)

func (p *parser) expect(node *yaml.Node) Expect {
	fields := p.fields(node, "expect", "status", "contains", "excludes", "json")
	e := Expect{Contains: p.phrases(fields["contains"], "contains"), Excludes: p.phrases(fields["excludes"], "excludes")}
	if node := fields["status"]; node != nil {
		var statuses []string
		for _, item := range p.oneOrMore(node, "status") {
			statuses = append(statuses, p.setting(item, "status"))
		}
		e.Status = strings.Join(statuses, ",")
		if _, err := status.Parse(e.Status); err != nil {
			p.failf(node, "status: %v", err)
		}
	}
	if node := fields["json"]; node != nil {
		for _, entry := range p.pairs(node, "json, under expect,") {
			want := JSONValue{Path: p.jsonPath(entry.key), Null: isNull(p.resolve(entry.value))}
			if !want.Null {
				want.Value = p.text(entry.value, entry.name)
			}
			e.JSON = append(e.JSON, want)
		}
	}
	return e
}

func (p *parser) phrases(node *yaml.Node, what string) (phrases []Text) {
	if node == nil {
		return nil
	}
	for _, item := range p.oneOrMore(node, what) {
		phrase := p.text(item, what)
		if phrase.Expanded() == "" {
			p.failf(item, "%s is empty, and every body holds the empty text", what)
		}
		phrases = append(phrases, phrase)
	}
	return phrases
}

var jsonIndex = regexp.MustCompile(`\[(\d+)\]`)

// jsonPath also takes the everyday part of JSONPath, as in $.items[0].id.
func (p *parser) jsonPath(node *yaml.Node) string {
	path := jsonIndex.ReplaceAllString(p.setting(node, "a JSON path"), ".$1")
	if path = strings.TrimPrefix(strings.TrimPrefix(path, "$."), "."); path == "" {
		p.failf(node, "the JSON path is empty; write one such as items.0.id")
	}
	return path
}

func (p *parser) save(node *yaml.Node) (saves []Save) {
	sources := []string{string(FromJSON), string(FromHeader), string(FromCookie), string(FromRegex)}
	for _, entry := range p.pairs(node, "save") {
		if !savedName.MatchString(entry.name) || entry.name == "seq" || entry.name == "uuid" {
			p.failf(entry.key, "a saved value's name is a word of up to 40 letters, digits, _ and -, other than seq and uuid")
		}
		fields := map[string]*yaml.Node{}
		if p.resolve(entry.value).Kind == yaml.MappingNode {
			fields = p.fields(entry.value, "a saved value", sources...)
		}
		from := p.oneOf(fields, sources)
		if from == "" {
			p.failf(entry.key, "say where %s comes from: {json: PATH}, {header: NAME}, {cookie: NAME} or "+
				"{regex: PATTERN}", entry.name)
			return nil
		}
		saves = append(saves, Save{entry.name, Source(from), p.where(fields[from], Source(from))})
	}
	for _, save := range saves {
		p.saved = append(p.saved, save.Name)
	}
	return saves
}

func (p *parser) where(node *yaml.Node, from Source) string {
	switch from {
	case FromJSON:
		return p.jsonPath(node)
	case FromRegex:
		pattern := p.scalar(node, "regex")
		if compiled, err := regexp.Compile(pattern); err != nil {
			p.failf(node, "%v", err)
		} else if compiled.NumSubexp() > 1 {
			p.failf(node, "the pattern has %d groups, and one is saved; write the others as (?:...)", compiled.NumSubexp())
		}
		return pattern
	default:
		return p.setting(node, string(from))
	}
}

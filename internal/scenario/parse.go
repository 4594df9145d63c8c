package scenario

import (
	"bytes"
	"fmt"
	"io"
	"maps"
	"math"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/textfile"
)

const (
	// MaxSize bounds the file. YAML's parser takes some fifty times a file's size in memory.
	MaxSize = 4 << 20

	maxFlows = 100 // as many as reports list of endpoints
	maxThink = time.Hour
)

var unquotedInBrackets = regexp.MustCompile(`[:-] [\[{](?:[^"'\n#]|"[^"\n]*"|'[^'\n]*')*?(?:\$\{|\{\{)`)

// Read parses the file at path, with this process's environment.
func Read(path string) (*Scenario, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(textfile.NewReader(file), MaxSize+1))
	if err != nil {
		return nil, err
	}
	return Parse(path, text, os.LookupEnv)
}

// Parse reads a scenario. Its errors name path and a line, and quote no value.
// The files that it names are taken from path's folder.
func Parse(path string, text []byte, lookupEnv func(string) (string, bool)) (*Scenario, error) {
	if len(text) > MaxSize {
		return nil, fmt.Errorf(`%s is larger than the limit of %d MiB for a scenario; move large bodies out, with "file: PATH"`, path, MaxSize>>20)
	}
	root, line, err := textfile.ParseYAML(text)
	switch {
	case line > 0:
		return nil, fmt.Errorf("%s:%d: %w", path, line, err)
	case err != nil && unquotedInBrackets.Match(text):
		line = 1 + bytes.Count(text[:unquotedInBrackets.FindIndex(text)[0]], []byte("\n"))
		return nil, fmt.Errorf("%s:%d: within { } or [ ], a value that holds {{name}} or ${NAME} must be in quotes", path, line)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case root == nil:
		return nil, fmt.Errorf(`%s is empty; a scenario needs "flows:", each with its "steps:"`, path)
	}
	p := &parser{path: path, lookupEnv: lookupEnv, names: map[string]string{}}
	if s := p.scenario(root); p.err == nil {
		return s, nil
	}
	return nil, p.err
}

func (p *parser) scenario(root *yaml.Node) *Scenario {
	s := &Scenario{Path: p.path}
	fields := p.fields(root, "a scenario", "setup", "headers", "flows")
	if node := fields["setup"]; node != nil {
		s.Setup = p.steps(node, "setup", nil)
	}
	if fields["flows"] == nil {
		p.failf(root, `a scenario needs "flows:", each with its "steps:"`)
		return nil
	}
	fromSetup, shared := slices.Clip(p.saved), p.header(fields["headers"])
	for i, node := range p.list(fields["flows"], "flows") {
		p.saved = fromSetup
		flow := p.flow(node, i, shared)
		switch {
		case i == maxFlows:
			p.failf(node, "a scenario has at most %d flows", maxFlows)
		case slices.ContainsFunc(s.Flows, func(other Flow) bool { return other.Name == flow.Name }):
			p.failf(node, "an earlier flow is named %q too", flow.Name)
		}
		if p.err != nil {
			return nil
		}
		s.Flows = append(s.Flows, flow)
	}
	if !slices.ContainsFunc(s.Flows, func(f Flow) bool { return f.Weight > 0 }) {
		p.failf(fields["flows"], "every flow has a weight of 0, so none would run")
	}
	return s
}

func (p *parser) flow(node *yaml.Node, index int, shared map[string][]Text) Flow {
	flow := Flow{Name: strconv.Itoa(index + 1), Weight: 1}
	fields := p.fields(node, "a flow", "name", "weight", "steps")
	if name := fields["name"]; name != nil {
		flow.Name = p.name(name)
		p.claim(name, flow.Name, "flow")
	}
	if weight := fields["weight"]; weight != nil {
		var err error
		flow.Weight, err = strconv.ParseFloat(p.setting(weight, "weight"), 64)
		if err != nil || !(flow.Weight >= 0 && flow.Weight <= math.MaxInt32) {
			p.failf(weight, "weight must be a number from 0 up, such as 3")
		}
	}
	if fields["steps"] == nil {
		p.failf(node, `a flow needs "steps:"`)
		return flow
	}
	flow.Steps = p.steps(fields["steps"], "steps", shared)
	return flow
}

var printableName = regexp.MustCompile(`^\P{Cc}{1,100}$`)

func (p *parser) name(node *yaml.Node) string {
	name := strings.TrimSpace(p.scalar(node, "name"))
	if !printableName.MatchString(name) {
		p.failf(node, "a name must be one line of 1 to 100 characters")
	}
	return name
}

// claim keeps the names of flows and steps apart, since an SLO may name either.
func (p *parser) claim(node *yaml.Node, name, kind string) {
	if other := p.names[name]; other != "" && other != kind {
		p.failf(node, "a %s is named %q too, and an SLO could not tell them apart", other, name)
	}
	p.names[name] = kind
}

var (
	methodKeys = []string{"get", "post", "put", "patch", "delete", "head", "options"}
	bodyKeys   = []string{"json", "form", "multipart", "body", "file"}
	stepKeys   = slices.Concat(methodKeys, []string{"method", "url", "think", "name", "headers"}, bodyKeys,
		[]string{"expect", "save"})
)

// steps adds each pause to the request after it. One after the last request would change nothing, and is dropped.
func (p *parser) steps(node *yaml.Node, what string, shared map[string][]Text) []Step {
	var steps []Step
	var pause Think
	for _, item := range p.list(node, what) {
		switch fields := p.fields(item, "a step", stepKeys...); {
		case fields["think"] == nil:
			step := p.request(item, fields, shared)
			step.Think, pause = pause, Think{}
			steps = append(steps, step)
		case len(fields) > 1:
			p.failf(fields["think"], `think is a step of its own: put "- " before it`)
		case len(steps) == 0:
			p.failf(item, "think must come after a request: the rate decides when the first is sent")
		default:
			more := p.think(fields["think"])
			pause = Think{pause.Least + more.Least, pause.Most + more.Most}
		}
	}
	return steps
}

func (p *parser) think(node *yaml.Node) Think {
	from, to, isRange := strings.Cut(p.setting(node, "think"), "..")
	if !isRange {
		to = from
	}
	least, fromErr := time.ParseDuration(strings.TrimSpace(from))
	most, toErr := time.ParseDuration(strings.TrimSpace(to))
	if fromErr != nil || toErr != nil || least < 0 || most < least || most > maxThink {
		p.failf(node, "think takes a time with its unit, such as 500ms, or a range, such as 1s..3s, of an hour at most")
	}
	return Think{least, most}
}

func (p *parser) request(node *yaml.Node, fields map[string]*yaml.Node, shared map[string][]Text) Step {
	step := Step{Line: node.Line, Header: map[string][]Text{}}
	url := fields["url"]
	switch key := p.oneOf(fields, append([]string{"url"}, methodKeys...)); {
	case key == "":
		p.failf(node, `a step needs a request, such as "get: /items", or a pause, such as "think: 1s"`)
		return step
	case key != "url" && fields["method"] != nil:
		p.failf(fields["method"], "method goes with url, not with %s", key)
		return step
	case key != "url":
		step.Method, url = strings.ToUpper(key), fields[key]
	case fields["method"] == nil:
		p.failf(url, `url needs a method beside it; or write the method in its place, as in "get: /items"`)
	default:
		step.Method = strings.ToUpper(p.setting(fields["method"], "method"))
	}
	p.url(url, &step)
	if name := fields["name"]; name != nil {
		step.Name = p.name(name)
		p.claim(name, step.Name, "step")
	}
	maps.Copy(step.Header, shared)
	var contentType string
	if step.Body, contentType = p.body(fields); contentType != "" {
		step.Header["Content-Type"] = []Text{Literal(contentType)}
	}
	own := p.header(fields["headers"])
	if fields["multipart"] != nil {
		delete(own, "Content-Type") // it must name the boundary
	}
	maps.Copy(step.Header, own)
	if expect := fields["expect"]; expect != nil {
		step.Expect = p.expect(expect)
	}
	if save := fields["save"]; save != nil {
		step.Save = p.save(save)
	}
	return step
}

// oneOf returns the only one of the keys that is set, or "".
func (p *parser) oneOf(fields map[string]*yaml.Node, keys []string) (found string) {
	for _, key := range keys {
		switch {
		case fields[key] == nil:
		case found != "":
			p.failf(fields[key], "give %s or %s, not both", found, key)
		default:
			found = key
		}
	}
	return found
}

var absoluteURL = regexp.MustCompile(`^(?i)(?:http|grpc)s?://[^/?#]*`)

func (p *parser) url(node *yaml.Node, step *Step) {
	rest := p.text(node, "the URL")
	if len(rest) > 0 && rest[0].Env {
		rest[0] = Part{Bytes: rest[0].Bytes} // it is the start of a URL, not a value to escape
	}
	if isLink := len(rest) > 0 && slices.Contains(p.saved, rest[0].Name); !isLink && !strings.HasPrefix(rest.Expanded(), "/") {
		// The host is needed now, so the variables that spell it are expanded.
		step.Base = absoluteURL.FindString(rest.Expanded())
		if step.Base == "" || strings.Contains(step.Base, "{{") {
			p.failf(node, "the URL must begin with / or with http:// or https:// and a host, which cannot be a placeholder")
			return
		}
		for left := len(step.Base); left > 0; {
			taken := min(left, len(rest[0].Bytes))
			if left -= taken; taken == len(rest[0].Bytes) {
				rest = rest[1:]
			} else {
				rest[0] = Part{Bytes: rest[0].Bytes[taken:]}
			}
		}
		if !strings.HasPrefix(rest.Expanded(), "/") {
			rest = append(Literal("/"), rest...)
		}
	}
	if rest[0].Env {
		rest = append(Literal(""), rest...) // only a saved link comes first
	}
	rest, _ = rest.cut("#")
	step.Path, step.Query = rest.cut("?")
}

func (p *parser) header(node *yaml.Node) map[string][]Text {
	if node == nil {
		return nil
	}
	header := map[string][]Text{}
	for _, entry := range p.pairs(node, "headers") {
		if !httpguts.ValidHeaderFieldName(entry.name) {
			p.failf(entry.key, `bad header name; write "Name: value", with a space after the colon and none in the name`)
		}
		name := http.CanonicalHeaderKey(entry.name)
		for _, item := range p.oneOrMore(entry.value, name) {
			value := p.text(item, "the header "+name)
			if !httpguts.ValidHeaderFieldValue(value.Expanded()) {
				p.failf(item, "the value of header %s holds a line break or control character", name)
			}
			header[name] = append(header[name], value)
		}
	}
	return header
}

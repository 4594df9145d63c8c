package flow

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"sort"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen/internal/label"
)

// Scenario is a scenario file made ready to run.
type Scenario struct {
	Setup []*Template
	Flows []*Flow
	// Secrets has the values that came from the environment.
	Secrets []string

	variables []variable
}

// Flow is a sequence of requests.
type Flow struct {
	Name   string
	Steps  []*Template
	weight float64 // its own and those of the flows before it
}

// variable is a name that steps save values under.
type variable struct {
	name     string
	origin   string // where in a response it is found
	inHeader bool   // some step sends it in one
}

// Pick chooses a flow by its weight, given a random number.
func (s *Scenario) Pick(random uint64) *Flow {
	const mantissa = 53
	last := len(s.Flows) - 1
	draw := float64(random>>(64-mantissa)) / (1 << mantissa) * s.Flows[last].weight
	return s.Flows[sort.Search(last, func(i int) bool { return s.Flows[i].weight > draw })]
}

// RequestsPerFlow is the mean by the flows' weights.
func (s *Scenario) RequestsPerFlow() float64 {
	var requests, weight float64
	for _, f := range s.Flows {
		requests, weight = requests+(f.weight-weight)*float64(len(f.Steps)), f.weight
	}
	return requests / weight
}

// LongestThink is the most that one run of a flow can spend thinking.
func (s *Scenario) LongestThink() (longest time.Duration) {
	for _, f := range s.Flows {
		var think time.Duration
		for _, t := range f.Steps {
			think += t.Step.Think.Most
		}
		longest = max(longest, think)
	}
	return longest
}

// AddScenario compiles a scenario's steps. They take their defaults from base, whose URL may be empty.
func (c *Compiler) AddScenario(file *scenario.Scenario, base Request) (*Scenario, error) {
	if strings.Contains(base.URL, "?") {
		return nil, errors.New("the base URL of a scenario cannot have a query: write it in the steps")
	}
	s := scenarioCompiler{Compiler: c, Scenario: new(Scenario), file: file, base: base}
	var weight float64
	for _, written := range file.Flows {
		steps, err := s.steps(written.Steps, false)
		if err != nil {
			return nil, err
		}
		if weight += written.Weight; written.Weight > 0 {
			s.Flows = append(s.Flows, &Flow{Name: written.Name, Steps: steps, weight: weight})
		}
	}
	var err error
	s.Setup, err = s.steps(file.Setup, true)
	return s.Scenario, err
}

type scenarioCompiler struct {
	*Compiler
	*Scenario
	file *scenario.Scenario
	base Request
	err  error // the first from a text
}

func (s *scenarioCompiler) steps(written []scenario.Step, setup bool) (steps []*Template, err error) {
	for i := range written {
		t, err := s.request(&written[i])
		if err == nil {
			t.Step, err = s.step(&written[i], t, setup)
		}
		if err = cmp.Or(err, s.err); err != nil {
			return nil, fmt.Errorf("%s: %w", s.file.Place(&written[i]), err)
		}
		steps, s.templates = append(steps, t), append(s.templates, t)
	}
	return steps, nil
}

// request lays a step over the base request.
func (s *scenarioCompiler) request(written *scenario.Step) (*Template, error) {
	under := Request{Method: written.Method, URL: cmp.Or(written.Base, s.base.URL), Header: s.base.Header}
	if under.URL == "" {
		return nil, errors.New("this step's URL has no host: give the base URL too, as in http://localhost:8080")
	}
	t, err := s.template(under)
	if err != nil {
		return nil, err
	}
	if written.Path[0].Name != "" { // a saved link, which has the whole path
		t.path, t.URI = written.Path.String(), s.parts(written.Path[:1], inLink)
		t.URI.Join(s.parts(written.Path[1:], inPath))
	} else {
		t.path, t.URI.Last = strings.TrimSuffix(t.path, "/")+written.Path.String(),
			[]byte(strings.TrimSuffix(string(t.URI.Last), "/"))
		t.URI.Join(s.parts(written.Path, inPath))
	}
	t.URI.Join(s.parts(written.Query, inQuery))

	header := *t.requestHeader
	header.Header, t.requestHeader = maps.Clone(header.Header), &header
	for name, values := range written.Header {
		texts := make([]Text, len(values))
		for i, value := range values {
			texts[i] = s.parts(value, inHeader)
		}
		switch name {
		case "Content-Length", "Transfer-Encoding": // the engine frames the body
			continue
		case "Host":
			header.Host = texts[0]
			continue
		case "Authorization":
			header.NeedsToken = false
		case "Content-Type":
			header.bodyPlace = bodyPlace(values[0].Expanded())
		case "Connection":
			header.Closes = strings.EqualFold(values[0].Expanded(), "close")
		}
		header.Header[name] = texts
	}
	t.Body = s.parts(written.Body, header.bodyPlace)
	return t, nil
}

func (s *scenarioCompiler) step(written *scenario.Step, t *Template, setup bool) (step *Step, err error) {
	step = &Step{
		Place: s.file.Place(written), Think: written.Think, InFlow: true, Keep: ExampleBytes,
		Statuses: written.Expect.Status, name: written.Name, setup: setup, cookies: t.Header["Cookie"],
	}
	delete(t.Header, "Cookie") // it is joined with the jar's
	if t.URI.Fixed() {
		step.url = t.cookieURL(new(Values))
	}
	if written.Expect.Status != "" {
		if step.Success, err = status.Parse(written.Expect.Status); err != nil {
			return nil, err
		}
	}
	where := label.Printable(fmt.Sprintf(" (%s:%d)", filepath.Base(s.file.Path), written.Line))
	step.WrongStatus = checkFailed + "the status is not as expected" + where
	for _, text := range written.Expect.Contains {
		step.add(check{kind: contains, want: s.parts(text, inBody),
			failure: checkFailed + "the body lacks the expected text" + where})
	}
	for _, text := range written.Expect.Excludes {
		step.add(check{kind: excludes, want: s.parts(text, inBody),
			failure: checkFailed + "the body has the excluded text" + where})
	}
	for _, value := range written.Expect.JSON {
		c := check{kind: jsonEquals, path: value.Path, want: s.parts(value.Value, inBody)}
		if c.failure = checkFailed + label.Printable(value.Path) + " is not as expected" + where; value.Null {
			c.kind = jsonNull
		}
		step.add(c)
	}
	if !setup {
		step.add(s.plainStep().checks...)
	}
	for _, from := range written.Save {
		v := save{Save: from, index: s.variable(from.Name), failure: "nothing to save as " + from.Name + where}
		s.variables[v.index].origin = from.Where
		if from.From == scenario.FromRegex {
			if v.pattern, err = regexp.Compile(from.Where); err != nil {
				return nil, err
			}
		}
		if step.saves = append(step.saves, v); v.readsBody() {
			step.Keep = maxChecked
		}
	}
	return step, nil
}

func (s *scenarioCompiler) variable(name string) int {
	index := slices.IndexFunc(s.variables, func(v variable) bool { return v.name == name })
	if index < 0 {
		index, s.variables = len(s.variables), append(s.variables, variable{name: name})
	}
	return index
}

// parts compiles a text whose literals are already encoded, apart from what a URL cannot hold.
func (s *scenarioCompiler) parts(written scenario.Text, where place) (t Text) {
	var quotes jsonQuotes
	for _, part := range written {
		place := where
		if where == inJSON && !quotes.inside {
			place = inBody // it stands for a number, or for a whole object
		}
		switch {
		case part.Name == "":
			t.Add(escapeLiteral(string(part.Bytes), where))
			quotes.pass(part.Bytes)
		case part.Env:
			t.Add(escapeCell(string(part.Bytes), place))
			s.Secrets = append(s.Secrets, string(part.Bytes))
		case part.Name == "seq" || part.Name == "uuid" || strings.HasPrefix(part.Name, "csv."):
			slot, err := s.slot(part.Name, place)
			t.addSlot(slot)
			s.err = cmp.Or(s.err, err)
		default:
			index := s.variable(part.Name)
			s.variables[index].inHeader = s.variables[index].inHeader || where == inHeader
			t.addSlot(slot{kind: savedSlot, index: index, place: place})
		}
	}
	return t
}

// jsonQuotes follows whether JSON text is inside a string.
type jsonQuotes struct{ inside, escaped bool }

func (q *jsonQuotes) pass(text []byte) {
	for _, c := range text {
		q.inside = q.inside != (c == '"' && !q.escaped)
		q.escaped = c == '\\' && !q.escaped
	}
}

// linkTarget is the path and query of a link. Its host is ignored, so that no response can send the load elsewhere.
func linkTarget(link string) string {
	parsed, err := url.Parse(link)
	if err != nil {
		parsed = &url.URL{Path: link}
	}
	target := (&url.URL{Path: parsed.Path, RawPath: parsed.RawPath, RawQuery: parsed.RawQuery}).RequestURI()
	return escapeLiteral("/"+strings.TrimPrefix(target, "/"), inQuery)
}

// Package scenario reads a scenario file: a setup that runs once, and weighted
// flows of requests that pass cookies and saved values from step to step.
// docs/scenarios.md describes the file.
package scenario

import (
	"fmt"
	"time"
)

// Scenario is a file with its environment variables and body files already
// read, so that its JSON is enough to run it elsewhere. It holds secrets.
type Scenario struct {
	Path  string `json:"path"`
	Setup []Step `json:"setup,omitempty"`
	Flows []Flow `json:"flows"`
}

// Flow is what one user does, from its first step to its last.
type Flow struct {
	Name   string  `json:"name"`
	Weight float64 `json:"weight"`
	Steps  []Step  `json:"steps"`
}

// Step is a request, and the pause before it.
type Step struct {
	Line  int    `json:"line"`
	Name  string `json:"name,omitempty"` // of its endpoint, in place of the method and path
	Think Think  `json:"think,omitzero"`

	Method string            `json:"method"`
	Base   string            `json:"base,omitempty"` // scheme://host; "" for the run's base URL
	Path   Text              `json:"path"`
	Query  Text              `json:"query,omitempty"`  // with its "?"
	Header map[string][]Text `json:"header,omitempty"` // by canonical name
	Body   Text              `json:"body,omitempty"`

	Expect Expect `json:"expect,omitzero"`
	Save   []Save `json:"save,omitempty"`
}

// Think is a pause of a length drawn evenly from a range.
type Think struct {
	Least time.Duration `json:"least_ns"`
	Most  time.Duration `json:"most_ns"`
}

// Expect is what a response must be like for its request to succeed.
type Expect struct {
	Status   string      `json:"status,omitempty"` // as status.Parse reads it; "" leaves it to the run
	Contains []Text      `json:"contains,omitempty"`
	Excludes []Text      `json:"excludes,omitempty"`
	JSON     []JSONValue `json:"json,omitempty"`
}

// JSONValue is the value that a JSON body must have at a path.
type JSONValue struct {
	Path  string `json:"path"` // in gjson's syntax
	Value Text   `json:"value,omitempty"`
	Null  bool   `json:"null,omitempty"` // it must be null or absent
}

// Save names a value of the response for later steps.
type Save struct {
	Name  string `json:"name"`
	From  Source `json:"from"`
	Where string `json:"where"` // a path, a name or a pattern
}

// Source is where in a response a value is found.
type Source string

// The sources, as the file spells them.
const (
	FromJSON   Source = "json"
	FromHeader Source = "header"
	FromCookie Source = "cookie"
	FromRegex  Source = "regex"
)

// Place names a step's line, for errors.
func (s *Scenario) Place(step *Step) string { return fmt.Sprintf("%s:%d", s.Path, step.Line) }

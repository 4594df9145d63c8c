package report

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
)

// Format is a way to write a Document.
type Format string

// The formats.
const (
	Text     Format = "text"
	JSON     Format = "json"
	Markdown Format = "markdown"
	HTML     Format = "html"
	JUnit    Format = "junit"
	CSV      Format = "csv"
	HLog     Format = "hlog"
	// Vegeta is an export of every request, which streams past the analysis
	// and so is not written from a Document.
	Vegeta Format = "vegeta"
)

var extensions = map[string]Format{
	".txt": Text, ".json": JSON, ".md": Markdown, ".markdown": Markdown, ".html": HTML, ".htm": HTML,
	".xml": JUnit, ".csv": CSV, ".hlog": HLog,
}

// Subject is what a command reports on.
type Subject int

// The subjects.
const (
	OfRun  Subject = iota // a run that is being made
	OfFile                // a run that is read from files
	OfComparison
	OfPlan
	OfModel
)

// Formats lists the formats that have meaning for the subject.
func (s Subject) Formats() []Format {
	formats := []Format{Text, JSON, Markdown, HTML, JUnit, CSV}
	switch s {
	case OfRun, OfComparison:
		return append(formats, HLog)
	case OfFile:
		return append(formats, HLog, Vegeta)
	}
	return formats
}

// Choices spells out Formats for a message.
func (s Subject) Choices() string {
	var names []string
	for _, f := range s.Formats() {
		names = append(names, string(f))
	}
	return strings.Join(names[:len(names)-1], ", ") + " or " + names[len(names)-1]
}

// Format returns the format with the given name, if it suits the subject.
func (s Subject) Format(name string) (Format, error) {
	format := Format(strings.ToLower(strings.TrimSpace(name)))
	if alias, ok := extensions["."+string(format)]; ok {
		format = alias
	}
	switch {
	case slices.Contains(s.Formats(), format):
		return format, nil
	case format == Vegeta:
		return "", fmt.Errorf("vegeta's format holds the requests of one saved run: export them with 'loadfit report "+
			"FILE --format vegeta', or here use %s", s.Choices())
	case format == HLog && s == OfPlan:
		return "", fmt.Errorf("a plan has no measured latencies to put in a histogram log: use %s", s.Choices())
	case format == HLog:
		return "", fmt.Errorf("a calculation has no measured latencies to put in a histogram log: use %s", s.Choices())
	}
	return "", fmt.Errorf("unknown format %q: use %s", name, s.Choices())
}

// FormatOf returns the format that a file's extension asks for.
func (s Subject) FormatOf(path string) (Format, error) {
	format, ok := extensions[strings.ToLower(filepath.Ext(path))]
	if !ok {
		return "", fmt.Errorf("cannot tell the format from the extension %q: end the name in .html, .json, .md, .xml "+
			"(JUnit), .csv, .hlog or .txt", filepath.Ext(path))
	}
	return s.Format(string(format))
}

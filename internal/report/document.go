// Package report renders the result of a run, a comparison, a plan or a model in every
// output format. It computes nothing.
//
// A file named for a subject (run*.go, compare*.go, plan.go, model.go) says what a report
// contains. A file named for a format says how to spell and escape it.
package report

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

const unknown = text.Unknown

// Document is a result that is ready to be written. Each part is built only if
// a format asks for it.
type Document struct {
	value  any // what JSON encodes
	page   func() page
	text   func() string // if set, it replaces all of the page but its warnings
	suites func() []testSuite
	sheet  func() sheet
	log    func(io.Writer) error // nil without measured latencies
}

// Write renders the document. Text has colour only if w is a terminal.
func Write(w io.Writer, d Document, format Format) error {
	buffer := bufio.NewWriter(w)
	var err error
	switch {
	case format == Text && d.text != nil:
		fmt.Fprint(buffer, d.text())
		newTerminal(buffer, text.ScreenOf(w)).warnings(d.page().Warnings)
	case format == Text:
		newTerminal(buffer, text.ScreenOf(w)).page(d.page())
	case format == JSON:
		err = writeJSON(buffer, d.value)
	case format == Markdown:
		writeMarkdown(buffer, d.page())
	case format == HTML:
		err = writeHTML(buffer, d)
	case format == JUnit:
		err = writeJUnit(buffer, d.suites())
	case format == CSV:
		err = writeCSV(buffer, d.sheet())
	case format == HLog && d.log != nil:
		err = d.log(buffer)
	default:
		err = fmt.Errorf("this result cannot be written as %s", format)
	}
	if err != nil {
		return err
	}
	return buffer.Flush()
}

// WithoutWarnings is the document with no warnings on its page.
func (d Document) WithoutWarnings() Document {
	p := d.page()
	p.Warnings = nil
	d.page = func() page { return p }
	return d
}

// WriteWarnings writes the document's warnings, a line each.
func WriteWarnings(w io.Writer, d Document) {
	for _, warning := range d.page().Warnings {
		fmt.Fprintf(w, "warning: %s [%s]\n", text.Line(warning.Message), text.Line(warning.Code))
	}
}

func writeJSON(w io.Writer, value any) error {
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false) // p95<200ms stays readable
	if err := encoder.Encode(value); err != nil {
		return err
	}
	_, err := io.WriteString(w, actedOn.ReplaceAllStringFunc(text.String(), func(char string) string {
		return fmt.Sprintf(`\u%04x`, []rune(char)[0])
	}))
	return err
}

// actedOn matches what JSON allows unescaped, but a terminal would obey.
var actedOn = regexp.MustCompile(`[\x{7f}-\x{9f}\x{61c}\x{200e}\x{200f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

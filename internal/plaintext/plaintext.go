// Package plaintext lays out the answer of a calculation for a terminal.
package plaintext

import (
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

// labelWidth is the room for a label and its margins.
const labelWidth = 15

// Page is the answer, then a table, then why. Any part may hold foreign text.
type Page struct {
	Headline string
	Table    [][]string // the first line is the heading
	Facts    []Fact
}

// Fact is a labelled sentence.
type Fact struct{ Label, Text string }

func (p Page) String() string {
	blocks := []string{strings.Join(text.Wrap(text.Line(p.Headline), text.PageWidth), "\n") + "\n"}
	if len(p.Table) > 0 {
		blocks = append(blocks, columns(p.Table))
	}
	var facts [][]string
	for _, fact := range p.Facts {
		for _, line := range text.Wrap(text.Line(fact.Text), text.PageWidth-labelWidth) {
			facts, fact.Label = append(facts, []string{fact.Label, line}), ""
		}
	}
	if len(facts) > 0 {
		blocks = append(blocks, columns(facts))
	}
	return strings.Join(blocks, "\n")
}

func columns(rows [][]string) string {
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], text.Width(text.Line(cell)))
		}
	}
	var out strings.Builder
	for _, row := range rows {
		line := "  "
		for i, cell := range row {
			cell = text.Line(cell)
			line += cell + strings.Repeat(" ", widths[i]-text.Width(cell)+3)
		}
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
}

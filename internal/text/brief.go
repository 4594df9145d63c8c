package text

import (
	"fmt"
	"strings"
)

// Brief is the result of a calculation, for people: the answer, then a table, then why. Any part may hold foreign text.
type Brief struct {
	Headline string
	Table    [][]string // the first line is the heading
	Facts    []Fact
}

// Fact is a labelled sentence.
type Fact struct{ Label, Text string }

// Add appends a fact.
func (b *Brief) Add(label, format string, args ...any) {
	b.Facts = append(b.Facts, Fact{label, fmt.Sprintf(format, args...)})
}

// String lays the brief out as plain text.
func (b Brief) String() string {
	const labelWidth = 15 // the room for a label and its margins
	blocks := []string{strings.Join(Wrap(Line(b.Headline), PageWidth), "\n") + "\n"}
	if len(b.Table) > 0 {
		blocks = append(blocks, Columns(b.Table))
	}
	var facts [][]string
	for _, fact := range b.Facts {
		for _, line := range Wrap(Line(fact.Text), PageWidth-labelWidth) {
			facts, fact.Label = append(facts, []string{fact.Label, line}), ""
		}
	}
	if len(facts) > 0 {
		blocks = append(blocks, Columns(facts))
	}
	return strings.Join(blocks, "\n")
}

// Columns lays out rows of equal length, indented, with each column as wide as its widest cell.
func Columns(rows [][]string) string {
	const gap = 3
	widths := make([]int, len(rows[0]))
	for _, row := range rows {
		for i, cell := range row {
			widths[i] = max(widths[i], Width(Line(cell)))
		}
	}
	var out strings.Builder
	for _, row := range rows {
		line := "  "
		for i, cell := range row {
			line += PadRight(Line(cell), widths[i]+gap)
		}
		out.WriteString(strings.TrimRight(line, " ") + "\n")
	}
	return out.String()
}

// PadRight aligns a line to the left of so many columns.
func PadRight(line string, width int) string { return line + padding(line, width) }

// PadLeft aligns a line to the right of so many columns.
func PadLeft(line string, width int) string { return padding(line, width) + line }

func padding(line string, width int) string { return strings.Repeat(" ", max(width-Width(line), 0)) }

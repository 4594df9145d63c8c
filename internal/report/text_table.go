package report

import (
	"fmt"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

// A column of words is wrapped to these widths, at most.
const (
	roomyWords  = 24
	narrowWords = 10
)

// span is the room for a column: its texts, then its notes.
type span struct{ text, note int }

func (s span) width() int { return s.text + s.note }

func bracketed(note string) string {
	if note == "" || note == unknown {
		return ""
	}
	return " (" + note + ")"
}

func measureColumns(tb table) []span {
	spans := make([]span, len(tb.Columns))
	for i, c := range tb.Columns {
		s := &spans[i]
		for _, row := range tb.Rows {
			s.text = max(s.text, text.Width(text.Line(row[i].Text)))
			s.note = max(s.note, text.Width(bracketed(text.Line(row[i].Note))))
		}
		s.text = max(s.text, text.Width(text.Line(c.Title))-s.note)
	}
	return spans
}

// squeeze fits a table to a width. It wraps long words, then drops spare
// columns, then wraps words harder, and at last drops ranges, from the right.
func squeeze(tb table, width int) (table, []span) {
	for {
		spans := measureColumns(tb)
		excess, spare := -width, 0
		for i, s := range spans {
			excess += len(indent) + s.width()
			if tb.Columns[i].Spare >= tb.Columns[spare].Spare {
				spare = i
			}
		}
		wrapTo := func(least int) {
			for i, c := range tb.Columns {
				if cut := min(excess, spans[i].text-least); c.Words && cut > 0 {
					spans[i].text, excess = spans[i].text-cut, excess-cut
				}
			}
		}
		if wrapTo(roomyWords); excess > 0 && tb.Columns[spare].Spare > 0 {
			tb = tb.without(spare)
			continue
		}
		wrapTo(narrowWords)
		for i := len(spans) - 1; i >= 0 && excess > 0; i-- {
			bare := span{text: max(spans[i].text, text.Width(tb.Columns[i].Title))}
			if spans[i].note > 0 {
				spans[i], excess = bare, excess-spans[i].width()+bare.width()
			}
		}
		return tb, spans
	}
}

func (t terminal) table(tb table) {
	tb, spans := squeeze(tb, t.width)
	titles := make([][]string, len(spans))
	for i, c := range tb.Columns {
		for _, line := range text.Wrap(text.Line(c.Title), spans[i].width()) {
			if !c.Words && spans[i].note == 0 {
				line = text.PadLeft(line, spans[i].width())
			}
			titles[i] = append(titles[i], t.Paint(text.Faint, line))
		}
	}
	t.row(titles, spans)
	for _, row := range tb.Rows {
		lines := make([][]string, len(spans))
		for i, c := range row {
			lines[i] = t.cellLines(c, tb.Columns[i], spans[i])
		}
		t.row(lines, spans)
	}
}

func (t terminal) cellLines(c cell, col column, s span) []string {
	lines := []string{text.PadLeft(text.Line(c.Text), s.text)}
	if col.Words {
		lines = text.Wrap(text.Line(c.Text), s.text)
	}
	for i, line := range lines {
		lines[i] = t.Paint(toneStyles[c.Tone], line)
	}
	if s.note > 0 {
		lines[0] += t.Paint(text.Faint, bracketed(text.Line(c.Note)))
	}
	return lines
}

// row writes cells side by side, each of one or more lines.
func (t terminal) row(cells [][]string, spans []span) {
	for n, more := 0, true; more; n++ {
		var line strings.Builder
		more = false
		for i, lines := range cells {
			part := ""
			if n < len(lines) {
				part, more = lines[n], more || n+1 < len(lines)
			}
			line.WriteString(indent + text.PadRight(part, spans[i].width()))
		}
		fmt.Fprintln(t.w, strings.TrimRight(line.String(), " "))
	}
}

package report

import (
	"fmt"
	"io"
	"strings"

	"charm.land/lipgloss/v2"

	"github.com/loadfit/loadfit/internal/human"
	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/screen"
)

const (
	indent   = "  "
	plotRows = 11
	// narrowest is the least width that tables are squeezed into.
	narrowest = 60
)

var (
	toneStyles  = map[tone]lipgloss.Style{good: screen.Green, bad: screen.Red, unsure: screen.Yellow, notable: screen.Yellow}
	chartStyles = map[chart.Color]lipgloss.Style{chart.Blue: screen.Cyan, chart.Green: screen.Green, chart.Orange: screen.Yellow, chart.Red: screen.Red}
)

// terminal writes a page as text.
type terminal struct {
	screen.Screen
	w     io.Writer
	width int
}

func newTerminal(w io.Writer, s screen.Screen) terminal {
	return terminal{Screen: s, w: w, width: max(s.Columns(), narrowest)}
}

func (t terminal) page(p page) {
	t.paragraph("", p.Headline, toneStyles[p.Tone].Bold(true))
	for _, sentence := range p.Lead {
		t.paragraph("", sentence, lipgloss.Style{})
	}
	if p.Command != "" {
		fmt.Fprintln(t.w)
		t.command(p.Command)
	}
	if p.Urgent {
		t.warnings(p.Warnings)
	}
	for _, section := range p.Sections {
		t.section(section)
	}
	if !p.Urgent {
		t.warnings(p.Warnings)
	}
}

func (t terminal) warnings(warnings []warning) {
	if len(warnings) > 0 {
		t.heading("Warnings")
	}
	for _, w := range warnings {
		t.hanging(indent+t.Paint(screen.Yellow, "!")+" ", w.Message+" ["+w.Code+"]")
	}
}

func (t terminal) heading(title string) {
	fmt.Fprintln(t.w)
	t.paragraph("", title, screen.Bold)
}

func (t terminal) section(s section) {
	if s.hasText() && s.Rank == primary {
		fmt.Fprintln(t.w)
	} else if s.hasText() {
		t.heading(s.Title)
	}
	labels := 0
	for _, f := range s.Facts {
		labels = max(labels, lipgloss.Width(human.Line(f.Label)))
	}
	for _, f := range s.Facts {
		t.hanging(indent+t.Paint(screen.Bold, padRight(human.Line(f.Label), labels))+"  ", f.Text)
	}
	if len(s.Table.Rows) > 0 {
		if len(s.Facts) > 0 {
			fmt.Fprintln(t.w)
		}
		t.table(s.Table)
	}
	if s.Plot != nil && !s.Plot.Empty() {
		t.plot(*s.Plot)
	}
}

func (t terminal) paragraph(prefix, text string, style lipgloss.Style) {
	for _, line := range screen.Wrap(human.Line(text), t.width-len(prefix)) {
		fmt.Fprintln(t.w, prefix+t.Paint(style, line))
	}
}

// hanging writes text after a label, with later lines aligned under the first.
func (t terminal) hanging(label, text string) {
	width := lipgloss.Width(label)
	for _, line := range screen.Wrap(human.Line(text), max(t.width-width, 20)) {
		fmt.Fprintln(t.w, label+line)
		label = strings.Repeat(" ", width)
	}
}

// command stays on one line however long, so that it can be pasted into any shell.
func (t terminal) command(line string) {
	fmt.Fprintln(t.w, indent+t.Paint(screen.Cyan, human.Line(line)))
}

func (t terminal) plot(c chart.Chart) {
	paint := func(color chart.Color, symbol string) string { return t.Paint(chartStyles[color], symbol) }
	fmt.Fprintln(t.w)
	for _, line := range c.Terminal(t.width-2*len(indent), plotRows, paint) {
		fmt.Fprintln(t.w, indent+line)
	}
	var keys []string
	for _, s := range c.Series {
		if s.Name != "" && s.Visible() {
			keys = append(keys, paint(s.Color, s.Symbol())+" "+human.Line(s.Name))
		}
	}
	for _, r := range c.Rules {
		if !r.Vertical && r.At <= c.Y.Max {
			keys = append(keys, paint(r.Color, "╌")+" "+human.Line(r.Label))
		}
	}
	line := ""
	for _, key := range keys {
		if line != "" && lipgloss.Width(line+indent+key) >= t.width {
			fmt.Fprintln(t.w, line)
			line = ""
		}
		line += indent + key
	}
	fmt.Fprintln(t.w, line)
}

func padRight(text string, width int) string {
	return text + strings.Repeat(" ", max(width-lipgloss.Width(text), 0))
}

func padLeft(text string, width int) string {
	return strings.Repeat(" ", max(width-lipgloss.Width(text), 0)) + text
}

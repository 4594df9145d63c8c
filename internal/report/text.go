package report

import (
	"fmt"
	"io"
	"strings"

	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/text"
)

const (
	indent   = "  "
	plotRows = 11
	// narrowest is the least width that tables are squeezed into.
	narrowest = 60
)

var (
	toneStyles  = map[tone]text.Style{good: text.Green, bad: text.Red, unsure: text.Yellow, notable: text.Yellow}
	chartStyles = map[chart.Color]text.Style{chart.Blue: text.Cyan, chart.Green: text.Green, chart.Orange: text.Yellow,
		chart.Red: text.Red}
)

// terminal writes a page as text.
type terminal struct {
	text.Screen
	w     io.Writer
	width int
}

func newTerminal(w io.Writer, s text.Screen) terminal {
	return terminal{Screen: s, w: w, width: max(s.Columns(), narrowest)}
}

func (t terminal) page(p page) {
	t.paragraph("", p.Headline, toneStyles[p.Tone].Bold())
	for _, sentence := range p.Lead {
		t.paragraph("", sentence, text.Plain)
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

func (t terminal) warnings(warnings text.Warnings) {
	if len(warnings) > 0 {
		t.heading("Warnings")
	}
	for _, w := range warnings {
		t.hanging(indent+t.Paint(text.Yellow, "!")+" ", w.Message+" ["+w.Code+"]")
	}
}

func (t terminal) heading(title string) {
	fmt.Fprintln(t.w)
	t.paragraph("", title, text.Bold)
}

func (t terminal) section(s section) {
	if s.hasText() && s.Rank == primary {
		fmt.Fprintln(t.w)
	} else if s.hasText() {
		t.heading(s.Title)
	}
	labels := 0
	for _, f := range s.Facts {
		labels = max(labels, text.Width(text.Line(f.Label)))
	}
	for _, f := range s.Facts {
		t.hanging(indent+t.Paint(text.Bold, text.PadRight(text.Line(f.Label), labels))+"  ", f.Text)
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

func (t terminal) paragraph(prefix, prose string, style text.Style) {
	for _, line := range text.Wrap(text.Line(prose), t.width-len(prefix)) {
		fmt.Fprintln(t.w, prefix+t.Paint(style, line))
	}
}

// hanging writes text after a label, with later lines aligned under the first.
func (t terminal) hanging(label, prose string) {
	width := text.Width(label)
	for _, line := range text.Wrap(text.Line(prose), max(t.width-width, 20)) {
		fmt.Fprintln(t.w, label+line)
		label = strings.Repeat(" ", width)
	}
}

// command stays on one line however long, so that it can be pasted into any shell.
func (t terminal) command(line string) {
	fmt.Fprintln(t.w, indent+t.Paint(text.Cyan, text.Line(line)))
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
			keys = append(keys, paint(s.Color, s.Symbol())+" "+text.Line(s.Name))
		}
	}
	for _, r := range c.Rules {
		if !r.Vertical && r.At <= c.Y.Max {
			keys = append(keys, paint(r.Color, "╌")+" "+text.Line(r.Label))
		}
	}
	line := ""
	for _, key := range keys {
		if line != "" && text.Width(line+indent+key) >= t.width {
			fmt.Fprintln(t.w, line)
			line = ""
		}
		line += indent + key
	}
	fmt.Fprintln(t.w, line)
}

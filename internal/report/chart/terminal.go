package chart

import (
	"math"
	"strings"
	"unicode/utf8"
)

// Symbol is the character that stands for the series in a terminal.
func (s Series) Symbol() string {
	return [...]string{
		Line: "·", Dashed: "·", Dotted: "·", Range: "░", Area: "░",
		Dots: "●", Squares: "■", Diamonds: "◆", Rings: "○", UpArrows: "▲", DownArrows: "▼",
	}[s.Style]
}

// Terminal draws the chart in characters, with a plotting area of the given
// number of rows and no line wider than width. paint colours a character.
func (c Chart) Terminal(width, rows int, paint func(Color, string) string) []string {
	c = c.framed()
	ticks := c.Y.ticks(rows / 2)
	if c.Y.Scale == Linear {
		c.Y, ticks = c.Y.onEveryOtherRow(rows)
	}
	g := cells{x: c.X, y: c.Y, rows: make([][]string, rows)}
	labels, margin := make([]string, rows), 0
	for _, tick := range ticks {
		if row, ok := g.row(tick.Value); ok {
			labels[row], margin = tick.Label, max(margin, len(tick.Label))
		}
	}
	for i := range g.rows {
		g.rows[i] = strings.Split(strings.Repeat(" ", width-margin-2), "")
	}
	for _, r := range c.Rules {
		if row, ok := g.row(r.At); ok && !r.Vertical {
			for column := range g.rows[row] {
				g.rows[row][column] = paint(r.Color, "╌")
			}
		}
	}
	for _, s := range c.Series {
		g.draw(s, paint(s.Color, s.Symbol()), paint(s.Color, "↑"))
	}

	lines := []string{c.Y.Label}
	for i, row := range g.rows {
		edge := " │"
		if labels[i] != "" {
			edge = " ┤"
		}
		lines = append(lines, strings.TrimRight(strings.Repeat(" ", margin-len(labels[i]))+labels[i]+edge+
			strings.Join(row, ""), " "))
	}
	return append(lines, g.bottomAxis(margin+1)...)
}

// cells is the plotting area, top row first.
type cells struct {
	x, y Axis
	rows [][]string
}

func index(share float64, count int) (int, bool) {
	i := math.Round(share * float64(count-1))
	if !(i >= 0 && i < float64(count)) {
		return 0, false
	}
	return int(i), true
}

func (g cells) row(y float64) (int, bool)    { return index(1-g.y.share(y), len(g.rows)) }
func (g cells) column(x float64) (int, bool) { return index(g.x.share(x), len(g.rows[0])) }

func (g cells) draw(s Series, symbol, offTop string) {
	if s.Style.isMarker() {
		for _, p := range s.Points {
			column, ok := g.column(p.X)
			if row, inside := g.row(p.Y); ok && inside {
				g.rows[row][column] = symbol
			} else if ok && p.Y > g.y.Max {
				g.rows[0][column] = offTop
			}
		}
		return
	}
	for _, run := range s.unbroken() {
		for i := 1; i < len(run); i++ {
			from, to := run[i-1], run[i]
			first, _ := g.column(max(from.X, g.x.Min))
			last, _ := g.column(min(to.X, g.x.Max))
			for column := first; column <= last; column++ {
				along := float64(column-first+1) / float64(last-first+1)
				if row, ok := g.row(from.Y + along*(to.Y-from.Y)); ok && (column > first || i == 1) {
					g.rows[row][column] = symbol
				}
			}
		}
	}
}

func (g cells) bottomAxis(indent int) []string {
	width := len(g.rows[0])
	rule, labels := []rune(strings.Repeat("─", width)), ""
	for _, tick := range g.x.ticks(max(width/10, 2)) {
		column, ok := g.column(tick.Value)
		start := min(max(column-len(tick.Label)/2, 0), width-len(tick.Label))
		if ok && (labels == "" || start > len(labels)) && start >= 0 {
			rule[column] = '┬'
			labels += strings.Repeat(" ", start-len(labels)) + tick.Label
		}
	}
	pad := strings.Repeat(" ", indent)
	title := strings.Repeat(" ", max(width-utf8.RuneCountInString(g.x.Label), 0)) + g.x.Label
	return []string{pad + "└" + string(rule), pad + " " + labels, pad + " " + title}
}

package report

import (
	"slices"

	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/text"
)

// page is a report for people, before it is given a format. Text, Markdown and
// HTML all render it, so they cannot disagree. Its strings are plain text that
// may come from anywhere: each format escapes all of them.
type page struct {
	Title    string // what was examined
	Tone     tone
	Badge    string // the verdict in a word or two
	Headline string
	Lead     []string // sentences that follow the headline
	Command  string   // what to run next
	Tiles    []fact   // the few figures to take away; all are repeated below
	Warnings text.Warnings
	Urgent   bool // the warnings matter more than the sections
	Sections []section
}

// tone is the news that something brings. It is never shown by colour alone.
type tone string

const (
	plain   tone = ""
	good    tone = "good"
	bad     tone = "bad"
	unsure  tone = "unsure"
	notable tone = "notable"
)

// news is a verdict as a page announces it.
type news struct {
	tone  tone
	badge string
}

// section is a heading and what stands under it, in the order of the fields.
type section struct {
	Title   string
	Rank    rank
	Facts   []fact
	Table   table
	Note    string
	Code    string
	Plot    *chart.Chart    // for the terminal
	Figures func() []figure // for HTML; a function, since models are slow to draw
}

// rank decides how much room a section gets in the short formats.
type rank int

const (
	primary    rank = iota // the terminal shows it without its heading
	secondary              // shown in full everywhere
	supporting             // Markdown folds it away
)

func (s section) hasText() bool {
	return len(s.Facts) > 0 || len(s.Table.Rows) > 0 || s.Code != ""
}

type fact struct{ Label, Text, Note string }

type figure struct {
	Title   string
	Reading string // how to read it
	Size    figureSize
	Chart   chart.Chart
}

type figureSize string

const (
	third figureSize = "third"
	half  figureSize = "half"
	hero  figureSize = "hero"
	strip figureSize = "strip"
)

// sizeFor is the size at which a number of like figures fill their rows best.
func sizeFor(count int) figureSize {
	if count == 3 || count > 4 {
		return third
	}
	return half
}

type table struct {
	Columns []column
	Rows    [][]cell
}

type column struct {
	Title string
	Words bool // aligned left and wrapped, unlike figures
	Spare int  // a narrow terminal drops the highest first, and never 0
}

type cell struct {
	Text string
	Note string // a range, set beside the text and less prominent
	Tone tone
}

func cells(texts ...string) []cell {
	row := make([]cell, len(texts))
	for i, text := range texts {
		row[i].Text = text
	}
	return row
}

func (t table) without(column int) table {
	narrower := table{Columns: slices.Delete(slices.Clone(t.Columns), column, column+1)}
	for _, row := range t.Rows {
		narrower.Rows = append(narrower.Rows, slices.Delete(slices.Clone(row), column, column+1))
	}
	return narrower
}

// withoutBlanks drops the columns in which no row has anything to say.
func (t table) withoutBlanks() table {
	for i := len(t.Columns) - 1; i >= 0; i-- {
		if !slices.ContainsFunc(t.Rows, func(row []cell) bool { return row[i].Text != "" && row[i].Text != unknown }) {
			t = t.without(i)
		}
	}
	return t
}

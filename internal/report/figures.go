package report

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// These spell the figures of an analysis.

func number(n stat.Number) string { return text.Number(float64(n)) }
func millis(n stat.Number) string { return text.Millis(float64(n)) }
func share(n stat.Number) string  { return text.Percent(float64(n)) }
func rate(n stat.Number) string   { return text.Rate(float64(n)) }

func numberRange(r analysis.Range) string { return text.Range(float64(r[0]), float64(r[1])) }
func millisRange(r analysis.Range) string { return text.MillisRange(float64(r[0]), float64(r[1])) }

func clock(ms stat.Number) string {
	return text.Clock(time.Duration(float64(ms) * float64(time.Millisecond)))
}

// timeCell leaves the unit off the range where it is that of the value.
func timeCell(value stat.Number, within analysis.Range) cell {
	c := cell{Text: millis(value), Note: when(value.Known(), millisRange(within))}
	if within[0] == 0 && !within[1].Known() {
		c.Note = "too few"
	}
	if _, unit, ok := strings.Cut(c.Text, " "); ok && within[1].Known() && strings.Count(c.Note, " ") == 1 {
		c.Note = strings.TrimSuffix(c.Note, " "+unit)
	}
	return c
}

// failures is blank where nothing failed, so that the column can be left out.
func failures(r analysis.Requests, anyFailed bool) cell {
	if !anyFailed {
		return cell{}
	}
	c := cell{Text: text.Percent(r.ErrorShare())}
	if r.Failed > 0 {
		c.Tone = bad
	}
	return c
}

func labelList(labels map[string]string) string {
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		pairs = append(pairs, key+"="+labels[key])
	}
	return strings.Join(pairs, ", ")
}

// facts leaves out the facts that have no text.
func facts(all ...fact) []fact {
	return slices.DeleteFunc(all, func(f fact) bool { return f.Text == "" })
}

// joined leaves out the empty parts.
func joined(separator string, parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), separator)
}

// when returns the text only if it applies.
func when(applies bool, text string) string {
	if applies {
		return text
	}
	return ""
}

// largest ignores what is not finite, and is 0 without anything else.
func largest[T ~float64](values ...T) float64 {
	most := 0.0
	for _, v := range values {
		if stat.Finite(float64(v)) {
			most = max(most, float64(v))
		}
	}
	return most
}

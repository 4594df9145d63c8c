package chart

import (
	"encoding/xml"
	"math"
	"slices"
	"strings"
	"testing"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func unpainted(_ Color, symbol string) string { return symbol }

func TestTerminal(t *testing.T) {
	c := Chart{
		X: Axis{Label: "x", Max: 20}, Y: Axis{Label: "y", Max: 4},
		Rules: []Rule{{At: 3}},
		Series: []Series{
			{Points: []Point{At(0, 0), At(10, 0)}},
			{Style: Dots, Points: []Point{At(10, 2), At(20, 99), At(5, math.NaN())}},
		},
	}
	want := strings.Join([]string{
		"y",
		"4 ┤                    ↑",
		"  │╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌╌",
		"2 ┤          ●",
		"  │",
		"0 ┤···········",
		"  └┬─────────┬─────────┬",
		"   0        10        20",
		"                       x",
	}, "\n")
	if got := strings.Join(c.Terminal(24, 5, unpainted), "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
}

func TestTicks(t *testing.T) {
	for want, axis := range map[string]Axis{
		"0 50 100 150":        {Max: 190},
		"0 1 2":               {Max: 2, Whole: true},
		"1 10 100 1,000":      {Scale: Log, Min: 0.8, Max: 3000},
		"0:00 0:30 1:00 1:30": {Scale: Clock, Max: 100},
		"p50 p90 p99 p99.9":   {Scale: Nines, Min: 1, Max: 1000},
	} {
		var labels []string
		for _, tick := range axis.ticks(5) {
			labels = append(labels, tick.Label)
		}
		if got := strings.Join(labels, " "); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestContourPassesBetweenCounts(t *testing.T) {
	f := Field{X: []float64{10, 20, 30}, Z: [][]float64{{2, 4, 6}, {math.NaN()}}}
	got := []float64{f.crossing(0, 4), f.crossing(0, 1), f.crossing(0, 12), f.crossing(1, 4)}
	if want := []float64{22.5, 7.5, 62.5, 0}; !slices.EqualFunc(got, want,
		func(a, b float64) bool { return math.Abs(a-b) < 1e-9 }) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAnyDataCanBeDrawn(t *testing.T) {
	value := rapid.OneOf(rapid.SampledFrom([]float64{0, 1, -1, 1e-9, 1e12, math.NaN(), math.Inf(1), math.Inf(-1)}),
		rapid.Float64Range(0.001, 500))
	point := rapid.Custom(func(t *rapid.T) Point {
		return Point{value.Draw(t, "x"), value.Draw(t, "y"), value.Draw(t, "low"), value.Draw(t, "high")}
	})
	series := rapid.Custom(func(t *rapid.T) Series {
		return Series{Style: Style(rapid.IntRange(0, int(DownArrows)).Draw(t, "style")),
			Points: rapid.SliceOfN(point, 0, 6).Draw(t, "points")}
	})
	axis := rapid.Custom(func(t *rapid.T) Axis {
		return Axis{Label: "<a&b>", Scale: Scale(rapid.IntRange(0, int(Nines)).Draw(t, "scale")), Max: value.Draw(t, "max")}
	})
	rapid.Check(t, func(t *rapid.T) {
		c := Chart{
			X: axis.Draw(t, "x"), Y: axis.Draw(t, "y"), Series: rapid.SliceOfN(series, 0, 3).Draw(t, "series"),
			Rules: []Rule{{Label: "</text>\x00", At: value.Draw(t, "rule"), Vertical: rapid.Bool().Draw(t, "vertical")}},
		}
		svg := c.SVG(400, 250)
		if err := xml.Unmarshal([]byte(svg), new(struct{})); err != nil || strings.Contains(svg, "NaN") ||
			strings.Contains(svg, "Inf") {
			t.Fatalf("%v in %s", err, svg)
		}
		for _, line := range c.Terminal(60, 9, unpainted) {
			if utf8.RuneCountInString(line) > 60 {
				t.Fatalf("too wide: %q", line)
			}
		}
	})
}

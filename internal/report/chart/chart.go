// Package chart draws a description of a chart as SVG, through gonum/plot, or
// as characters for a terminal. Any coordinate may be NaN, which leaves a gap,
// or infinite, which runs off the edge.
package chart

import (
	"math"

	"github.com/loadfit/loadfit/internal/stat"
)

// Chart is what to draw.
type Chart struct {
	X, Y   Axis
	Series []Series // later ones are drawn on top
	Rules  []Rule
	Field  *Field
}

// Scale maps values to positions along an axis.
type Scale int

// The scales.
const (
	Linear Scale = iota
	Log
	Clock // linear, in seconds, labelled as minutes and seconds
	Nines // takes 1/(1 − p), and labels it as the percentile p
)

// Axis is one side of a chart. If Max is not above Min, the axis takes in
// every finite point of the series that are not Clipped.
type Axis struct {
	Label    string // with its unit
	Scale    Scale
	Min, Max float64
	Whole    bool // ticks only at whole numbers
}

// Style is how a series is drawn. Every series can be told from its
// neighbours without colour, by style or by marker.
type Style int

// The styles. Those from Dots onward are markers, with a bar from Low to High.
const (
	Line Style = iota
	Dashed
	Dotted
	Range // the region from Low to High
	Area  // the region below Y
	Dots
	Squares
	Diamonds
	Rings
	UpArrows
	DownArrows
)

func (s Style) isMarker() bool { return s >= Dots }

// Point is a value, with a range where its style shows one.
type Point struct{ X, Y, Low, High float64 }

// At is a point without a range.
func At(x, y float64) Point { return Point{x, y, math.NaN(), math.NaN()} }

// Series is a set of points in one style. It is in the legend if it has a name.
type Series struct {
	Name    string
	Style   Style
	Color   Color
	Points  []Point
	Clipped bool // the vertical axis does not grow to show it
}

// Rule is a labelled line across the chart.
type Rule struct {
	Label    string
	Vertical bool
	LabelLow bool // at the foot of a vertical rule
	At       float64
	Color    Color
}

// Field is a quantity over the plane that rises with X and falls with Y. It is
// drawn as labelled contours.
type Field struct {
	X, Y   []float64
	Z      [][]float64 // by Y, then X; NaN where there is no value
	Levels []float64   // ascending
}

// Empty reports whether there is nothing to draw.
func (c Chart) Empty() bool {
	for _, s := range c.Series {
		if s.Visible() {
			return false
		}
	}
	return c.Field == nil
}

// Visible reports whether the series has a point to draw.
func (s Series) Visible() bool {
	for _, p := range s.Points {
		if stat.Finite(p.X) && (stat.Finite(p.Y) || s.Style == Range && stat.Finite(p.Low)) {
			return true
		}
	}
	return false
}

// framed returns the chart with both axes given a usable range.
func (c Chart) framed() Chart {
	var xs, ys []float64
	for _, s := range c.Series {
		for _, p := range s.Points {
			xs = append(xs, p.X)
			if !s.Clipped {
				// One wide range must not flatten everything else.
				ys = append(ys, p.Y, math.Min(p.High, 1.5*p.Y))
			}
		}
	}
	c.X, c.Y = c.X.around(xs, 1.03), c.Y.around(ys, 1.1)
	return c
}

func (a Axis) logarithmic() bool { return a.Scale == Log || a.Scale == Nines }

func (a Axis) around(values []float64, margin float64) Axis {
	if a.Max > a.Min && stat.Finite(a.Max) && (a.Min > 0 || !a.logarithmic()) {
		return a
	}
	low, high := math.Inf(1), 0.0
	for _, v := range values {
		if stat.Finite(v) && v > 0 {
			low, high = min(low, v), max(high, v)
		}
	}
	if high == 0 {
		low, high = 1, 1
	}
	a.Min, a.Max = 0, high*margin
	if a.logarithmic() {
		a.Min, a.Max = low/1.3, high*1.3
	}
	return a
}

// share is how far along the axis a value lies: 0 at Min and 1 at Max.
func (a Axis) share(v float64) float64 {
	if a.logarithmic() {
		return math.Log(max(v, 0)/a.Min) / math.Log(a.Max/a.Min)
	}
	return (v - a.Min) / (a.Max - a.Min)
}

// near pulls a value in to where it can still be drawn and then clipped.
func (a Axis) near(v float64) float64 {
	if a.logarithmic() {
		return min(max(v, a.Min/100), a.Max*100)
	}
	reach := 20 * (a.Max - a.Min)
	return min(max(v, a.Min-reach), a.Max+reach)
}

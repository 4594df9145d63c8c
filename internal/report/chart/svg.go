package chart

import (
	"fmt"
	"math"
	"regexp"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	plottext "gonum.org/v1/plot/text"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"

	"github.com/loadfit/loadfit/internal/text"
)

// SVG draws the chart as an element for an HTML page. The page defines the
// palette's CSS variables and a font with the widths of Arial.
func (c Chart) SVG(width, height int) string {
	c = c.framed()
	p := plot.New()
	p.BackgroundColor = nil
	setAxis(&p.X, c.X, max(width/75, 3))
	setAxis(&p.Y, c.Y, max(height/38, 3))
	p.Y.Width = 0
	p.Add(layer(c.drawGrid))
	if c.Field != nil {
		p.Add(layer(c.Field.draw))
	}
	p.Add(layer(c.drawData))

	canvas := vgsvg.New(vg.Length(width), vg.Length(height))
	area := draw.Crop(draw.New(canvas), 2, -6, 2, -6)
	// A least margin lines up the time axes of charts that stand above each other.
	const margin = 56
	p.Draw(draw.Crop(area, max(margin-p.DataCanvas(area).Min.X, 0), 0, 0, 0))
	return inline(canvas)
}

// Swatch draws the series as it appears in a legend.
func (s Series) Swatch() string {
	const width, height = 24, 12
	canvas := vgsvg.New(width, height)
	s.Points = []Point{{0, height, 0, height}, {width, height, 0, height}}
	switch {
	case s.Style.isMarker():
		s.Points = []Point{At(width/2, height/2)}
	case s.Style < Range:
		s.Points = []Point{At(0, height/2), At(width, height/2)}
	}
	s.draw(draw.New(canvas), func(x, y float64) vg.Point { return vg.Point{X: vg.Length(x), Y: vg.Length(y)} })
	return inline(canvas)
}

var fontStyle = regexp.MustCompile(`\s+style="font-family:.*?font-size:`)

// inline drops the prolog, the fixed size and the font of every label.
func inline(canvas *vgsvg.Canvas) string {
	var b strings.Builder
	_, _ = canvas.WriteTo(&b) // a Builder takes everything
	_, body, _ := strings.Cut(b.String(), "<g ")
	body = themed.Replace(fontStyle.ReplaceAllString(body, ` style="font-size:`))
	width, height := canvas.Size()
	return fmt.Sprintf(`<svg viewBox="0 0 %g %g" aria-hidden="true"><g %s`, width, height, strings.ReplaceAll(body, "\n", ""))
}

// layer is a plot.Plotter that leaves the ranges of the axes alone.
type layer func(draw.Canvas, *plot.Plot)

func (l layer) Plot(canvas draw.Canvas, p *plot.Plot) { l(canvas, p) }

func lettering(c Color) plottext.Style {
	return plottext.Style{Color: c.solid(), Font: font.Font{Typeface: "Liberation", Variant: "Sans", Size: 12},
		Handler: plot.DefaultTextHandler}
}

func setAxis(axis *plot.Axis, a Axis, ticks int) {
	axis.Min, axis.Max, axis.Padding = a.Min, a.Max, 0
	if a.logarithmic() {
		axis.Scale = plot.LogScale{}
	}
	axis.Label.Text, axis.Label.Padding = a.Label, 6
	for _, style := range []*plottext.Style{&axis.Label.TextStyle, &axis.Tick.Label} {
		style.Font, style.Color = lettering(Grey).Font, Grey.solid()
	}
	axis.LineStyle = draw.LineStyle{Color: Grey.solid(), Width: 0.75}
	axis.Tick.LineStyle, axis.Tick.Length = draw.LineStyle{Color: grid.solid(), Width: 0.75}, 4
	axis.Tick.Marker = plot.ConstantTicks(a.ticks(ticks))
}

func (c Chart) drawGrid(canvas draw.Canvas, p *plot.Plot) {
	_, toY := p.Transforms(&canvas)
	for _, tick := range p.Y.Tick.Marker.Ticks(p.Y.Min, p.Y.Max) {
		if y := toY(tick.Value); tick.Value > p.Y.Min && c.Field == nil {
			canvas.StrokeLine2(p.Y.Tick.LineStyle, canvas.Min.X, y, canvas.Max.X, y)
		}
	}
}

func (c Chart) drawData(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	place := func(x, y float64) vg.Point {
		// Tenths of a pixel are enough, and keep the file small.
		tenths := func(v vg.Length) vg.Length { return vg.Length(math.Round(float64(v)*10) / 10) }
		return vg.Point{X: tenths(toX(c.X.near(x))), Y: tenths(toY(c.Y.near(y)))}
	}
	for _, s := range c.Series {
		s.draw(canvas, place)
	}
	var labels []vg.Rectangle
	for _, r := range c.Rules {
		switch {
		case r.Vertical && r.At >= c.X.Min && r.At <= c.X.Max:
			labels = r.draw(canvas, place(r.At, c.Y.Min), place(r.At, c.Y.Max), labels)
		case !r.Vertical && r.At >= c.Y.Min && r.At <= c.Y.Max:
			labels = r.draw(canvas, place(c.X.Max, r.At), place(c.X.Min, r.At), labels)
		}
	}
}

// draw labels the rule near its end, clear of the labels so far, or not at all.
func (r Rule) draw(canvas draw.Canvas, start, end vg.Point, labels []vg.Rectangle) []vg.Rectangle {
	line := draw.LineStyle{Color: r.Color.solid(), Width: 1, Dashes: []vg.Length{3, 3}}
	if r.Label == "" {
		line = draw.LineStyle{Color: grid.solid(), Width: 1}
	}
	canvas.StrokeLines(line, []vg.Point{start, end})
	if r.Label == "" {
		return labels
	}
	style, label := lettering(r.Color), text.Line(r.Label)
	size := vg.Point{X: style.Width(label), Y: 14}
	at := end.Add(vg.Point{X: 5, Y: 2})
	if at.Y+size.Y > canvas.Max.Y {
		at.Y = end.Y - size.Y - 1
	}
	if r.LabelLow {
		at.Y = start.Y + 3
	}
	if r.Vertical && at.X+size.X > canvas.Max.X {
		at.X = max(end.X-size.X-5, canvas.Min.X)
	}
	for range 4 {
		if box := (vg.Rectangle{Min: at, Max: at.Add(size)}); !overlapsAny(box, labels) {
			canvas.FillText(style, at, label)
			return append(labels, box)
		}
		at.Y -= size.Y + 3
	}
	return labels
}

func overlapsAny(a vg.Rectangle, others []vg.Rectangle) bool {
	for _, b := range others {
		if a.Min.X < b.Max.X && b.Min.X < a.Max.X && a.Min.Y < b.Max.Y && b.Min.Y < a.Max.Y {
			return true
		}
	}
	return false
}

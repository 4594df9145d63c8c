package chart

import (
	"math"
	"slices"

	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/loadfit/loadfit/internal/stat"
)

// placer maps data to the canvas.
type placer func(x, y float64) vg.Point

func (s Series) draw(canvas draw.Canvas, place placer) {
	if s.Style.isMarker() {
		s.drawMarkers(canvas, place)
		return
	}
	for _, run := range s.unbroken() {
		if s.Style == Range || s.Style == Area {
			s.drawRegion(canvas, place, run)
		} else {
			s.drawLine(canvas, place, run)
		}
	}
}

// unbroken splits the points at every gap.
func (s Series) unbroken() [][]Point {
	var runs [][]Point
	var run []Point
	for _, p := range s.Points {
		known := !math.IsNaN(p.Y)
		if s.Style == Range {
			known = !math.IsNaN(p.Low) && !math.IsNaN(p.High)
		}
		if known && stat.Finite(p.X) {
			run = append(run, p)
		} else if len(run) > 0 {
			runs, run = append(runs, run), nil
		}
	}
	if len(run) > 0 {
		runs = append(runs, run)
	}
	return runs
}

func (s Series) drawLine(canvas draw.Canvas, place placer, run []Point) {
	style := draw.LineStyle{Color: s.Color.solid(), Width: 1.8}
	if len(s.Points) > 100 {
		style.Width = 1.2
	}
	switch s.Style {
	case Dashed:
		style.Dashes = []vg.Length{6, 4}
	case Dotted:
		style.Dashes = []vg.Length{1, 3.5}
	}
	line := make([]vg.Point, len(run))
	for i, p := range run {
		line[i] = place(p.X, p.Y)
	}
	canvas.StrokeLines(style, canvas.ClipLinesXY(widened(line, 1))...)
}

// widened gives a lone point some width, so that it shows.
func widened(line []vg.Point, by vg.Length) []vg.Point {
	if len(line) > 1 {
		return line
	}
	return []vg.Point{line[0].Sub(vg.Point{X: by}), line[0].Add(vg.Point{X: by})}
}

func (s Series) drawRegion(canvas draw.Canvas, place placer, run []Point) {
	var top, bottom []vg.Point
	for _, p := range run {
		if s.Style == Area {
			p.Low, p.High = 0, p.Y
		}
		top, bottom = append(top, place(p.X, p.High)), append(bottom, place(p.X, p.Low))
	}
	top, bottom = widened(top, 8), widened(bottom, 8)
	slices.Reverse(bottom)
	opacity := 0.18
	if s.Style == Area {
		opacity = 0.45
	}
	canvas.FillPolygon(s.Color.faded(opacity), canvas.ClipPolygonXY(append(top, bottom...)))
}

func (s Series) drawMarkers(canvas draw.Canvas, place placer) {
	radius, barWidth := vg.Length(4), vg.Length(0.9)
	if len(s.Points) > 24 {
		radius, barWidth = 2.5, 20/vg.Length(len(s.Points))
	}
	for _, p := range s.Points {
		if !stat.Finite(p.X) || math.IsNaN(p.Y) {
			continue
		}
		if !math.IsNaN(p.Low) && !math.IsNaN(p.High) {
			bar := []vg.Point{place(p.X, p.Low), place(p.X, p.High)}
			canvas.StrokeLines(draw.LineStyle{Color: s.Color.solid(), Width: barWidth}, canvas.ClipLinesXY(bar)...)
		}
		at := place(p.X, p.Y)
		const slack = 0.2 // for rounding at the edges
		if at.Y > canvas.Max.Y+slack {
			// Off the top: an arrowhead at the edge says so.
			at.Y = canvas.Max.Y
			canvas.StrokeLines(draw.LineStyle{Color: s.Color.solid(), Width: 1.5}, around(at, radius, -1, -1, 0, 0.5, 1, -1))
		} else if at.X >= canvas.Min.X-slack && at.X <= canvas.Max.X+slack && at.Y >= canvas.Min.Y-slack {
			s.drawMarker(canvas, at, radius)
		}
	}
}

func (s Series) drawMarker(canvas draw.Canvas, at vg.Point, radius vg.Length) {
	ink := s.Color.solid()
	switch s.Style {
	case Squares:
		canvas.FillPolygon(ink, around(at, radius, -0.9, -0.9, -0.9, 0.9, 0.9, 0.9, 0.9, -0.9))
	case Diamonds:
		canvas.FillPolygon(ink, around(at, radius, -1.3, 0, 0, 1.3, 1.3, 0, 0, -1.3))
	case UpArrows:
		canvas.FillPolygon(ink, around(at, radius, -1.4, -1, 0, 1.4, 1.4, -1))
	case DownArrows:
		canvas.FillPolygon(ink, around(at, radius, -1.4, 1, 0, -1.4, 1.4, 1))
	default:
		canvas.DrawGlyphNoClip(draw.GlyphStyle{Color: ink, Radius: radius, Shape: draw.CircleGlyph{}}, at)
		if s.Style == Rings {
			canvas.DrawGlyphNoClip(draw.GlyphStyle{Color: paper.solid(), Radius: radius * 0.6, Shape: draw.CircleGlyph{}}, at)
		}
	}
}

// around turns pairs of offsets, in radii, into points around a centre.
func around(centre vg.Point, radius vg.Length, offsets ...vg.Length) []vg.Point {
	var points []vg.Point
	for pair := range slices.Chunk(offsets, 2) {
		points = append(points, centre.Add(vg.Point{X: pair[0], Y: pair[1]}.Scale(radius)))
	}
	return points
}

package chart

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/loadfit/loadfit/internal/text"
)

// draw traces the contours itself because plotter.Contour neither fills nor
// labels them, and cannot take a grid with holes. A monotone field makes that
// easy: a level crosses each row once.
func (f *Field) draw(canvas draw.Canvas, p *plot.Plot) {
	toX, toY := p.Transforms(&canvas)
	var labels []vg.Rectangle
	contours := make([][]vg.Point, len(f.Levels))
	for i, level := range f.Levels {
		for row, y := range f.Y {
			contours[i] = append(contours[i], vg.Point{X: toX(f.crossing(row, level)), Y: toY(y)})
		}
		if line := contours[i]; len(line) > 1 {
			right := []vg.Point{{X: canvas.Max.X, Y: line[len(line)-1].Y}, {X: canvas.Max.X, Y: line[0].Y}}
			canvas.FillPolygon(Blue.faded(0.6/float64(len(f.Levels))), canvas.ClipPolygonXY(slices.Concat(line, right)))
		}
	}
	f.drawHoles(canvas, toY)
	for _, line := range contours {
		if len(line) > 1 {
			inside := draw.Crop(canvas, 0.5, -0.5, 0, 0)
			canvas.StrokeLines(draw.LineStyle{Color: Blue.solid(), Width: 1}, inside.ClipLinesXY(line)...)
		}
	}
	for i, line := range contours {
		labels = labelContour(canvas, line, text.Number(f.Levels[i]), labels)
	}
}

// crossing is the X at which a row reaches the level. The values are counts
// that were rounded up, and close to linear in X, so a line through the whole
// row places it better than its two neighbours do.
func (f *Field) crossing(row int, level float64) float64 {
	z := f.Z[row]
	if hole := slices.IndexFunc(z, math.IsNaN); hole >= 0 {
		z = z[:hole]
	}
	if len(z) < 2 {
		return 0 // on the way to a hole, every contour runs off the left edge
	}
	const rounding = 0.5
	base, slope := stat.LinearRegression(f.X[:len(z)], z, nil, false)
	far := 10 * f.X[len(f.X)-1]
	if slope <= 0 {
		return math.Copysign(far, level+rounding-base)
	}
	return min(max((level+rounding-base)/slope, -far), far)
}

// drawHoles shades the lowest rows, where the field has no value.
func (f *Field) drawHoles(canvas draw.Canvas, toY func(float64) vg.Length) {
	first := slices.IndexFunc(f.Z, func(row []float64) bool { return !math.IsNaN(row[0]) })
	if first == 0 {
		return
	}
	box := canvas.Rectangle
	if first > 0 {
		box.Max.Y = toY(f.Y[first-1])
	}
	canvas.SetColor(grid.solid())
	canvas.Fill(box.Path())
	if box.Size().Y > 16 {
		canvas.FillText(lettering(Ink), vg.Point{X: box.Min.X + 8, Y: (box.Min.Y+box.Max.Y)/2 - 6}, "none is enough")
	}
}

// labelContour puts the label as high up the line as there is room.
func labelContour(canvas draw.Canvas, line []vg.Point, label string, labels []vg.Rectangle) []vg.Rectangle {
	style := lettering(Ink)
	half := vg.Point{X: style.Width(label)/2 + 3, Y: 8}
	for _, at := range slices.Backward(subdivided(line)) {
		box := vg.Rectangle{Min: at.Sub(half), Max: at.Add(half)}
		if inner := draw.Crop(canvas, 6, -6, 6, -6); inner.Contains(box.Min) && inner.Contains(box.Max) &&
			!overlapsAny(box, labels) {
			canvas.SetColor(paper.solid())
			canvas.Fill(box.Path())
			canvas.FillText(style, box.Min.Add(vg.Point{X: 3, Y: 1}), label)
			return append(labels, box)
		}
	}
	return labels
}

func subdivided(line []vg.Point) []vg.Point {
	const parts = 6
	var points []vg.Point
	for i := 1; i < len(line); i++ {
		for part := range parts {
			points = append(points, line[i-1].Add(line[i].Sub(line[i-1]).Scale(vg.Length(part)/parts)))
		}
	}
	return points
}

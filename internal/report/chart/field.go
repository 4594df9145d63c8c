package chart

import (
	"math"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"

	"github.com/loadfit/loadfit/internal/human"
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
			if x := f.crossing(row, level); !math.IsNaN(x) {
				contours[i] = append(contours[i], vg.Point{X: toX(x), Y: toY(y)})
			}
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
		labels = labelContour(canvas, line, human.Number(f.Levels[i]), labels)
	}
}

// crossing is the X up to which a row of whole numbers stays within the level.
// It lies beyond the grid where the whole row is on one side.
func (f *Field) crossing(row int, level float64) float64 {
	z, last := f.Z[row], len(f.X)-1
	if math.IsNaN(z[0]) {
		return math.NaN()
	}
	beyond := slices.IndexFunc(z, func(v float64) bool { return !(v <= level) })
	step := f.X[last] - f.X[last-1]
	switch {
	case beyond < 0:
		return f.X[last] + max(step/2, f.X[last]*(level/z[last]-1))
	case beyond == 0:
		return f.X[0] * level / z[0]
	case math.IsNaN(z[beyond]):
		return f.X[beyond]
	}
	along := (level + 0.5 - z[beyond-1]) / (z[beyond] - z[beyond-1])
	return f.X[beyond-1] + along*(f.X[beyond]-f.X[beyond-1])
}

// drawHoles shades the lowest rows, where the field has no value.
func (f *Field) drawHoles(canvas draw.Canvas, toY func(float64) vg.Length) {
	first := slices.IndexFunc(f.Z, func(row []float64) bool { return !math.IsNaN(row[0]) })
	if first == 0 {
		return
	}
	box := canvas.Rectangle
	if first > 0 {
		box.Max.Y = toY(f.Y[first])
	}
	canvas.SetColor(Grey.faded(0.25))
	canvas.Fill(box.Path())
	if box.Size().Y > 16 {
		canvas.FillText(lettering(Ink), vg.Point{X: box.Min.X + 8, Y: (box.Min.Y+box.Max.Y)/2 - 6}, "none is enough")
	}
}

// labelContour puts the label as high up the line as there is room.
func labelContour(canvas draw.Canvas, line []vg.Point, label string, labels []vg.Rectangle) []vg.Rectangle {
	style := lettering(Ink)
	half := vg.Point{X: style.Width(label)/2 + 3, Y: 8}
	for _, at := range slices.Backward(line) {
		box := vg.Rectangle{Min: at.Sub(half), Max: at.Add(half)}
		if canvas.Contains(box.Min) && canvas.Contains(box.Max) && !overlapsAny(box, labels) {
			canvas.SetColor(paper.solid())
			canvas.Fill(box.Path())
			canvas.FillText(style, box.Min.Add(vg.Point{X: 3, Y: 1}), label)
			return append(labels, box)
		}
	}
	return labels
}

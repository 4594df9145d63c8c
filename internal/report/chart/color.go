package chart

import (
	"fmt"
	"image/color"
	"strings"
)

// Color is a role in the palette, which is Okabe and Ito's: its hues stay
// distinct under the common kinds of colour blindness.
type Color int

// The colours.
const (
	Ink Color = iota
	Blue
	Orange
	Green
	Red
	Purple
	Sky
	Grey
	grid
	paper
)

var palette = [...]struct {
	name string
	rgb  uint32
}{
	Ink: {"ink", 0x1b2430}, Blue: {"blue", 0x0072b2}, Orange: {"orange", 0xe69f00}, Green: {"green", 0x009e73},
	Red: {"red", 0xd55e00}, Purple: {"purple", 0xcc79a7}, Sky: {"sky", 0x56b4e9},
	Grey: {"muted", 0x5b6675}, grid: {"line", 0xe2e6eb}, paper: {"card", 0xffffff},
}

func (c Color) solid() color.Color { return c.faded(1) }

func (c Color) faded(opacity float64) color.Color {
	rgb := palette[c].rgb
	return color.NRGBA{R: uint8(rgb >> 16), G: uint8(rgb >> 8), B: uint8(rgb), A: uint8(255 * opacity)}
}

// themed lets the page's style sheet override the solid colours, for dark mode.
var themed = func() *strings.Replacer {
	var pairs []string
	for _, c := range palette {
		pairs = append(pairs, fmt.Sprintf(":#%06X", c.rgb), fmt.Sprintf(":var(--%s)", c.name))
	}
	return strings.NewReplacer(pairs...)
}()

package browser

import (
	"bytes"
	"cmp"
	"flag"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
)

var picture = flag.String("picture", "", "write a picture of the demo's report to this file")

// TestPicture photographs the demo's report down to its first chart.
func TestPicture(t *testing.T) {
	if *picture == "" {
		t.Skip("run by e2e/run browser picture")
	}
	page := filepath.Join(os.Getenv("E2E_OUT"), "demo.html")
	loadfit(t, t.TempDir(), "demo", "--report", page)
	p := openTab(t, fileURL(page))
	if text := p.text(); strings.Contains(text, "send-lag") || strings.Contains(text, "not-poisson") {
		t.Fatal("the machine was too busy for the demo to send on time: try again when it is quiet")
	}
	const width, scale = 1040, 1.5
	do(p, chromedp.EmulateViewport(width, 900))
	height := evaluate[int64](p, `Math.ceil(document.querySelector("figure").getBoundingClientRect().bottom) + 10`)
	do(p, chromedp.EmulateViewport(width, height, chromedp.EmulateScale(scale)))
	shot, err := png.Decode(bytes.NewReader(do(p, chromedp.CaptureScreenshot())))
	if err != nil {
		t.Fatal(err)
	}
	var small bytes.Buffer
	if err := (&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&small, inCommonColors(shot)); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(*picture, small.Bytes(), 0o666); err != nil {
		t.Fatal(err)
	}
	p.checkQuiet(fileURL(page))
}

// inCommonColors keeps the 256 most used colours, which makes a much smaller file.
func inCommonColors(shot image.Image) image.Image {
	bounds, uses := shot.Bounds(), map[color.Color]int{}
	for y := range bounds.Dy() {
		for x := range bounds.Dx() {
			uses[shot.At(x, y)]++
		}
	}
	colors := slices.SortedFunc(maps.Keys(uses), func(a, b color.Color) int { return cmp.Compare(uses[b], uses[a]) })
	reduced := image.NewPaletted(bounds, colors[:min(len(colors), 256)])
	draw.Draw(reduced, bounds, shot, bounds.Min, draw.Src)
	return reduced
}

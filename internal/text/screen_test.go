package text

import (
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestWrapKeepsFlagsAndUnitsWhole(t *testing.T) {
	got := Wrap("Raise --max-in-flight past 150 req/s.", 20)
	if want := []string{"Raise", "--max-in-flight past", "150 req/s."}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestWrapLosesNothingAndFits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := rapid.StringOf(rapid.RuneFrom([]rune("aaaas 世/-"))).Draw(t, "text")
		width := rapid.IntRange(4, 30).Draw(t, "width")
		lines := Wrap(text, width)
		bare := strings.NewReplacer(" ", "").Replace
		if bare(strings.Join(lines, "")) != bare(text) ||
			slices.ContainsFunc(lines, func(l string) bool { return Width(l) > width }) {
			t.Fatalf("got %q", lines)
		}
	})
}

func TestPipeIsPlain(t *testing.T) {
	r, w, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	defer r.Close()
	defer w.Close()
	if s := ScreenOf(w); s.Interactive() || s.Paint(Red, "x") != "x" || s.Columns() != PageWidth {
		t.Errorf("a pipe was taken for a terminal: %+v", s)
	}
}

package text

import (
	"math"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func TestSpelling(t *testing.T) {
	nan, inf := math.NaN(), math.Inf(1)
	for _, c := range [][2]string{
		{Number(47.43), "47.4"}, {Number(20), "20"}, {Number(99.97), "100"}, {Number(0.04204), "0.042"},
		{Number(1234567.4), "1,234,567"}, {Number(-123456), "-123,456"}, {Number(nan), "–"}, {Number(inf), "∞"},
		{Millis(145.2), "145 ms"}, {Millis(999.7), "1 s"}, {Millis(1250), "1.25 s"}, {Millis(nan), "–"},
		{MillisRange(82, 124), "82–124 ms"}, {MillisRange(820, 1240), "0.82–1.24 s"},
		{MillisRange(38, 2830), "38 ms–2.83 s"}, {MillisRange(82, inf), "≥ 82 ms"},
		{Percent(0), "0%"}, {Percent(0.0000123), "0.0012%"}, {Percent(0.0456), "4.6%"}, {Percent(0.789), "79%"},
		{Percent(0.99999), "99.9%"}, {Percent(1), "100%"},
		{Plural(1, "pod"), "1 pod"}, {Plural(1200, "pod"), "1,200 pods"}, {Rate(150), "150 req/s"},
		{Clock(7 * time.Second), "0:07"}, {Clock(3723 * time.Second), "1:02:03"},
		{Line("a\x1b[2J\nb\u202e"), `a\x1b[2J b\u202e`},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
}

func TestFirstSentence(t *testing.T) {
	first, rest := FirstSentence("a.run is 1.5 times worse. p95 rose. Look.")
	if first != "a.run is 1.5 times worse." || rest != "p95 rose. Look." {
		t.Errorf("got %q and %q", first, rest)
	}
}

func TestNumberKeepsThreeDigits(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		v := math.Pow(10, rapid.Float64Range(-9, 15).Draw(t, "exponent"))
		got, err := strconv.ParseFloat(strings.ReplaceAll(Number(v), ",", ""), 64)
		if err != nil || math.Abs(got/v-1) > 0.00501 {
			t.Fatalf("Number(%v) = %q", v, Number(v))
		}
	})
}

func TestLineLeavesNoControls(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		got := Line(string(rapid.SliceOf(rapid.Byte()).Draw(t, "text")))
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
			t.Fatalf("got %q", got)
		}
	})
}

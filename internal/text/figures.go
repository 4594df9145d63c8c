// Package text spells figures, warnings and foreign text for people to read, and fits them to a terminal, so that
// every message and report does it alike. NaN is spelt as [Unknown].
package text

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Unknown stands for a figure that cannot be known.
const Unknown = "–"

// Number keeps three significant digits, and all digits before the point.
func Number(v float64) string {
	size := math.Abs(v)
	switch {
	case math.IsNaN(v):
		return Unknown
	case math.IsInf(v, 1):
		return "∞"
	case size == 0:
		return "0"
	case size >= 1e12 || size < 1e-6:
		return strconv.FormatFloat(v, 'g', 3, 64)
	case size >= 99.95:
		return Count(int64(math.Round(v)))
	}
	text := strconv.FormatFloat(v, 'f', 2-int(math.Floor(math.Log10(size))), 64)
	return strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
}

// Count groups digits in threes.
func Count[T int | int64](n T) string {
	digits := strconv.FormatInt(int64(n), 10)
	for i := len(digits) - 3; i > 0 && digits[i-1] != '-'; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

// Plural counts a regular noun: "1 pod", "3 pods".
func Plural[T int | int64](n T, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return Count(n) + " " + noun + "s"
}

// Millis spells a time given in milliseconds: "0.42 ms", "145 ms", "1.25 s".
func Millis(ms float64) string {
	if math.IsNaN(ms) || math.IsInf(ms, 0) {
		return Number(ms)
	}
	scale, unit := timeUnit(ms)
	return Number(ms/scale) + unit
}

// MillisRange spells both ends in one unit, "82–124 ms", unless they are far apart.
func MillisRange(low, high float64) string {
	switch {
	case math.IsNaN(low):
		return Unknown
	case math.IsNaN(high) || math.IsInf(high, 1):
		return "≥ " + Millis(low)
	case low > 0 && low < 100 && high >= 999.5:
		return Millis(low) + "–" + Millis(high)
	}
	scale, unit := timeUnit(high)
	return Range(low/scale, high/scale) + unit
}

func timeUnit(ms float64) (scale float64, unit string) {
	if math.Abs(ms) >= 999.5 {
		return 1000, " s"
	}
	return 1, " ms"
}

// Range spells an interval whose upper end may be open: "46.6–48.2", "≥ 150".
func Range(low, high float64) string {
	switch {
	case math.IsNaN(low):
		return Unknown
	case math.IsNaN(high) || math.IsInf(high, 1):
		return "≥ " + Number(low)
	}
	return Number(low) + "–" + Number(high)
}

// Ramp gives the two ends of a ramp as --rates takes them.
func Ramp(first, last float64) string { return Number(first) + ".." + Number(last) }

// Rate spells requests a second: "150 req/s".
func Rate(perSecond float64) string {
	if math.IsNaN(perSecond) {
		return Unknown
	}
	return Number(perSecond) + " req/s"
}

// Percent spells a share of 1. It never rounds to 0% or 100%, since "no
// errors" and "nearly none" are different news.
func Percent(share float64) string {
	percent := 100 * share
	switch size := math.Abs(percent); {
	case math.IsNaN(percent) || math.IsInf(percent, 0):
		return Number(percent)
	case size >= 99.5 && size < 100:
		return strconv.FormatFloat(math.Trunc(percent*10)/10, 'f', 1, 64) + "%"
	case size >= 9.95:
		return Count(int64(math.Round(percent))) + "%"
	}
	twoDigits, _ := strconv.ParseFloat(strconv.FormatFloat(percent, 'g', 2, 64), 64)
	return Number(twoDigits) + "%"
}

// Clock spells a time into a run: "0:07", "12:30", "1:02:03".
func Clock(d time.Duration) string {
	s := int64(max(d, 0).Round(time.Second) / time.Second)
	if s >= 3600 {
		return fmt.Sprintf("%d:%02d:%02d", s/3600, s/60%60, s%60)
	}
	return fmt.Sprintf("%d:%02d", s/60, s%60)
}

var sentenceEnd = regexp.MustCompile(`\. (?:\p{Lu}|p\d)`)

// FirstSentence splits text after its first sentence.
func FirstSentence(text string) (first, rest string) {
	if at := sentenceEnd.FindStringIndex(text); at != nil {
		return text[:at[0]+1], text[at[0]+2:]
	}
	return text, ""
}

package measure

import (
	"math"
	"strconv"
)

// FormatNumber writes a number for a sentence: to three digits, and never with
// an exponent.
func FormatNumber(v float64) string {
	switch {
	case math.IsNaN(v):
		return "?"
	case math.IsInf(v, 0):
		return "∞"
	case math.Abs(v) >= 100:
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', 3, 64), 64)
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

// FormatSeconds writes a latency for a sentence.
func FormatSeconds(v float64) string {
	switch {
	case math.IsNaN(v) || math.IsInf(v, 0):
		return FormatNumber(v)
	case math.Abs(v) >= 1:
		return FormatNumber(v) + " s"
	}
	return FormatNumber(v*1e3) + " ms"
}

// FormatShare writes a share of 1 as a percentage.
func FormatShare(v float64) string { return FormatNumber(100*v) + "%" }

package stat

import (
	"encoding/json"
	"math"
	"strconv"
)

// Number is a figure that may be unknown (NaN) or unbounded (±Inf). JSON has null for both.
type Number float64

// Unknown is the Number of a figure that cannot be known. Test for it with Known.
func Unknown() Number { return Number(math.NaN()) }

// Finite reports whether v is neither NaN nor infinite.
func Finite(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

// Known reports whether the number is finite.
func (n Number) Known() bool { return Finite(float64(n)) }

// Or is the number if it is known, and the given value if not.
func (n Number) Or(otherwise float64) float64 {
	if !n.Known() {
		return otherwise
	}
	return float64(n)
}

// MarshalJSON keeps ten significant digits, which drops the noise of arithmetic.
func (n Number) MarshalJSON() ([]byte, error) {
	if !n.Known() {
		return []byte("null"), nil
	}
	return json.Marshal(Round(float64(n), 10))
}

// Round keeps so many significant digits.
func Round(v float64, digits int) float64 {
	rounded, _ := strconv.ParseFloat(strconv.FormatFloat(v, 'g', digits, 64), 64) // it parses what it printed
	return rounded
}

// Exact is a Number for the documents that keep every digit, those of a model and a plan: nil unless v is finite.
func Exact(v float64) *float64 {
	if !Finite(v) {
		return nil
	}
	return &v
}

// Or undoes Exact, with the given value in place of nil.
func Or(v *float64, otherwise float64) float64 {
	if v == nil {
		return otherwise
	}
	return *v
}

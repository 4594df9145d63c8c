package analysis

import (
	"encoding/json"
	"math"
	"strconv"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
)

// Number is a figure that may be unknown (NaN) or unbounded. JSON has null for both.
type Number float64

var unknown = Number(math.NaN())

// Known reports whether the number is finite.
func (n Number) Known() bool { return !math.IsNaN(float64(n)) && !math.IsInf(float64(n), 0) }

// MarshalJSON keeps ten significant digits, which drops the noise of arithmetic.
func (n Number) MarshalJSON() ([]byte, error) {
	if !n.Known() {
		return []byte("null"), nil
	}
	rounded, err := strconv.ParseFloat(strconv.FormatFloat(float64(n), 'g', 10, 64), 64)
	if err != nil {
		return nil, err
	}
	return json.Marshal(rounded)
}

// Range is the low and high end of an interval. In JSON an open end is null,
// and so is the whole range if neither end is known.
type Range [2]Number

// MarshalJSON implements [json.Marshaler].
func (r Range) MarshalJSON() ([]byte, error) {
	if !r[0].Known() && !r[1].Known() {
		return []byte("null"), nil
	}
	return json.Marshal([2]Number(r))
}

func millis(seconds float64) Number { return Number(1000 * seconds) }

func rangeOf(in fit.Interval) Range { return Range{Number(in.Low), Number(in.High)} }

func millisRange[T fit.Interval | measure.Interval](interval T) Range {
	in := fit.Interval(interval)
	return Range{millis(in.Low), millis(in.High)}
}

// positive is unknown where a source uses 0 to say so.
func positive[T int | int64 | float64](v T) Number {
	if v <= 0 {
		return unknown
	}
	return Number(v)
}

// Name is text that JSON gives as null when it is empty.
type Name string

// MarshalJSON implements [json.Marshaler].
func (n Name) MarshalJSON() ([]byte, error) {
	if n == "" {
		return []byte("null"), nil
	}
	return json.Marshal(string(n))
}

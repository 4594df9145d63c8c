package analysis

import (
	"encoding/json"

	"github.com/loadfit/loadfit/internal/stat"
)

// Range is the low and high end of an interval. In JSON an open end is null,
// and so is the whole range if neither end is known.
type Range [2]stat.Number

// MarshalJSON implements [json.Marshaler].
func (r Range) MarshalJSON() ([]byte, error) {
	if !r[0].Known() && !r[1].Known() {
		return []byte("null"), nil
	}
	return json.Marshal([2]stat.Number(r))
}

func millis(seconds float64) stat.Number { return stat.Number(1000 * seconds) }

func rangeOf(in stat.Interval) Range { return Range{stat.Number(in.Low), stat.Number(in.High)} }

func millisRange(in stat.Interval) Range { return Range{millis(in.Low), millis(in.High)} }

// positive is unknown where a source uses 0 to say so.
func positive[T int | int64 | float64](v T) stat.Number {
	if v <= 0 {
		return stat.Unknown()
	}
	return stat.Number(v)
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

package stat

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestQuantileIsWithinABucketOfTheSortedValue(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		values := rapid.SliceOfN(rapid.Float64Range(1e-6, 1e6), 1, 200).Draw(t, "values")
		p := rapid.Float64Range(0.001, 1).Draw(t, "p")
		var sketch Sketch
		sketch.Add(42)
		sketch.Reset()
		for _, v := range values {
			sketch.Add(v)
		}
		slices.Sort(values)
		want := values[int(math.Ceil(p*float64(len(values))))-1]
		if got := sketch.Quantile(p); math.Abs(got/want-1) > 0.004 {
			t.Fatalf("quantile %g is %g, want %g", p, got, want)
		}
	})
}

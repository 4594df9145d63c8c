package results

import (
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestHistogramAgreesWithSorting(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		micros := rapid.SliceOfN(rapid.Int64Range(0, time.Hour.Microseconds()), 1, 300).Draw(t, "values")
		var h, other Histogram
		var sum int64
		for i, v := range micros {
			[]*Histogram{&h, &other}[i%2].Record(time.Duration(v) * time.Microsecond)
			sum += v
		}
		h.Merge(&other)
		slices.Sort(micros)

		percent := rapid.IntRange(1, 100).Draw(t, "percent")
		want := time.Duration(micros[(percent*len(micros)+99)/100-1]) * time.Microsecond
		if got := h.Quantile(float64(percent) / 100); got < want || got > want+want/1000 {
			t.Fatalf("p%d is %v, want %v", percent, got, want)
		}
		if want := time.Duration(sum * 1000 / int64(len(micros))); (h.Mean() - want).Abs() > 1 {
			t.Fatalf("mean is %v, want %v", h.Mean(), want)
		}
		var counted int64
		for _, n := range h.Buckets() {
			counted += n
		}
		if counted != int64(len(micros)) || h.Min().Microseconds() != micros[0] || h.Max().Microseconds() != slices.Max(micros) {
			t.Fatalf("%d values from %v to %v", counted, h.Min(), h.Max())
		}
	})
}

func TestHistogramClampsAndCounts(t *testing.T) {
	var h Histogram
	if h.Quantile(0.5) != 0 || h.Mean() != 0 || h.Count() != 0 {
		t.Error("the empty histogram holds something")
	}
	for _, d := range []time.Duration{-time.Second, time.Hour, 1000 * time.Hour} {
		h.Record(d)
	}
	if h.Count() != 3 || h.Clamped() != 2 || h.Min() != 0 || h.Max() != time.Hour {
		t.Errorf("%d values from %v to %v, %d clamped", h.Count(), h.Min(), h.Max(), h.Clamped())
	}
}

func TestHistogramResetForgetsEverything(t *testing.T) {
	var h Histogram
	h.RecordN(2*time.Hour, 2)
	h.Reset()
	h.RecordN(time.Millisecond, 3)
	if h.Count() != 3 || h.Clamped() != 0 || h.Min() != time.Millisecond || h.Max() != time.Millisecond ||
		h.Mean() != time.Millisecond {
		t.Errorf("%d values from %v to %v, mean %v, %d clamped", h.Count(), h.Min(), h.Max(), h.Mean(), h.Clamped())
	}
}

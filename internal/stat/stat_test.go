package stat

import (
	"encoding/json"
	"math"
	"testing"
)

func TestBisectBracketsTheCrossing(t *testing.T) {
	past := func(x float64) bool {
		if x == 0 || x == 2 {
			t.Errorf("evaluated the end %v", x)
		}
		return x*x > 2
	}
	if low, high := Bisect(0, 2, 3, past); low != 1.25 || high != 1.5 {
		t.Errorf("three halvings leave %v–%v, want 1.25–1.5", low, high)
	}
	if got := Crossing(0, 2, math.MaxInt, past); math.Abs(got-math.Sqrt2) > 1e-12 {
		t.Errorf("the crossing is %v, want √2", got)
	}
}

// The expected values are worked by hand.
func TestPercentileAndMoments(t *testing.T) {
	values := []float64{9, 2, 4, 5}
	for p, want := range map[float64]float64{0: 2, 0.5: 4.5, 0.75: 6, 1: 9} {
		if got := Percentile(Sorted(values), p); got != want {
			t.Errorf("Percentile(%v) = %v, want %v", p, got, want)
		}
	}
	if !math.IsNaN(Percentile(nil, 0.5)) || values[0] != 9 {
		t.Error("no values must give NaN, and Sorted must leave its argument alone")
	}
	var m Moments
	for _, v := range values {
		m.Add(v)
	}
	if m.Mean() != 5 || math.Abs(m.Variance()-26.0/3) > 1e-12 || math.Abs(m.CV2()-26.0/75) > 1e-12 {
		t.Errorf("mean %v, variance %v, CV² %v", m.Mean(), m.Variance(), m.CV2())
	}
}

func TestNumberInJSON(t *testing.T) {
	got, err := json.Marshal([]Number{Unknown(), Number(math.Inf(1)), 0, 0.30000000000000004, 1.0 / 3})
	if want := "[null,null,0,0.3,0.3333333333]"; err != nil || string(got) != want {
		t.Errorf("got %s, %v; want %s", got, err, want)
	}
}

package scaling

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/loadfit/loadfit/internal/stat"
)

// measure gives each count its true capacity, times what noise returns, with a range of ±3%.
func measure(truth func(pods float64) float64, noise func() float64, counts ...int) *Growth {
	var points []Point
	for _, pods := range counts {
		c := truth(float64(pods)) * noise()
		points = append(points, NewPoint(pods, stat.Interval{Value: c, Low: c / 1.03, High: c * 1.03}))
	}
	return Fit(points)
}

func exact() float64 { return 1 }

func TestEachLawIsFoundWithItsLimit(t *testing.T) {
	for _, c := range []struct {
		law   Law
		truth func(n float64) float64
		limit float64
	}{
		{Ceiling, func(n float64) float64 { return min(70*n, 200) }, 200},
		{Ceiling, func(float64) float64 { return 200 }, 200},
		{Amdahl, func(n float64) float64 { return 100 * n / (1 + 0.2*(n-1)) }, 500},
		// The peak is at √(0.95/0.05) = 4.36 pods.
		{USL, func(n float64) float64 { return 100 * n / (1 + 0.05*(n-1) + 0.05*n*(n-1)) }, 229.4},
	} {
		g := measure(c.truth, exact, 16, 1, 2, 4, 8)
		at := g.At(6)
		if g.Law != c.law || math.Abs(float64(g.Limit)/c.limit-1) > 0.03 || float64(g.LimitRange[0]) > c.limit ||
			float64(g.LimitRange[1]) < c.limit ||
			at.Low > c.truth(6) || at.High < c.truth(6) || !strings.Contains(g.Finding, "share limits them to") {
			t.Errorf("want %s up to %v, got %s up to %v %v: %s", c.law, c.limit, g.Law, g.Limit, g.LimitRange, g.Finding)
		}
	}
}

func TestNoiseIsSeldomTakenForABend(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	noise := func() float64 { return math.Exp(0.02 * rng.NormFloat64()) }
	bent := 0
	for range 100 {
		if measure(func(n float64) float64 { return 100 * n }, noise, 1, 2, 4).Bent() {
			bent++
		}
	}
	if bent > 3 {
		t.Errorf("%d of 100 linear services were found to bend", bent)
	}
}

func TestTwoCountsDoNotPinALimit(t *testing.T) {
	// This is a ceiling at 300, or Amdahl's law with σ = 1/9 and a limit of 900.
	g := measure(func(n float64) float64 { return min(100*n, 300) }, exact, 1, 4)
	if !g.Bent() || g.LimitRange[0] > 300 || g.LimitRange[1] < 900 || len(g.PossibleLaws) != 3 ||
		!strings.Contains(g.Finding, "holds them back") {
		t.Errorf("got %v up to %v: %s", g.PossibleLaws, g.LimitRange, g.Finding)
	}
}

func TestALowerBoundIsNoCeiling(t *testing.T) {
	capped := stat.Interval{Value: 1000, Low: 980, High: math.Inf(1)}
	found := func(c float64) stat.Interval { return stat.Interval{Value: c, Low: 0.97 * c, High: 1.03 * c} }
	for want, points := range map[Law][]Point{
		Linear:  {NewPoint(1, found(400)), NewPoint(2, found(800)), NewPoint(4, capped)},
		Unknown: {NewPoint(2, found(800)), NewPoint(2, found(810)), NewPoint(4, capped), NewPoint(8, stat.UnknownInterval())},
	} {
		g := Fit(points)
		if _, err := json.Marshal(g); err != nil || g.Law != want || g.Limit.Known() || !strings.Contains(g.Finding, "--max-rate") {
			t.Errorf("want %s, got %s (%v): %s", want, g.Law, err, g.Finding)
		}
	}
}

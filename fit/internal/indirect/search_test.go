package indirect

import (
	"math"
	"math/rand/v2"
	"testing"
)

// Thirty noisy statistics depend on a level, which is bent as a queue's response is, and on a count. None depends on the
// third parameter.
func TestSearchFindsWhatTheStatisticsShow(t *testing.T) {
	const level, count, statistics = 1.7, 9, 30
	rng := rand.New(rand.NewPCG(1, 2))
	noise := make([]float64, statistics)
	for c := range noise {
		noise[c] = 1
	}
	s := New([]Axis{{Low: 0, High: 2}, {Low: 1, High: 5, RootOfCount: true}, {Low: 0, High: 1}})
	var rounds []Round
	for round := range 5 {
		r := Round{Points: s.Propose(16)}
		for _, p := range r.Points {
			misses := make([]float64, statistics)
			for c := range misses {
				misses[c] = 2*math.Cos(float64(c))*(math.Exp(p[0])-math.Exp(level)) +
					3*math.Sin(float64(c))*(p[1]-math.Sqrt(count)) + rng.NormFloat64()
			}
			r.Misses = append(r.Misses, misses)
		}
		rounds = append(rounds, r)
		s.Learn(noise, rounds[max(0, round-1):]...)
	}
	if math.Abs(s.Best[0]-level) > 0.03 || s.Best[1] != math.Sqrt(count) || s.Misfit > 0.3 {
		t.Errorf("the best point is %v, with a misfit of %v; want %v and the root of %d", s.Best, s.Misfit, level, count)
	}
	low, high := 1.0, 0.0
	for _, p := range s.Draw(40, 1) {
		low, high = min(low, p[2]), max(high, p[2])
	}
	if low < 0 || high > 1 || high-low < 0.6 {
		t.Errorf("a parameter that nothing shows is drawn from %v to %v, want most of 0 to 1", low, high)
	}
}

func TestNoPointIsProposedOutsideImpossibleBounds(t *testing.T) {
	s := New([]Axis{{Low: 0, High: 1, Bounds: func(Point) (low, high float64) { return 2, 1 }}})
	if points := s.Propose(4); points != nil {
		t.Errorf("proposed %v", points)
	}
}

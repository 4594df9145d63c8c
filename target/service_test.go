package target

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func TestServiceMoments(t *testing.T) {
	for spec, want := range map[string]struct{ mean, cv2 float64 }{
		"exp:20ms":           {0.02, 1},
		"const:1s":           {1, 0},
		"lognormal:20ms":     {0.02, 4},
		"Lognormal:5ms, 0.5": {0.005, 0.5},
		"pareto:20ms:6":      {0.02, 1.0 / 24},
		"mix:10ms:110ms:10%": {0.02, 5.5},
	} {
		s, err := parseService(spec)
		if err != nil {
			t.Fatal(err)
		}
		if math.Abs(s.mean-want.mean) > 1e-12 || math.Abs(s.cv2-want.cv2) > 1e-12 {
			t.Errorf("%s claims mean %v and CV² %v, want %v", spec, s.mean, s.cv2, want)
		}
		rng, draws := rand.New(rand.NewPCG(1, 2)), make([]float64, 500_000)
		for i := range draws {
			draws[i] = s.draw(rng).Seconds()
		}
		mean, variance := stat.MeanVariance(draws, nil)
		if cv2 := variance / (mean * mean); math.Abs(mean/want.mean-1) > 0.01 || math.Abs(cv2-want.cv2) > 0.1*want.cv2 {
			t.Errorf("%s draws mean %v and CV² %v, want %v", spec, mean, cv2, want)
		}
	}
}

func FuzzParseService(f *testing.F) {
	for _, spec := range []string{"exp:20ms", "const:1h", "lognormal:1us:1000", "pareto:1s:1.01", "mix:1ms,1s,5%", ":"} {
		f.Add(spec)
	}
	f.Fuzz(func(t *testing.T, spec string) {
		s, err := parseService(spec)
		if err != nil {
			return
		}
		if d := s.draw(rand.New(rand.NewPCG(1, 2))); !(s.mean > 0 && s.cv2 >= 0) || d < 0 || d > longestService {
			t.Errorf("mean %v, CV² %v, drew %v", s.mean, s.cv2, d)
		}
	})
}

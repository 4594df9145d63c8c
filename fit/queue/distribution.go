package queue

import "math"

// Distribution is a distribution of service times. The univariate
// distributions of gonum's distuv package satisfy it.
type Distribution interface {
	Mean() float64
	Quantile(p float64) float64
}

// Service returns service times with the given mean and squared coefficient
// of variation: constant at 0, a constant plus an exponential below 1,
// exponential at 1 and lognormal above. Mean waits depend on little more than
// these two moments, but percentiles also depend on this choice of shape.
func Service(mean, cv2 float64) Distribution {
	switch {
	case cv2 == 1:
		return exponential(mean)
	case cv2 > 1:
		return lognormal{mean: mean, sigma: math.Sqrt(math.Log1p(cv2))}
	}
	return shiftedExponential{mean: mean, deviation: mean * math.Sqrt(cv2)}
}

type exponential float64

func (e exponential) Mean() float64              { return float64(e) }
func (e exponential) Quantile(p float64) float64 { return -float64(e) * math.Log(1-p) }

type shiftedExponential struct{ mean, deviation float64 }

func (s shiftedExponential) Mean() float64 { return s.mean }
func (s shiftedExponential) Quantile(p float64) float64 {
	if s.deviation == 0 {
		return s.mean
	}
	return s.mean - s.deviation*(1+math.Log(1-p))
}

type lognormal struct{ mean, sigma float64 }

func (l lognormal) Mean() float64 { return l.mean }
func (l lognormal) Quantile(p float64) float64 {
	return l.mean * math.Exp(l.sigma*math.Sqrt2*math.Erfinv(2*p-1)-l.sigma*l.sigma/2)
}

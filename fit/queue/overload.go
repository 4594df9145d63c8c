package queue

import "math"

// Overload is a queue under Poisson arrivals at a rate Lambda of at least its
// Capacity, from a moment when every worker is busy and nothing waits. CV2 is
// the squared coefficient of variation of service times: 1 if exponential.
type Overload struct{ Lambda, Capacity, CV2 float64 }

// Backlog is the mean number of requests waiting after t seconds.
//
// It is the mean of reflected Brownian motion: (λ − cμ)t, plus what chance
// adds, which is all there is at λ = cμ. It errs high by up to about √c
// requests, since it does not let workers fall idle.
func (o Overload) Backlog(t float64) float64 {
	if t <= 0 {
		return 0
	}
	drift, deviation := (o.Lambda-o.Capacity)*t, math.Sqrt((o.Lambda+o.Capacity*o.CV2)*t)
	z := drift / deviation
	if math.Abs(z) < 1e-9 {
		return deviation * math.Sqrt(2/math.Pi)
	}
	erf := math.Erf(z / math.Sqrt2)
	return drift*(1+erf)/2 + deviation*(math.Exp(-z*z/2)/math.Sqrt(2*math.Pi)+erf/(2*z))
}

// Wait is the mean wait, before service, of a request that arrives after t seconds.
func (o Overload) Wait(t float64) float64 { return o.Backlog(t) / o.Capacity }

// Recovery is the mean time that the backlog of t seconds takes to clear once
// arrivals fall to the given rate, or +Inf if that rate is not below Capacity.
func (o Overload) Recovery(t, rate float64) float64 {
	if rate >= o.Capacity {
		return math.Inf(1)
	}
	return o.Backlog(t) / (o.Capacity - rate)
}

package queue

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"
)

// MMCK is the M/M/c/K queue: an [MMC] that holds at most Limit requests, in
// service or waiting, and rejects the rest. Limit must be at least Servers;
// the methods take time and memory in proportion to it. There is a steady
// state at any rate. Times describe the requests that were admitted.
type MMCK struct {
	Lambda, Mu     float64
	Servers, Limit int
}

// states returns the probabilities of 0 to last requests, given at most last.
// It works in logarithms, since the weights overflow for large c or K.
func (q MMCK) states(last int) []float64 {
	p := make([]float64, last+1)
	for n := 1; n <= last; n++ {
		p[n] = p[n-1] + math.Log(q.Lambda/q.Mu/float64(min(n, q.Servers)))
	}
	peak := slices.Max(p)
	for n := range p {
		p[n] = math.Exp(p[n] - peak)
	}
	floats.Scale(1/floats.Sum(p), p)
	return p
}

// P is the probability that n requests are in the system.
func (q MMCK) P(n int) float64 {
	if n < 0 || n > q.Limit {
		return 0
	}
	return q.states(q.Limit)[n]
}

// PBlock is the share of requests that are rejected.
func (q MMCK) PBlock() float64 { return q.P(q.Limit) }

// Goodput is the rate at which requests are served.
func (q MMCK) Goodput() float64 { return q.Lambda * floats.Sum(q.states(q.Limit)[:q.Limit]) }

// ahead returns the probabilities that an admitted request waits for 0, 1,
// 2... completions.
func (q MMCK) ahead() []float64 {
	p := q.states(q.Limit - 1)
	p[q.Servers-1] = floats.Sum(p[:q.Servers])
	return p[q.Servers-1:]
}

// PWait is the probability that an admitted request must wait.
func (q MMCK) PWait() float64 { return floats.Sum(q.ahead()[1:]) }

// Wq is the mean wait before service.
func (q MMCK) Wq() float64 {
	var completions float64
	for k, p := range q.ahead() {
		completions += float64(k) * p
	}
	return completions / (float64(q.Servers) * q.Mu)
}

// W is the mean response time: wait and service.
func (q MMCK) W() float64 { return q.Wq() + 1/q.Mu }

// Lq is the mean number of requests waiting.
func (q MMCK) Lq() float64 { return q.Goodput() * q.Wq() }

// L is the mean number of requests in the system.
func (q MMCK) L() float64 { return q.Goodput() * q.W() }

// Quantile is the response time that a share p of admitted requests do not exceed.
func (q MMCK) Quantile(p float64) float64 {
	// Uniformisation: events come at rate cμ. Each moves a waiting request up
	// by one, and ends a request in service with probability 1/c.
	ahead, stays := q.ahead(), 1-1/float64(q.Servers)
	last := len(ahead) - 1
	unfinished := make([]float64, len(ahead)) // after so many events
	for m := last - 1; m >= 0; m-- {
		unfinished[m] = unfinished[m+1] + ahead[m+1]
	}
	var serving float64
	for m := range unfinished {
		serving = serving*stays + ahead[m]
		unfinished[m] += serving
	}
	survival := func(t float64) (sum float64) {
		events := float64(q.Servers) * q.Mu * t
		spread := 9*math.Sqrt(events) + 30
		for m := int(max(events-spread, 0)); m < int(events+spread); m++ {
			sum += poissonTerm(m, events) * unfinished[min(m, last)] * math.Pow(stays, float64(max(m-last, 0)))
		}
		return sum
	}
	return invertSurvival(survival, p, q.W())
}

func poissonTerm(k int, mean float64) float64 {
	logFactorial, _ := math.Lgamma(float64(k + 1))
	return math.Exp(float64(k)*math.Log(mean) - mean - logFactorial)
}

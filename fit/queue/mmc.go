package queue

import (
	"math"

	"github.com/loadfit/loadfit/internal/stat"
)

// MMC is the M/M/c queue: Poisson arrivals at rate Lambda, and Servers workers
// that each serve at rate Mu from one first-come-first-served queue. All three
// must be positive. Without a steady state, lengths and times are +Inf.
type MMC struct {
	Lambda, Mu float64
	Servers    int
}

// Rho is the utilisation λ/(cμ). There is a steady state only below 1.
func (q MMC) Rho() float64 { return q.Lambda / (float64(q.Servers) * q.Mu) }

// erlangB is the blocking probability of M/M/c/c at offered load a, by the
// recurrence that needs no factorials.
func erlangB(servers int, a float64) float64 {
	b := 1.0
	for n := 1; n <= servers; n++ {
		b = a * b / (float64(n) + a*b)
	}
	return b
}

// PWait is the probability that a request must wait: Erlang's C formula.
func (q MMC) PWait() float64 {
	rho := q.Rho()
	if rho >= 1 {
		return 1
	}
	b := erlangB(q.Servers, q.Lambda/q.Mu)
	return b / (1 - rho*(1-b))
}

// P is the probability that n requests are in the system.
func (q MMC) P(n int) float64 {
	rho := q.Rho()
	if n < 0 || rho >= 1 {
		return 0
	}
	if n >= q.Servers {
		return q.PWait() * (1 - rho) * math.Pow(rho, float64(n-q.Servers))
	}
	// Up to c the states are Poisson terms. Sum them relative to the mode,
	// which keeps every term in range however lightly the queue is loaded.
	a := q.Lambda / q.Mu
	term := func(k int) float64 {
		logFactorial, _ := math.Lgamma(float64(k + 1))
		return math.Exp(float64(k)*math.Log(a) - a - logFactorial)
	}
	total := term(q.Servers) / (1 - rho)
	for k := range q.Servers {
		total += term(k)
	}
	return term(n) / total
}

// spare is θ = cμ − λ, the rate at which a backlog drains.
func (q MMC) spare() float64 { return float64(q.Servers)*q.Mu - q.Lambda }

// Wq is the mean wait before service.
func (q MMC) Wq() float64 {
	if q.spare() <= 0 {
		return math.Inf(1)
	}
	return q.PWait() / q.spare()
}

// W is the mean response time: wait and service.
func (q MMC) W() float64 { return q.Wq() + 1/q.Mu }

// Lq is the mean number of requests waiting.
func (q MMC) Lq() float64 { return q.Lambda * q.Wq() }

// L is the mean number of requests in the system.
func (q MMC) L() float64 { return q.Lambda * q.W() }

// Survival is the probability that the response time exceeds t.
func (q MMC) Survival(t float64) float64 {
	if t <= 0 || q.spare() <= 0 {
		return 1
	}
	return q.survival(t, q.PWait())
}

// survival evaluates e^(−μt) + Cμ(e^(−μt) − e^(−θt))/(θ − μ), factored so that
// it neither cancels near θ = μ nor overflows far from it.
func (q MMC) survival(t, pWait float64) float64 {
	gap := math.Abs(q.spare() - q.Mu)
	spread := t
	if gap*t > 1e-300 {
		spread = -math.Expm1(-gap*t) / gap
	}
	return math.Exp(-q.Mu*t) + pWait*q.Mu*math.Exp(-min(q.Mu, q.spare())*t)*spread
}

// Quantile is the response time that a share p of requests do not exceed.
func (q MMC) Quantile(p float64) float64 {
	if q.spare() <= 0 {
		return math.Inf(1)
	}
	pWait := q.PWait()
	return invertSurvival(func(t float64) float64 { return q.survival(t, pWait) }, p, 1/q.Mu)
}

// invertSurvival finds the p-quantile by bisection; scale is a typical time.
func invertSurvival(survival func(float64) float64, p, scale float64) float64 {
	switch {
	case !(p >= 0 && p <= 1):
		return math.NaN()
	case p == 0:
		return 0
	case p == 1:
		return math.Inf(1)
	}
	low, high := 0.0, scale
	for survival(high) > 1-p && !math.IsInf(high, 1) {
		low, high = high, 2*high
	}
	const halvings = 200 // more than it takes to reach rounding error
	return stat.Crossing(low, high, halvings, func(t float64) bool { return !(survival(t) > 1-p) })
}

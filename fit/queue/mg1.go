package queue

import "math"

// MG1 is the M/G/1 queue: one worker whose service times have mean 1/Mu and
// squared coefficient of variation CV2. Its means are exact for any such
// distribution; for percentiles, or more workers, use [System.Predict].
// Without a steady state, lengths and times are +Inf.
type MG1 struct{ Lambda, Mu, CV2 float64 }

// Wq is the mean wait before service, by the Pollaczek–Khinchine formula.
func (q MG1) Wq() float64 {
	if q.Lambda >= q.Mu {
		return math.Inf(1)
	}
	return (1 + q.CV2) / 2 * q.Lambda / q.Mu / (q.Mu - q.Lambda)
}

// W is the mean response time: wait and service.
func (q MG1) W() float64 { return q.Wq() + 1/q.Mu }

// Lq is the mean number of requests waiting.
func (q MG1) Lq() float64 { return q.Lambda * q.Wq() }

// L is the mean number of requests in the system.
func (q MG1) L() float64 { return q.Lambda * q.W() }

package family

import (
	"math"
	"math/rand/v2"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Measured is the capacity that a saturation stage found. High is +Inf if it found only a lower bound, and the zero
// value means that there was none.
type Measured stat.Interval

func (m Measured) pins() bool { return m.Low > 0 && !math.IsInf(m.High, 1) }

// beyond is by how much the log of a capacity lies outside the measurement.
func (m Measured) beyond(capacity float64) float64 {
	if m.Low == 0 {
		return 0
	}
	return max(0, math.Log(m.Low/capacity), math.Log(capacity/m.High))
}

// contradiction is the misfit that a candidate is charged for a capacity that the measurement rules out.
func (m Measured) contradiction(c *Candidate) float64 {
	const drift = 0.03   // a saturated service runs a little slower or faster than a busy one
	const perUnit = 0.08 // further, which costs as much as an adequate fit
	if !c.Saturates {
		return 0
	}
	return math.Pow(max(0, m.beyond(c.System.Capacity())-drift)/perUnit, 2)
}

// agreeWith weighs the candidate's capacity against the measurement, and keeps it within the range of that.
func (c *Candidate) agreeWith(m Measured) {
	if m.Low == 0 || !c.Saturates {
		return
	}
	if !m.pins() {
		c.alter(func(s *queue.System) { *s = withCapacity(*s, max(s.Capacity(), m.Low)) })
		return
	}
	var logs stat.Moments
	for _, draw := range c.Draws() {
		logs.Add(math.Log(draw.Capacity()))
	}
	const modelError = 0.02 // no service follows its model more closely
	own, measured := logs.Variance()+modelError*modelError, math.Pow(math.Log(m.High/m.Low)/(2*stat.Z95), 2)
	weight := measured / (measured + own)
	if m.beyond(c.System.Capacity()) > stat.Z95*math.Sqrt(own) {
		weight = 0
	}
	capacity := min(max(m.Value*math.Pow(c.System.Capacity()/m.Value, weight), m.Low), m.High)
	c.System, c.slack = withCapacity(c.System, capacity), 0
	for v, deviate := range numeric.NormalDeviates(len(c.variants), rand.New(rand.NewPCG(21, 22))) {
		c.variants[v] = withCapacity(c.variants[v], capacity*math.Exp(deviate*math.Sqrt(measured*(1-weight))))
	}
}

// withCapacity stretches a system's service times to give a capacity. Other waits make up the difference, if they can.
func withCapacity(s queue.System, capacity float64) queue.System {
	if s.RateLimit > 0 && s.Capacity() == s.RateLimit {
		s.RateLimit = capacity
		return s
	}
	others, before := s.OtherTraffic/(1-s.Route.Skip), s.Service.Mean()
	mean := before * (s.Capacity() + others) / (capacity + others)
	s.Service = reconstruct.Rescaled(s.Service, mean)
	if elsewhere := s.Route.Elsewhere; elsewhere != nil {
		s.Route.Elsewhere = reconstruct.Rescaled(elsewhere, max(elsewhere.Mean()+before-mean, elsewhere.Mean()/2))
	}
	return s
}

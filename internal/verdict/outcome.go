package verdict

import (
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Outcome is the answer of a gate or a comparison.
type Outcome string

// The outcomes.
const (
	Pass         Outcome = "pass"
	Fail         Outcome = "fail"
	Inconclusive Outcome = "inconclusive"
)

// ExitStatus is the exit code that stands for the outcome.
func (o Outcome) ExitStatus() int {
	switch o {
	case Pass:
		return 0
	case Fail:
		return 1
	}
	return 3
}

// and combines two outcomes that must both pass.
func (o Outcome) and(other Outcome) Outcome {
	if o == Pass || other == Fail {
		return other
	}
	return o
}

var none = stat.Unknown()

// Unit is what a figure is counted in.
type Unit string

// The units.
const (
	Millis    Unit = "ms"
	Share     Unit = "share" // of 1
	PerSecond Unit = "req/s"
	Plain     Unit = "number"
)

// Format spells a figure of this unit.
func (u Unit) Format(n stat.Number) string {
	switch u {
	case Millis:
		return text.Millis(float64(n))
	case Share:
		return text.Percent(float64(n))
	case PerSecond:
		return text.Rate(float64(n))
	}
	return text.Number(float64(n))
}

// FormatRange spells an interval of this unit, whose upper end may be open.
func (u Unit) FormatRange(r [2]stat.Number) string {
	switch {
	case u == Millis:
		return text.MillisRange(float64(r[0]), float64(r[1]))
	case u == Share && r[0].Known():
		return u.Format(r[0]) + "–" + u.Format(r[1])
	case u == PerSecond && r[0].Known():
		return text.Range(float64(r[0]), float64(r[1])) + " req/s"
	}
	return text.Range(float64(r[0]), float64(r[1]))
}

// of converts from the seconds in which times are computed.
func (u Unit) of(v float64) stat.Number {
	if u == Millis {
		v *= 1e3
	}
	return stat.Number(v)
}

func (s SLO) unit() Unit {
	if s.Metric == Errors {
		return Share
	}
	return Millis
}

// requestsIn picks the requests of a stage that the SLO speaks of.
func (s SLO) requestsIn(st measure.Stage) measure.Group {
	if focus := s.focus(); focus != "" {
		return st.Focus[focus]
	}
	return st.Group
}

// observe measures the SLO's metric on some requests. Latency is the worse of
// all requests and successes alone, so that fast errors cannot flatter it and
// slow ones cannot hide.
func (s SLO) observe(g measure.Group, step time.Duration, confidence float64) stat.Interval {
	if s.Metric == Errors {
		return g.ErrorInterval(confidence)
	}
	of := func(d measure.Distribution) stat.Interval {
		switch s.Metric {
		case Mean:
			return d.MeanInterval(confidence)
		case Max:
			return d.MaxInterval()
		}
		return d.QuantileInterval(s.Quantile, confidence)
	}
	in := of(g.Latency)
	if g.Failed > 0 && g.OK > 0 {
		ok := of(g.OKLatency)
		// A burst of fast errors says nothing of how slow the rest may be, however much it widens the interval.
		if in.Value <= ok.Value && g.TimedOut+g.Abandoned == 0 {
			in.High = ok.High
		}
		in = stat.Interval{Value: max(in.Value, ok.Value), Low: max(in.Low, ok.Low), High: max(in.High, ok.High)}
	}
	in.Low, in.High = max(in.Low-step.Seconds(), 0), in.High+step.Seconds()
	return in
}

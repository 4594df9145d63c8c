package verdict

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Source is where the two figures of a Difference come from.
type Source string

// The sources.
const (
	Measured    Source = "measured" // a stage of each run
	Modelled    Source = "model"    // each run's model, at a rate that only one run tested
	Fitted      Source = "fit"      // the queue fitted to each whole run
	PerEndpoint Source = "endpoint" // one endpoint, over the matched stages
)

// Direction is which way a figure moved, as far as noise lets one tell.
type Direction string

// The directions.
const (
	Noise  Direction = "noise"
	Worse  Direction = "worse"
	Better Direction = "better"
)

// Difference is one figure in the base and in a candidate.
type Difference struct {
	Source   Source `json:"source"`
	Metric   string `json:"metric"`
	Label    string `json:"-"` // the metric in words
	Endpoint string `json:"endpoint,omitempty"`
	// Rate and CandidateRate are NaN where the source is Fitted or PerEndpoint.
	Rate          stat.Number `json:"rate"`
	CandidateRate stat.Number `json:"candidate_rate"`
	Unit          Unit        `json:"unit"`
	Base          stat.Number `json:"base"`
	Candidate     stat.Number `json:"candidate"`
	// BaseRuns has the figure of each base run, where it has one. Base is their mean.
	BaseRuns []stat.Number `json:"base_runs"`
	// Change and Interval are relative to the base, so that 0.1 is 10% more,
	// unless Absolute is set: then they are in Unit. Where the two rates
	// differ, Change leaves out what the difference in rate explains.
	Change   stat.Number    `json:"change"`
	Interval [2]stat.Number `json:"change_ci"`
	Absolute bool           `json:"absolute"`
	// Confidence is the level of Interval, raised to allow for the number of rows.
	Confidence stat.Number `json:"confidence"`
	Direction  Direction   `json:"direction"`
	Regression bool        `json:"regression"`

	gates bool // it can be a regression
	// doubt says why a row that would be a regression proves nothing.
	doubt string
	// alarming says that it is far worse, noise or not.
	alarming bool
	// incident is a clause for the candidate's incident that bears on it.
	incident string
	// highToday is the top of Interval without the drift between runs.
	highToday stat.Number

	stage  int           // the candidate's
	change stat.Interval // as settle took it
	risk   float64
}

// ChangeText is the change, such as "+12%", or "~" if it may be noise.
func (d Difference) ChangeText() string {
	if d.Direction == Noise {
		return "~"
	}
	return d.signed(d.Change)
}

// IntervalText is the interval of the change, such as "-3% to +28%", unless it is so wide that it says nothing.
func (d Difference) IntervalText() string {
	const wideErrors = 0.5
	tooWide := !d.Absolute && !(d.Interval[1] < alarming) || d.Unit == Share && d.Interval[1]-d.Interval[0] > wideErrors
	switch {
	case d.Direction == Noise && tooWide:
		return "too noisy to tell"
	case d.Direction != Noise && math.IsInf(float64(d.Interval[1]), 1):
		return d.signed(d.Interval[0]) + " or more"
	}
	return d.signed(d.Interval[0]) + " to " + d.signed(d.Interval[1])
}

func (d Difference) signed(n stat.Number) string {
	sign, size := "+", stat.Number(math.Abs(float64(n)))
	switch {
	case n < 0:
		sign = "-"
	case n == 0:
		return "0"
	case math.IsNaN(float64(n)):
		return text.Unknown
	}
	switch {
	case !d.Absolute:
		return sign + Share.Format(size)
	case d.Unit == Share:
		return sign + text.Number(100*float64(size)) + " pp"
	}
	return sign + d.Unit.Format(size)
}

func (d Difference) sentence() string {
	verb, where := "rose", ""
	if d.Candidate < d.Base {
		verb = "fell"
	}
	switch d.Source {
	case Measured:
		where = " at " + PerSecond.Format(d.CandidateRate)
	case Modelled:
		where = " at " + PerSecond.Format(d.CandidateRate) + ", by the models,"
	case PerEndpoint:
		where = " of " + d.Endpoint
	case Fitted:
	}
	text := fmt.Sprintf("%s%s %s from %s to %s", d.Label, where, verb, d.Unit.Format(d.Base), d.Unit.Format(d.Candidate))
	if !d.Absolute {
		text += " (" + d.signed(d.Change) + ")"
	}
	return text
}

// subtract bounds b − a from the intervals of two independent estimates. It
// keeps their asymmetry: the method of variance estimates recovery (Zou and
// Donner 2008).
func subtract(a, b stat.Interval) stat.Interval {
	gap := b.Value - a.Value
	return stat.Interval{
		Value: gap,
		Low:   gap - math.Hypot(b.Value-b.Low, a.High-a.Value),
		High:  gap + math.Hypot(b.High-b.Value, a.Value-a.Low),
	}
}

func apply(in stat.Interval, f func(float64) float64) stat.Interval {
	return stat.Interval{Value: f(in.Value), Low: f(in.Low), High: f(in.High)}
}

func logOf(in stat.Interval) stat.Interval {
	const finest = 1e-6 // no time is recorded more finely
	logs := apply(in, func(v float64) float64 { return math.Log(max(v, finest)) })
	if in.Low <= 0 && in.Value > 0 {
		logs.Low = math.Inf(-1)
	}
	return logs
}

// atRisk rescales a fit's 95% interval so that each end is wrong with the given
// probability, taking each side to be half of a normal distribution.
func atRisk(in stat.Interval, risk float64) stat.Interval {
	scale := distuv.UnitNormal.Quantile(1-risk) / distuv.UnitNormal.Quantile(0.975)
	return apply(in, func(v float64) float64 { return in.Value + scale*(v-in.Value) })
}

func known(in stat.Interval) bool {
	return stat.Number(in.Value).Known() && !math.IsNaN(in.Low) && !math.IsNaN(in.High)
}

// doubted keeps a row from deciding, except that a bad one leaves the
// comparison inconclusive for the given reason.
func (d Difference) doubted(reason string) Difference {
	if d.Regression {
		d.doubt = reason
	}
	d.Regression, d.gates = false, false
	return d
}

// settle records a change, on a log scale unless it is absolute, and judges it.
func (d Difference) settle(change stat.Interval, risk, tolerance float64) Difference {
	d.change, d.risk, d.Confidence = change, risk, stat.Number(1-2*risk)
	d.Change, d.Interval = d.display(change.Value), [2]stat.Number{d.display(change.Low), d.display(change.High)}
	d.highToday = d.Interval[1]

	moreIsBetter := d.Unit == PerSecond || d.Metric == "workers"
	switch {
	case !(change.Low > 0 || change.High < 0):
		d.Direction = Noise
	case change.Low > 0 == moreIsBetter:
		d.Direction = Better
	default:
		d.Direction = Worse
	}
	size := math.Abs(float64(d.Change))
	if d.Absolute {
		size /= float64(d.Base)
	}
	d.Regression = d.gates && d.Direction == Worse && size > tolerance
	return d
}

// display converts a change from the scale on which it is computed.
func (d Difference) display(change float64) stat.Number {
	if d.Absolute {
		return d.Unit.of(change)
	}
	return stat.Number(math.Expm1(change))
}

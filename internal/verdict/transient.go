package verdict

import (
	"slices"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/text"
)

// transient reports whether a stage was not meant to reach a steady state: it is a ramp, a spike that built a backlog,
// or what followed a spike. An SLO judges its requests as they were, and it shows nothing about any rate.
func (j judge) transient(st measure.Stage) bool {
	next := st.Plan.Index + 1
	spike := st.Plan.NoDrain && next < len(j.run.Stages) && j.run.Stages[next].Plan.Recovering
	return !st.Plan.Steady() || spike && (st.Latency.Climbing || j.overloaded(st))
}

// steadyOnly leaves out the transient stages.
func steadyOnly(stages []StageCheck) []StageCheck {
	return slices.DeleteFunc(slices.Clone(stages), func(s StageCheck) bool { return s.Transient != "" })
}

// transientWords places a transient stage in a sentence, as in "on the ramp 50..200 req/s".
func transientWords(st measure.Stage) string {
	switch {
	case st.Plan.Rise != 0:
		return "on the ramp " + text.Ramp(st.Rates()) + " req/s"
	case st.Plan.Recovering:
		return "after the spike, at " + text.Rate(st.Rate)
	}
	return "in the spike to " + text.Rate(st.Rate)
}

// where is such as "at 100 req/s".
func (s StageCheck) where() string {
	if s.Transient != "" {
		return s.Transient
	}
	return "at " + PerSecond.Format(s.Rate)
}

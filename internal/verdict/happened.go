package verdict

import (
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/incident"
	"github.com/loadfit/loadfit/internal/measure"
)

// An interval takes an outage for one observation, so the worse it is, the less the interval says. But an SLO speaks of
// this run as well as of the long run, and these margins say when the run itself has broken it.
const (
	// Under a queue's exponential tail, at most one stage in 20 has a p95 of twice the true one (Markov's inequality).
	plainly = 2.0
	// An incident need only take the run clear of the limit.
	clearly = 1.1
)

const incidentAdvice = "A longer run would only dilute the incident, so find its cause and run again"

// incidentIn returns the incident of a stage that bears most on a metric, or nil.
func incidentIn(incidents []incident.Incident, st measure.Stage, metric Metric) *incident.Incident {
	harm := func(in *incident.Incident) float64 {
		switch {
		case in == nil:
			return 0
		case metric == Errors && in.Kind == incident.Errors:
			return float64(in.Failed)
		case metric != Errors && in.Slow:
			return float64(in.Sent) * in.Slowest
		}
		return 0
	}
	var worst *incident.Incident
	start := st.Plan.Start + st.Plan.Warmup
	for i := range incidents {
		if in := &incidents[i]; in.From <= start+st.Length && in.Until >= start && harm(in) > harm(worst) {
			worst = in
		}
	}
	return worst
}

// blame returns the incident, if any, that is large enough to have moved an SLO's figure at a stage.
func (j judge) blame(slo SLO, st measure.Stage, g measure.Group) *incident.Incident {
	in := incidentIn(j.incidents, st, slo.Metric)
	if in == nil || slo.Metric == Errors && (g.Failed == 0 || 4*in.Failed < g.Failed) || slo.Metric != Errors &&
		slo.Allows(in.Slowest) {
		return nil
	}
	return in
}

// brokeIt reports whether the stage's own requests leave no doubt that it broke the limit.
func (j judge) brokeIt(slo SLO, st measure.Stage, g measure.Group, observed float64) bool {
	step, delay := j.run.Header.Caveats.LatencyStep, ownDelay(slo, st)
	if slo.Metric != Errors {
		observed -= delay + step.Seconds()
	}
	if j.blame(slo, st, g) != nil {
		return observed > clearly*slo.Limit
	}
	// A few unlucky requests must not do it: one failure in 50 is twice a limit of 1%.
	return observed >= plainly*slo.Limit && !slo.Allows(slo.observe(g.Unordered(), step, measure.Confidence).Low-delay)
}

// FailedForGood returns the message of an SLO that has failed, and that nothing in the rest of the run could save.
// sending says that the last stage is still under way.
func FailedForGood(slos []SLO, run *measure.Summary, sending bool) (message string, failed bool) {
	if len(slos) == 0 {
		return "", false
	}
	for _, c := range Evaluate(slos, run, nil).Checks {
		for _, s := range c.Stages {
			ended := !sending ||
				slices.ContainsFunc(run.Stages[s.Stage+1:], func(later measure.Stage) bool { return later.Sent > 0 })
			if s.Applies && s.Verdict == Fail && (ended || c.Source.spent(run.Stages[s.Stage])) {
				return c.SLO + " had failed at " + PerSecond.Format(s.Rate), true
			}
		}
	}
	return "", false
}

// spent reports whether a stage that is under way would break the limit even if all its other requests were perfect.
func (s SLO) spent(st measure.Stage) bool {
	g := s.requestsIn(st)
	// The requests to come, at the pace so far, with room for chance.
	toCome := float64(g.Sent) * max(st.Plan.Duration-st.Length, 0).Seconds() / max(st.Length, time.Millisecond).Seconds()
	toCome = max(toCome, (st.Rate*st.Plan.Duration.Seconds()-float64(st.Sent))*float64(g.Sent)/float64(st.Sent))
	dilution := float64(g.Sent) / (float64(g.Sent) + toCome + 3*math.Sqrt(toCome)) / clearly
	switch s.Metric {
	case Errors:
		return !s.Allows(dilution * float64(g.Failed) / float64(g.Sent))
	case Mean:
		return !s.Allows(dilution * g.Latency.Mean)
	case Percentile:
		tail := (1 - s.Quantile) / dilution
		return tail < 1 && g.Latency.Quantile(1-tail) > clearly*s.Limit
	}
	return true
}

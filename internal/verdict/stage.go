package verdict

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

func (j judge) checkStage(slo SLO, st measure.Stage) StageCheck {
	g := slo.requestsIn(st)
	first, last := st.Rates()
	top := max(first, last)
	s := StageCheck{
		Stage: st.Plan.Index, Rate: stat.Number(top), Applies: slo.UpTo == 0 || !(top > slo.UpTo*(1+slack(st))),
		Requests: g.Sent, Observed: none, Interval: [2]stat.Number{none, none}, Verdict: Inconclusive, Needs: none,
	}
	if j.transient(st) {
		s.Transient, g = transientWords(st), g.AsItWent()
	}
	if g.Sent == 0 {
		s.Reason, s.imprecise = "no request was measured", !st.Short && st.Warmup.Failed == 0
		return s
	}
	in := slo.observe(g, j.run.Header.Caveats.LatencyStep, measure.Confidence)
	if slo.Metric == Errors && slo.Limit == 0 {
		// No sample proves that a share is 0, so this limit is on the run itself.
		in.Low, in.High = in.Value, in.Value
	}
	cause, fails := j.blame(slo, st, g), !slo.Allows(in.Low-ownDelay(slo, st))
	if (cause != nil || !fails) && j.brokeIt(slo, st, g, in.Value) {
		// The verdict rests on what happened, so no interval belongs with it.
		in.Low, in.High, fails = in.Value, in.Value, true
	}
	unit := slo.unit()
	s.Observed, s.Interval = unit.of(in.Value), [2]stat.Number{unit.of(in.Low), unit.of(in.High)}

	if fails {
		s.Verdict = Fail
		if cause != nil {
			s.Reason, s.blamed = cause.Clause(), true
		} else if slo.Metric != Errors && g.Latency.Climbing {
			s.Reason = "it was still climbing"
		}
		return s
	}
	if s.Reason = j.stageObstacle(slo, st, g); s.Reason != "" {
		return s
	}
	if !slo.Allows(in.Low) {
		s.Reason = "the generator's own delay in sending may be the cause. Run it on a quieter machine"
		return s
	}
	if slo.Allows(in.High) {
		s.Verdict = Pass
		return s
	}
	if step := j.run.Header.Caveats.LatencyStep.Seconds(); slo.Metric != Errors && math.Abs(in.Value-slo.Limit) < step {
		s.Reason = "latencies are rounded to " + text.Millis(1e3*step) + ", which is too coarse for this limit"
		return s
	}
	if gaveUp := g.TimedOut + g.Abandoned; slo.Metric != Errors && math.IsInf(in.High, 1) && slo.Allows(in.Value) &&
		censors(slo, g) {
		s.Reason = fmt.Sprintf("%s got no answer in time, so the true figure is higher. Raise --timeout "+
			"above the limit", text.Plural(gaveUp, "request"))
		return s
	}
	if cause != nil {
		s.Reason, s.blamed = cause.Clause()+". "+incidentAdvice, true
		return s
	}
	s.imprecise = slo.Allows(in.Value)
	s.Needs, s.Reason = adviseLength(st.Length, growthToSettle(slo, in, g.Sent))
	return s
}

// ownDelay is how much of a latency the generator may have added by sending
// late, where that is more than any machine adds.
func ownDelay(slo SLO, st measure.Stage) float64 {
	const ordinary = 0.010
	switch lag := sendLag(st, slo); {
	case slo.Metric == Errors || st.SendLag.Count == 0:
		return 0
	case st.Short:
		return st.SendLag.Max
	case lag > ordinary:
		return lag
	}
	return 0
}

// sendLag applies a latency metric to the send lag.
func sendLag(st measure.Stage, metric SLO) float64 {
	switch metric.Metric {
	case Mean:
		return st.SendLag.Mean
	case Max:
		return st.SendLag.Max
	}
	return st.SendLag.Quantile(metric.Quantile)
}

// censors reports whether requests that were given up on reach into the metric.
func censors(slo SLO, g measure.Group) bool {
	share := float64(g.TimedOut+g.Abandoned) / float64(g.Sent)
	return share > 0 && (slo.Metric != Percentile || share >= 1-slo.Quantile)
}

// stageObstacle gives the reason, if any, that no interval could pass a stage.
func (j judge) stageObstacle(slo SLO, st measure.Stage, g measure.Group) string {
	switch {
	case st.Short:
		return "the generator fell short"
	case g.TurnedAway():
		return g.WhyTurnedAway()
	case (st.Latency.Climbing || g.Latency.Climbing) && !j.transient(st):
		return "latency was still climbing, so there is no steady state to judge. Lower the rate, or run longer to see " +
			"where it ends"
	case j.overloaded(st) && !j.transient(st):
		return "the rate is above the fitted capacity, so latency would keep growing. Lower the rate, or run longer to " +
			"see where it ends"
	case slo.Metric == Errors:
		return ""
	case st.TooShortForFlows():
		return "the stage was too short for its flows, so the load was lighter than asked. Run with a longer --duration"
	case g.OK == 0:
		return "no request succeeded"
	}
	limited := slices.ContainsFunc(j.slos, func(other SLO) bool {
		return other.Metric == Errors && (other.Endpoint == "" || other.Endpoint == slo.Endpoint) &&
			(other.UpTo == 0 || other.UpTo*(1+slack(st)) >= st.Rate)
	})
	if failed := float64(g.Failed) / float64(g.Sent); failed > roomForErrors(slo) && !limited {
		return text.Percent(failed) + " of requests failed. If that is acceptable, say so with an SLO on errors"
	}
	return ""
}

// roomForErrors is the share of failures that a limit on latency tolerates.
// Beyond that, only an SLO on errors can say that they are acceptable.
func roomForErrors(slo SLO) float64 {
	if slo.Metric == Percentile {
		return max(1-slo.Quantile, 0.01)
	}
	return 0.05
}

// overloaded reports whether the fit is sure that a stage's backlog must grow,
// which a short stage may not show yet. A service that sheds load has a steady
// state at any rate.
func (j judge) overloaded(st measure.Stage) bool {
	capacity := j.fitted.Queue.Capacity.High
	return capacity > 0 && len(j.fitted.Changes) == 0 && float64(st.OK) > capacity*st.Length.Seconds() && st.Rate > capacity
}

// growthToSettle is how many times more requests should put the whole interval
// on one side of the limit, if the observed value holds.
func growthToSettle(slo SLO, in stat.Interval, requests int64) float64 {
	const margin = 1.5 // the next run will not repeat this one exactly
	within := slo.Allows(in.Value)
	switch {
	case slo.Metric == Errors && in.Value == 0:
		return 1.2 * in.High / slo.Limit
	case within && math.IsInf(in.High, 1) && slo.Metric == Percentile:
		// A percentile has an upper bound once a request beyond it is all but sure.
		fewest := math.Log((1-measure.Confidence)/2) / math.Log(slo.Quantile)
		return max(2*fewest/float64(requests), 2)
	case within && math.IsInf(in.High, 1):
		return max(60/float64(requests), 4)
	}
	reach := in.Value - in.Low
	if within {
		reach = in.High - in.Value
	}
	// An interval narrows with the root of the number of requests.
	ratio := reach / (slo.Limit - in.Value)
	return margin * ratio * ratio
}

func adviseLength(length time.Duration, growth float64) (needs stat.Number, advice string) {
	const longest = 24 * time.Hour
	seconds := max(length.Seconds(), 0.1) * growth
	if !(seconds < longest.Seconds()) {
		return none, "that is so near the limit that a run would need over a day to decide it"
	}
	step := time.Second
	for _, coarser := range []time.Duration{5 * time.Second, 30 * time.Second, time.Minute, 10 * time.Minute} {
		if seconds > 6*coarser.Seconds() {
			step = coarser
		}
	}
	rounded := time.Duration(math.Ceil(seconds/step.Seconds())) * step
	duration := rounded.String()
	if rounded%time.Minute == 0 {
		duration = strings.TrimSuffix(duration, "0s")
	}
	return stat.Number(rounded.Milliseconds()), fmt.Sprintf("to settle it, run about %s times as long (--duration %s)",
		text.Number(math.Round(10*rounded.Seconds()/max(length.Seconds(), 0.1))/10), duration)
}

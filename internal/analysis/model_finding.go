package analysis

import (
	"fmt"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/text"
)

// modelFinding says where p95 leaves M/M/c.
func (r *Report) modelFinding() (Outcome, string) {
	reason, tested := "", r.testedStages()
	if r.Result.Doubt != nil && !r.Running {
		reason = " " + r.Result.Doubt.Reason
	}
	if r.Departure != nil {
		return Departs, r.departureFinding(tested) + reason
	}
	// Only a stage that was tested can be said to follow the model.
	if r.Result.Doubt != nil || len(tested) == 0 {
		return CannotTell, "Cannot tell whether p95 follows " + r.Fit.Name() + "." + reason
	}
	reach := "up to " + text.Rate(tested[len(tested)-1].Rate)
	if len(tested) == 1 {
		reach = "at " + text.Rate(tested[0].Rate)
	}
	switch {
	case r.HasBetterModel():
		return Follows, fmt.Sprintf("p95 stays within the range of %s %s. But %s describes the service better.",
			r.Fit.Name(), reach, r.Diagnosis.Model)
	case len(r.Changes) > 0:
		return Follows, fmt.Sprintf("p95 follows M/M/c %s. But the service changed during the run.", reach)
	}
	return Follows, fmt.Sprintf("p95 follows %s %s.", r.Fit.Name(), reach)
}

// departureFinding keeps the good news of a p95 below the model apart from a departure above it.
func (r *Report) departureFinding(tested []Stage) string {
	first := r.Stages[r.Departure.Stage]
	if first.Direction != Below {
		return fmt.Sprintf("p95 departs from %s at %s.", r.Fit.Name(), r.departureAt(first))
	}
	below := 0
	for _, s := range tested {
		if s.Direction == Below {
			below++
		}
	}
	where := fmt.Sprintf("%s (%s)", text.Rate(first.Rate), r.besideModel(first))
	if below == len(tested) && below > 1 {
		where = "every rate tested"
	}
	sentence := fmt.Sprintf("p95 is below %s at %s: %s.", r.Fit.Name(), where, r.whyBelow())
	if i := slices.IndexFunc(tested, func(s Stage) bool { return s.Direction == Above }); i >= 0 {
		sentence += " It departs above the model at " + r.departureAt(tested[i]) + "."
	}
	return sentence
}

func (r *Report) whyBelow() string {
	switch r.Result.Diagnosis.Cause {
	case fit.LoadShedding:
		return "the service rejects requests that would have waited"
	case fit.Unexplained:
		return "the run does not show why"
	}
	return "requests vary less than that model assumes"
}

func (r *Report) departureAt(s Stage) string {
	where := text.Rate(s.Rate)
	if r.Result.Diagnosis.Cause == fit.Generator {
		where += " because of the generator, not the service"
	}
	return where + ": " + r.besideModel(s)
}

func (r *Report) besideModel(s Stage) string {
	observed := text.Millis(float64(s.Latency.P95)) + " observed"
	if s.TestedOtherwise() {
		leftOut := "send lag"
		if r.HasIncident(s) {
			leftOut = "the incident"
		} else if s.TestedP95 > s.Latency.P95 {
			leftOut = "fast errors"
		}
		observed = text.Millis(float64(s.TestedP95)) + " observed (without " + leftOut + ")"
	}
	switch {
	case s.ModelP95.Known():
		return observed + ", " + text.Millis(float64(s.ModelP95)) + " predicted"
	case r.Fit.Capacity.Known() && float64(r.Fit.Capacity) <= s.Rate:
		return observed + ", and no steady state past the capacity"
	}
	return observed + ", and no steady state at that rate"
}

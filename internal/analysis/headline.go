package analysis

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// Outcome is the chief news of a report.
type Outcome int

// The outcomes. A report has the first that applies.
const (
	UnderWay Outcome = iota
	Broken           // the run does not show the service under the load asked for
	SLOFailed
	SLOUnsure
	SLOPassed
	Departs
	CannotTell
	Follows
)

// ExitStatus is 1 if an SLO failed, 3 if the run is broken or an SLO is
// undecided, and otherwise 0. What the fit finds, or cannot, never changes it.
func (r *Report) ExitStatus() int {
	switch r.Outcome {
	case SLOFailed:
		return verdict.Fail.ExitStatus()
	case UnderWay, Broken, SLOUnsure:
		return verdict.Inconclusive.ExitStatus()
	}
	return 0
}

// conclude puts what is wrong with the run first, then the SLOs, then the fit.
func (r *Report) conclude() {
	var fitSentence, sloSentence string
	r.Outcome, fitSentence = r.fitFinding()
	fault, fitIsOpen := r.Fault(), r.Outcome == CannotTell
	if r.SLO != nil {
		r.Outcome, sloSentence = sloOutcomes[r.SLO.Verdict], r.SLO.Lead
	}
	switch {
	case r.Running:
		if r.Outcome != SLOFailed {
			sloSentence = ""
		}
		r.Outcome, fitSentence = UnderWay, r.soFar(fitSentence, fitIsOpen)
	case fault != "" && r.Outcome == SLOFailed && r.Run.Ending != Name(results.Interrupted):
		// Whatever is missing, what was measured is enough to fail.
	case fault != "":
		if r.SLO != nil && r.Outcome != SLOFailed {
			sloSentence = "No SLO can pass on this run."
		}
		r.Outcome = Broken
	}
	if r.missedService() && !r.Running {
		fitSentence = ""
	} else if fault != "" && !fitIsOpen {
		fitSentence = "In what was recorded, " + fitSentence
	}

	sentences := slices.DeleteFunc([]string{fault, r.incidentFinding(), sloSentence, r.recoveryFinding(), fitSentence, r.flowFinding(), r.failureFinding()}, func(s string) bool { return s == "" })
	r.Headline, sentences[0] = text.FirstSentence(sentences[0])
	r.Findings = slices.DeleteFunc(sentences, func(s string) bool { return s == "" })
}

// missedService reports whether no request was really served.
func (r *Report) missedService() bool { return r.Total.OK == 0 || r.Summary.Total.TurnedAway() }

// Fault says why the run does not show the service under the load that was
// asked for, or is empty. The warnings give the details and the remedy.
func (r *Report) Fault() string {
	s, total := r.Summary, r.Total
	invalid := s.Invalid
	switch {
	case r.Running:
		return ""
	case s.Total.TurnedAway():
		return "The run never reached the service: " + s.Total.WhyTurnedAway() + "."
	case total.OK == 0 && s.Streams():
		return "The responses are streams that had not ended at the timeout, so no request counts as a success."
	case total.Sent > 0 && total.OK == 0:
		return fmt.Sprintf("Every request failed (%s)%s.", text.Count(total.Sent), r.commonestFailure())
	case !s.Complete && total.Sent == 0:
		return r.earlyEnd() + ", before any request was measured."
	case !s.Complete:
		return r.earlyEnd() + ", so these results are partial."
	case s.FellShort() && total.Dropped > 0:
		return fmt.Sprintf("The generator fell short: it sent %s of %s scheduled requests, so the service did not get the load asked for.", text.Count(total.Sent), text.Count(total.Scheduled))
	case s.FellShort():
		return "The generator fell short, so this run does not show the service under the load asked for."
	case len(invalid) > 0:
		return invalid[0].Message
	}
	return r.earlierFault
}

func (r *Report) earlyEnd() string {
	after := " after " + text.Millis(float64(r.Run.Duration))
	if r.Run.Duration == 0 {
		after = ""
	}
	switch results.EndReason(r.Run.Ending) {
	case results.Interrupted:
		return "The run was interrupted" + after
	case results.Collapsed:
		if len(r.Stages) > 0 {
			after = " at " + text.Rate(r.Stages[len(r.Stages)-1].Rate)
		}
		return "The service stopped answering" + after + " and the load was withdrawn"
	case results.SLOFailed:
		return "An SLO had failed for good" + after + " and the load was withdrawn"
	case results.Aborted:
		return "The generator had to stop" + after
	}
	return "The record of the run is cut short" + after
}

// commonestFailure is a clause for a run in which nothing succeeded.
func (r *Report) commonestFailure() string {
	var what string
	var most int64
	if len(r.Total.Errors) > 0 {
		what, most = fmt.Sprintf("%q", r.Total.Errors[0].Message), r.Total.Errors[0].Count
	}
	for _, status := range slices.Sorted(maps.Keys(r.Total.Statuses)) {
		if count := r.Total.Statuses[status]; count > most {
			what, most = fmt.Sprintf("status %d", status), count
		}
	}
	switch {
	case most >= r.Total.Sent:
		return " with " + what
	case most > 0:
		return ", most often with " + what
	}
	return ""
}

var sloOutcomes = map[verdict.Outcome]Outcome{verdict.Pass: SLOPassed, verdict.Fail: SLOFailed, verdict.Inconclusive: SLOUnsure}

func (r *Report) fitFinding() (Outcome, string) {
	reason := ""
	if r.Result.Doubt != nil && !r.Running {
		reason = " " + r.Result.Doubt.Reason
	}
	if r.Departure != nil {
		return Departs, r.departureFinding() + reason
	}
	// Only a stage that was tested can be said to follow the model.
	tested := slices.DeleteFunc(slices.Clone(r.Stages), func(s Stage) bool { return s.Departs == nil })
	if r.Result.Doubt != nil || len(tested) == 0 {
		return CannotTell, "Cannot tell whether p95 follows " + r.Fit.Name() + "." + reason
	}
	top := slices.MaxFunc(tested, func(a, b Stage) int { return cmp.Compare(a.Rate, b.Rate) })
	reach := "up to " + text.Rate(top.Rate)
	if len(tested) == 1 {
		reach = "at " + text.Rate(top.Rate)
	}
	if r.Fit.Capacity.Known() && len(r.Changes) == 0 {
		reach += "; the fitted capacity is " + text.Rate(float64(r.Fit.Capacity))
	}
	switch {
	case r.HasBetterModel():
		return Follows, fmt.Sprintf("p95 stays within the range of %s %s. But %s describes the service better.", r.Fit.Name(), reach, r.Diagnosis.Model)
	case len(r.Changes) > 0:
		return Follows, fmt.Sprintf("p95 follows M/M/c %s. But the service changed during the run.", reach)
	}
	return Follows, fmt.Sprintf("p95 follows %s %s.", r.Fit.Name(), reach)
}

func (r *Report) departureFinding() string {
	s := r.Stages[r.Departure.Stage]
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
	predicted := text.Millis(float64(s.ModelP95)) + " predicted"
	if !s.ModelP95.Known() {
		predicted = "and no steady state at that rate"
		if r.Fit.Capacity.Known() && float64(r.Fit.Capacity) <= s.Rate {
			predicted = "and no steady state past the capacity of " + text.Rate(float64(r.Fit.Capacity))
		}
	}
	where := text.Rate(s.Rate)
	if r.Result.Diagnosis.Cause == fit.Generator {
		where += " because of the generator, not the service"
	}
	return fmt.Sprintf("p95 departs from %s at %s: %s, %s.", r.Fit.Name(), where, observed, predicted)
}

func (r *Report) soFar(sentence string, fitIsOpen bool) string {
	switch {
	case r.Total.Sent == 0:
		return "Waiting for the first measured requests."
	case r.Total.OK == 0:
		return "So far, every request has failed" + r.commonestFailure() + "."
	case fitIsOpen:
		return "Too early to tell whether p95 follows " + r.Fit.Name() + "."
	}
	return "So far, " + sentence
}

// failureFinding keeps good news about latency from hiding failed requests.
func (r *Report) failureFinding() string {
	if r.Total.Failed == 0 || r.Total.OK == 0 {
		return ""
	}
	return fmt.Sprintf("%s of %s failed (%s).", text.Count(r.Total.Failed), text.Plural(r.Total.Sent, "request"), text.Percent(r.Total.ErrorShare()))
}

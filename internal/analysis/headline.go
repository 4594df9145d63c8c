package analysis

import (
	"fmt"
	"maps"
	"slices"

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

// conclude orders the news as a reader wants it: what went wrong, the verdict, the capacity, and the model.
func (r *Report) conclude() {
	var fitSentence, sloSentence string
	r.Outcome, fitSentence = r.modelFinding()
	capacity := r.capacityFinding()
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
	switch {
	case r.missedService() && !r.Running:
		capacity, fitSentence = "", ""
	case fault != "" && !fitIsOpen:
		capacity, fitSentence = "", "In what was recorded, "+fitSentence
	}
	const negligible = 0.001 // a share of failures that should not push the verdict out of the headline
	failures, stray := r.failureFinding(), ""
	if r.Running || r.SLO != nil && r.Total.ErrorShare() < negligible {
		failures, stray = "", failures
	}

	sentences := slices.DeleteFunc([]string{
		fault, r.incidentFinding(), failures, sloSentence, r.recoveryFinding(), capacity, fitSentence, r.flowFinding(), stray,
	}, func(s string) bool { return s == "" })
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
		return fmt.Sprintf("The generator fell short: it sent %s of %s scheduled requests, so the service did not get "+
			"the load asked for.", text.Count(total.Sent), text.Count(total.Scheduled))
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
		return "The service stopped answering" + after + ", so the run was stopped"
	case results.SLOFailed:
		return "An SLO was certain to fail" + after + ", so the run was stopped"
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
	return fmt.Sprintf("%s of %s failed (%s).", text.Count(r.Total.Failed), text.Plural(r.Total.Sent, "request"),
		text.Percent(r.Total.ErrorShare()))
}

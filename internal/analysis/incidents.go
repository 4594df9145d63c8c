package analysis

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/incident"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/verdict"
)

// Incident is a span in which errors or latency stood far above the rest of the stage.
type Incident struct {
	Kind     incident.Kind `json:"kind"`
	Stage    int           `json:"stage"`
	Start    stat.Number   `json:"start_ms"`
	Duration stat.Number   `json:"duration_ms"`
	Lasting  bool          `json:"lasting"`
	Sent     int64         `json:"sent"`
	Failed   int64         `json:"failed"`
	Slowest  stat.Number   `json:"slowest_ms"`
	Errors   []ErrorCount  `json:"errors"`
	Event    *Event        `json:"event"`
	Message  string        `json:"message"`
}

// omitIncidents keeps a run's incidents out of its trace, and returns them.
func omitIncidents(s *measure.Summary, trace *fit.Trace) []incident.Incident {
	incidents := incident.Merged(incident.Find(s))
	for _, in := range incidents {
		trace.Omit(in.Affected[0], in.Affected[1])
	}
	return incidents
}

func newIncident(in incident.Incident) Incident {
	i := Incident{
		Kind: in.Kind, Stage: in.Stage, Start: millis(in.From.Seconds()), Duration: millis((in.Until - in.From).Seconds()),
		Lasting: in.Lasting, Sent: in.Sent, Failed: in.Failed, Slowest: millis(in.Slowest), Message: in.Sentences(),
		Errors: listOf(in.Causes, func(c measure.CauseCount) ErrorCount {
			return ErrorCount{cmp.Or(c.Error, incident.CauseText(c.Cause)), c.Count}
		}),
	}
	if in.Event != nil {
		i.Event = new(NewEvent(*in.Event))
	}
	return i
}

// HasIncident reports whether the fit left out a part of the stage.
func (r *Report) HasIncident(s Stage) bool {
	return slices.ContainsFunc(r.Incidents, func(in Incident) bool {
		return in.Start <= s.Start+s.Duration && in.Start+in.Duration >= s.Start
	})
}

// incidentFinding tells of the largest incidents, in order of time, or is empty.
func (r *Report) incidentFinding() string {
	const most = 2
	worst := slices.SortedStableFunc(slices.Values(r.Incidents), func(a, b Incident) int {
		return cmp.Or(cmp.Compare(b.Failed, a.Failed), cmp.Compare(b.Sent, a.Sent))
	})[:min(len(r.Incidents), most)]
	slices.SortStableFunc(worst, func(a, b Incident) int { return cmp.Compare(a.Start, b.Start) })
	sentences := listOf(worst, func(in Incident) string { return in.Message })
	if len(r.Incidents) > most {
		sentences = append(sentences, fmt.Sprintf("The timeline has all %d incidents.", len(r.Incidents)))
	}
	return strings.Join(sentences, " ")
}

// adviceBesideFailure replaces the all-clear of a harmless cause, where the run went wrong in some other way.
func (r *Report) adviceBesideFailure(d fit.Diagnosis) string {
	const noticeable = 0.01 // share of failures
	overloaded := slices.ContainsFunc(r.Held(), Stage.Overloaded)
	switch {
	case d.Cause != fit.ServiceRegular && d.Cause != fit.None:
		return d.Advice
	case len(r.Incidents) > 0:
		return "The fit leaves the incidents out, so it does not explain them. Read the service's logs from those times."
	case overloaded:
		return "The load went past capacity. Lower it, or add workers or pods: loadfit plan says how many."
	case r.Total.ErrorShare() > noticeable:
		return "The queue does not explain the failed requests. Start from their statuses and errors."
	case r.SLO != nil && r.SLO.Verdict == verdict.Fail:
		return "To meet the SLOs, make each request quicker, or add workers or pods: loadfit plan says whether more would help."
	}
	return d.Advice
}

// FailedForGood says which SLO has failed beyond saving, if one has. sending says that the last stage is under way.
func (a *Analyzer) FailedForGood(sending bool) (message string, failed bool) {
	a.mu.Lock()
	recorder := a.recorder.Snapshot()
	a.mu.Unlock()
	return verdict.FailedForGood(a.options.SLOs, recorder.Summary(), sending)
}

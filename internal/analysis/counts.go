package analysis

import (
	"cmp"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// mostOpeningEvents bounds what a run that sets no count keeps for nothing.
const mostOpeningEvents = 100

// podCounts is where an Analyzer stands in a run that sets the number of pods.
// Each count is a different system, and is analysed as a run of its own.
type podCounts struct {
	header  results.Header
	opening []results.Event // from before the first stage

	pods       int // 0 unless the run sets them
	firstStage int // of this count, in the run's numbering
	earlier    []*Analyzer
	events     []results.Event // of those
}

// enter returns a stage as its own count numbers it. It needs the lock.
func (a *Analyzer) enter(stage results.Stage) (results.Stage, error) {
	var err error
	if stage.Pods > 0 && stage.Pods != a.counts.pods {
		err = a.beginCount(stage)
	}
	stage.Index -= a.counts.firstStage
	return stage, err
}

func (a *Analyzer) beginCount(first results.Stage) error {
	c := &a.counts
	if c.pods > 0 {
		done := &Analyzer{options: a.options, observed: a.observed}
		done.options.Tap = nil
		if err := done.End(results.Ending{At: first.Start, Reason: results.Completed}); err != nil {
			return err
		}
		c.earlier, c.events = append(c.earlier, done), append(c.events, done.recorder.Progress().Events...)
	}
	header, fresh := c.header, New(a.options)
	fresh.options.Tap = nil
	workload := *cmp.Or(header.Workload, &results.Workload{})
	workload.Pods, header.Workload = first.Pods, &workload
	err := fresh.Begin(header)
	for _, e := range c.opening {
		err = cmp.Or(err, fresh.Event(e))
	}
	a.observed, c.pods, c.firstStage, c.opening = fresh.observed, first.Pods, first.Index, nil
	return err
}

// PodCount is the gist of the report on one of a run's pod counts.
type PodCount struct {
	Pods     int              `json:"pods"`
	Headline string           `json:"headline"`
	Verdict  *verdict.Outcome `json:"slo_verdict"`
	Total    Requests         `json:"total"`
	Stages   []Stage          `json:"stages"`
	Fit      Fit              `json:"fit"`
	Cause    Name             `json:"cause"`

	Report *Report `json:"-"`
}

// EachCount returns a report for each pod count of the run, which may be only this one.
func (r *Report) EachCount() []*Report {
	if len(r.PodCounts) == 0 {
		return []*Report{r}
	}
	return listOf(r.PodCounts, func(c PodCount) *Report { return c.Report })
}

// Capacity is what the run shows of it: as measured, or else as fitted. A run that is at fault shows nothing.
func (r *Report) Capacity() stat.Interval {
	if r.Fault() != "" {
		return stat.UnknownInterval()
	}
	if measured := r.Summary.Saturation; measured != nil && !measured.LowerBound() {
		return measured.Throughput
	}
	return r.Result.Queue.Capacity
}

// joinCounts returns the report on the last count, with what the others add to it.
func joinCounts(each []*Report) *Report {
	last := each[len(each)-1]
	whole := *last
	whole.Events, whole.Warnings = []Event{}, slices.Clone(last.Warnings)
	var points []scaling.Point
	var faults []string
	for _, r := range each {
		count := PodCount{Pods: r.Run.Workload.Pods, Headline: r.Headline, Total: r.Total.Requests, Stages: r.Stages,
			Fit: r.Fit, Cause: r.Diagnosis.Cause, Report: r}
		if r.SLO != nil {
			count.Verdict = &r.SLO.Verdict
		}
		whole.PodCounts, whole.Events = append(whole.PodCounts, count), append(whole.Events, r.Events...)
		points = append(points, scaling.NewPoint(count.Pods, r.Capacity()))
		if r == last {
			continue
		}
		for _, w := range r.Warnings {
			whole.Warnings.Add(w.Code, "%s", r.withPods(w.Message))
		}
		if fault := r.Fault(); fault != "" {
			faults = append(faults, r.withPods(fault))
		}
	}
	whole.Scaling, whole.earlierFault = scaling.Fit(points), strings.Join(faults, " ")
	if whole.Scaling.Bent() {
		whole.Diagnosis.Advice, whole.Diagnosis.AdviceIsNextRun = scaling.Remedy, false // one count's own advice may be to add pods
	}

	// A fault or a verdict stays ahead of the news on scaling.
	own, growth := append([]string{last.withPods(last.Headline)}, last.Findings...), []string{whole.Scaling.Finding}
	sentences := slices.Concat(growth, own)
	switch {
	case last.Outcome == Broken || last.Outcome == SLOFailed:
		sentences = slices.Concat(own, faults, growth)
	case faults != nil:
		whole.Outcome, sentences = Broken, slices.Concat(faults, own, growth)
	case last.SLO != nil:
		sentences = slices.Concat(own, growth)
	}
	whole.Headline, sentences[0] = text.FirstSentence(sentences[0])
	whole.Findings = slices.DeleteFunc(sentences, func(s string) bool { return s == "" })
	return &whole
}

func (r *Report) withPods(sentence string) string {
	return "With " + text.Plural(r.Run.Workload.Pods, "pod") + ": " + sentence
}

// Package fitted decides whether a run may be extrapolated from, and gathers
// what a forecast or a plan needs to know of it.
package fitted

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Run is a fitted run.
type Run struct {
	// Model is nil if nothing can be forecast. Doubt then says why, and what to run.
	Model *fit.Model
	Doubt string
	Cause fit.Cause

	// Flawed says that the run was cut short, or that its generator fell short.
	Flawed   bool
	Warnings text.Warnings

	Workload *results.Workload
	// Header says what was sent, and where.
	Header results.Header
	// Capacity is that of all the pods together. It may be known without a Model.
	Capacity stat.Interval
	// Rescaled says that the number of pods changed as the run went. ScaleUp is
	// how long after a spike the first new one was ready, or 0.
	Rescaled bool
	ScaleUp  time.Duration
	// CPUPerRequest, in core-seconds, is 0 unless the run measured it. IdleCPU is the cores that a pod uses besides.
	CPUPerRequest stat.Interval
	IdleCPU       float64
	// Pods is how many pods the model describes, or 0 if nothing but the fit
	// tells.
	Pods int
	// Drifted says that the service changed with no record of being scaled, so
	// that a count of its pods may not be that of the span that was fitted.
	Drifted bool

	// Failures is the share of requests that failed for reasons other than
	// load, which the model leaves out. Timeouts is the part that timed out.
	Failures stat.Interval
	Timeouts float64
}

// New examines a run. Pods is the user's word on their number, or 0.
func New(summary *measure.Summary, result *fit.Result, pods int) Run {
	r := Run{Model: result.Model, Cause: result.Diagnosis.Cause, Flawed: len(summary.Invalid) > 0,
		Workload: summary.Header.Workload, Pods: pods}
	r.Header = summary.Header
	r.Warnings = analysis.Warnings(summary, result, "climbing") // that one concerns a stage's own figures
	switch {
	case summary.Total.Sent > 0 && (summary.Total.TurnedAway() || summary.Total.OK == 0):
		r.Model, r.Doubt = nil,
			"The run got only errors or redirects, so it did not measure the service. Fix the requests and run again."
	case r.Warnings.Has("servers-contradicted"):
		r.Model, r.Doubt = nil, "The run contradicts --servers. Correct it, or leave it out."
	case r.Model == nil:
		r.Doubt = doubt(result, summary.Header)
	default:
		r.countPods(summary, result)
		r.countFailures(summary)
	}
	return r
}

// WarnOfFlows says, if the run was of a scenario, that the rate given to a flag counts requests, unlike the run's own rates.
func (r Run) WarnOfFlows(warnings *text.Warnings, flag string, rate float64) {
	if r.Header.RequestsPerFlow > 0 {
		warnings.Add("rate-counts-requests",
			"%s counts requests, not flows. A flow of this run averages %s requests, so %s is %s flows/s, "+
				"and %s flows/s would be %s. The forecast takes all requests for Poisson arrivals, which later steps "+
				"are not quite.",
			flag, text.Number(r.Header.RequestsPerFlow), text.Rate(rate), text.Number(r.Header.StageRate(rate)),
			text.Number(rate), text.Rate(r.Header.RequestRate(rate)))
	}
}

func doubt(result *fit.Result, header results.Header) string {
	d := result.Doubt
	if d == nil {
		why := strings.Join(strings.Fields(result.Diagnosis.Evidence+" "+result.Diagnosis.Advice), " ")
		if result.Diagnosis.Cause != fit.Unexplained {
			why = strings.TrimSpace("No model explains this run. " + why)
		}
		return why + " Measure the rate that you care about: loadfit run URL --rates RATE"
	}
	if len(d.Rates) == 0 {
		return d.Reason
	}
	rates := make([]string, len(d.Rates))
	for i, rate := range d.Rates {
		rates[i] = strings.ReplaceAll(text.Number(header.StageRate(rate)), ",", "")
	}
	return fmt.Sprintf("%s Run again with --rates %s --duration %v", d.Reason, strings.Join(rates, ","), d.Duration)
}

func (r *Run) countPods(summary *measure.Summary, result *fit.Result) {
	if r.Workload != nil {
		r.Pods = cmp.Or(r.Pods, r.Workload.Pods)
	}
	// The one upstream address in a proxy's log may be that of a Service, with any number of pods behind it.
	if imported := summary.Header.Caveats.NoSchedule; !imported || len(summary.Pods) > 1 {
		r.Pods = cmp.Or(r.Pods, len(summary.Pods))
	}
	counts := []int{r.Pods}
	for _, e := range summary.Events {
		if e.Kind == results.Scaled && e.Pods > 0 && e.Pods != counts[len(counts)-1] {
			counts = append(counts, e.Pods)
		}
	}
	r.Drifted = len(counts) == 1 && len(result.Changes) > 0
	// The model is of the last span that had enough requests. If it shows none
	// of the counts, the greatest gives each pod the least.
	if r.Pods = slices.Max(counts); r.Model.System.Pods == counts[len(counts)-1] || r.Model.System.Pods > 1 &&
		slices.Contains(counts, r.Model.System.Pods) {
		r.Pods = r.Model.System.Pods
	}
}

func (r *Run) countFailures(summary *measure.Summary) {
	var sent, failed, timedOut int64
	for _, stage := range summary.Stages {
		if stage.Rate < 0.8*r.Model.System.Capacity() {
			sent, failed, timedOut = sent+stage.Sent, failed+stage.Failed-stage.Abandoned, timedOut+stage.TimedOut
		}
	}
	if r.Model.System.Limit > 0 {
		// The model accounts for shedding, which is counted only over the whole run.
		total := summary.Total
		shed := summary.Rejected
		sent, failed, timedOut = total.Sent, total.Failed-total.Abandoned-shed, total.TimedOut
	}
	if failed <= 0 {
		return
	}
	share := float64(failed) / float64(sent)
	low := distuv.Beta{Alpha: float64(failed), Beta: float64(sent - failed + 1)}.Quantile(0.025) // Clopper–Pearson
	r.Failures, r.Timeouts = stat.Interval{Value: share, Low: low, High: share}, float64(timedOut)/float64(sent)
	if share >= 0.001 {
		r.Warnings.Add("failures", "%s of requests failed for reasons other than load. Predicted latencies cover only "+
			"the requests that are served.", text.Percent(share))
	}
}

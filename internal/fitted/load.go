package fitted

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/ingest"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// EachCount examines each pod count of a run. Pods is the user's word on their number, or 0.
func EachCount(whole *analysis.Report, pods int) []Run {
	var runs []Run
	for _, report := range whole.EachCount() {
		run := New(report.Summary, report.Result, pods)
		run.Capacity = report.Capacity()
		run.Pods = cmp.Or(run.Pods, recordedPods(report.Summary))
		if a := report.Autoscaling; a != nil && a.FirstPod.Known() {
			run.ScaleUp = time.Duration(float64(a.FirstPod) * float64(time.Millisecond))
		}
		if cpu := report.CPU(); cpu != nil {
			run.CPUPerRequest, run.IdleCPU = cpu.PerRequest, report.Resources.IdleCores.Or(0)
		}
		run.Rescaled = slices.ContainsFunc(report.Summary.Events, func(e results.Event) bool { return e.Kind == results.Scaled })
		runs = append(runs, run)
	}
	return runs
}

func recordedPods(s *measure.Summary) int {
	var scaledTo int
	if len(s.Stages) > 0 {
		scaledTo = s.Stages[len(s.Stages)-1].Plan.Pods
	}
	return cmp.Or(scaledTo, cmp.Or(s.Header.Workload, &results.Workload{}).Pods, len(s.Pods))
}

// LoadCounts reads files as runs at several pod counts, if the user gives a count for
// each or if they record different ones. Otherwise they are the shards of one run.
func LoadCounts(paths []string, pods []int, input ingest.Options, options analysis.Options) ([]Run, error) {
	if len(pods) > 1 && len(pods) != len(paths) {
		return nil, fmt.Errorf("--pods gives %s for %s: give one count for each file, in the same order",
			text.Plural(len(pods), "count"), text.Plural(len(paths), "file"))
	}
	groups := [][]string{paths}
	if len(pods) > 1 || len(pods) == 0 && areSeparate(paths) {
		groups = slices.Collect(slices.Chunk(paths, 1))
	}
	var runs []Run
	for i, group := range groups {
		if options.Fit.Pods = 0; len(pods) > 0 {
			options.Fit.Pods = pods[i]
		}
		report, err := analysis.Load(group, input, options)
		if err != nil {
			return nil, err
		}
		if len(report.PodCounts) > 0 && len(pods) > 0 {
			return nil, fmt.Errorf("--pods: %s was run with --replicas, and knows its own counts: leave out --pods",
				text.Line(group[0]))
		}
		runs = append(runs, EachCount(report, options.Fit.Pods)...)
	}
	if len(runs) > 1 && options.Fit.Servers > 0 {
		return nil, errors.New("--servers counts the workers of one run, and these are runs at several pod counts: leave it out")
	}
	return runs, nil
}

// areSeparate reports whether every file is a run that knows its pods, and they cannot be shards of one run.
func areSeparate(paths []string) bool {
	if len(paths) < 2 {
		return false
	}
	var runs []*measure.Summary
	for _, path := range paths {
		recorder := measure.New(measure.Options{})
		// A pipe could not be read again. Whatever is wrong with a file, loading it will say.
		if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() ||
			ingest.Read([]string{path}, ingest.Options{}, recorder) != nil {
			return false
		}
		run := recorder.Summary()
		if runs = append(runs, run); run.Header.Tool != "loadfit" || recordedPods(run) == 0 {
			return false
		}
	}
	first := runs[0]
	return slices.ContainsFunc(runs[1:], func(run *measure.Summary) bool {
		gap := run.Header.Start.Sub(first.Header.Start)
		apart := gap >= first.Length || -gap >= run.Length
		// Shards may each have heard from different pods, but Kubernetes tells them all the same.
		return apart || run.Header.Workload != nil && first.Header.Workload != nil && recordedPods(run) != recordedPods(first)
	})
}

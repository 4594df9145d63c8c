package verdict

import (
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/human"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/results"
)

// warnings lists what, other than the service, may differ between the runs.
func (p pair) warnings() []measure.Warning {
	warnings := []measure.Warning{}
	for _, run := range []Run{p.base, p.candidate} {
		for _, w := range run.Summary.Warnings {
			w.Message = run.Name + ": " + w.Message
			warnings = append(warnings, w)
		}
		scaled := slices.ContainsFunc(run.Summary.Events, func(e results.Event) bool { return e.Kind == results.Scaled && e.At > 0 })
		if scaled || len(run.Fit.Changes) > 0 {
			warnings = append(warnings, measure.Warning{Code: "service-changed", Message: run.Name +
				": The service changed during the run, so its stages do not all describe one service. Pin the number of pods, and warm it up first."})
		} else if !run.explained() {
			warnings = append(warnings, measure.Warning{Code: "fit-doubtful", Message: run.Name +
				": No model explains this run, so its fitted figures may be wrong. Rely on the measured stages."})
		}
	}
	warn := func(differ bool, code, format string, args ...any) {
		if differ {
			warnings = append(warnings, measure.Warning{Code: code, Message: fmt.Sprintf(format, args...)})
		}
	}
	a, b := p.base.Summary.Header, p.candidate.Summary.Header
	warn(a.Target != b.Target && a.Target != "" && b.Target != "", "targets-differ",
		"The runs have different targets, %s and %s, so the way there may differ too.", a.Target, b.Target)
	warn(a.Tool != b.Tool, "tools-differ", "The load came from different tools, %s and %s, which pace and time requests differently.", a.Tool, b.Tool)
	warn(a.Tool == b.Tool && a.Engine != b.Engine, "engines-differ",
		"The runs used different engines, %s and %s, whose overheads differ. Set --engine.", a.Engine, b.Engine)
	timedOut := p.base.Summary.Total.TimedOut+p.candidate.Summary.Total.TimedOut > 0
	warn(a.Timeout != b.Timeout && a.Timeout > 0 && b.Timeout > 0 && timedOut, "timeouts-differ",
		"The runs have different timeouts, %s and %s, which changes both errors and the slowest latencies.", a.Timeout, b.Timeout)
	if moved := mixShift(p.base.Summary, p.candidate.Summary); moved > 0 {
		warn(true, "endpoints-differ", "The mix of endpoints differs by %s of the requests, so the runs asked for different work.", human.Percent(moved))
	}
	if p.podsDiffer() {
		warn(true, "pods-differ", "The base ran on %s and the candidate on %d, so a difference may be due to that and not to the release. See capacity per pod.",
			human.Plural(a.Workload.Pods, "pod"), b.Workload.Pods)
	}
	if a.Workload != nil && b.Workload != nil {
		warn(a.Workload.CPURequest != b.Workload.CPURequest || a.Workload.MemoryRequest != b.Workload.MemoryRequest, "resources-differ",
			"The pods have different resource requests, so a difference may be due to that and not to the release.")
	}
	if a.Caveats.ClosedLoop != b.Caveats.ClosedLoop {
		warnings = append(warnings, measure.Warning{Code: "loops-differ", Invalid: true,
			Message: "One run's load was closed-loop and the other's was not, so their latencies are not comparable. Run both with one tool."})
	}
	if p.base.Summary.Total.Sent > 0 && p.base.Summary.Total.OK == 0 {
		warnings = append(warnings, measure.Warning{Code: "base-failed", Invalid: true,
			Message: "No request of the base succeeded, so it sets no standard."})
	}
	return warnings
}

// mixShift is the share of requests that would have to move to other endpoints
// to turn one run's mix into the other's, or 0 if chance explains it.
func mixShift(a, b *measure.Summary) float64 {
	if len(a.Endpoints) == 0 || len(b.Endpoints) == 0 || a.Total.Sent == 0 || b.Total.Sent == 0 {
		return 0
	}
	shares := map[string]float64{}
	for _, e := range a.Endpoints {
		shares[e.Name] = float64(e.Sent) / float64(a.Total.Sent)
	}
	common := 0.0
	for _, e := range b.Endpoints {
		common += min(shares[e.Name], float64(e.Sent)/float64(b.Total.Sent))
	}
	chance := math.Sqrt(float64(len(a.Endpoints)-1) * (1/float64(a.Total.Sent) + 1/float64(b.Total.Sent)))
	if 1-common > 0.1+chance {
		return 1 - common
	}
	return 0
}

package verdict

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// warnings lists what is amiss with the run by itself, under its name.
func (r Run) warnings() (warnings text.Warnings) {
	const mostIncidents = 3
	for _, w := range r.Summary.Warnings {
		warnings.Add(w.Code, "%s: %s", r.Name, w.Message)
	}
	for _, in := range r.incidents[:min(len(r.incidents), mostIncidents)] {
		warnings.Add("incident", "%s: %s", r.Name, in.Sentences())
	}
	scaled := slices.ContainsFunc(r.Summary.Events, func(e results.Event) bool { return e.Kind == results.Scaled && e.At > 0 })
	if scaled || len(r.Fit.Changes) > 0 {
		warnings.Add("service-changed", "%s: The service changed during the run, so its stages do not all describe one "+
			"service. Pin the number of pods, and warm it up first.", r.Name)
	} else if !r.explained() {
		warnings.Add("fit-doubtful",
			"%s: No model explains this run, so its fitted figures may be wrong. Rely on the measured stages.", r.Name)
	}
	return warnings
}

// setupWarnings lists what, other than the service, differs between the runs.
func (p pair) setupWarnings() (warnings text.Warnings) {
	warn := func(differ bool, code, format string, args ...any) {
		if differ {
			warnings.Add(code, format, args...)
		}
	}
	a, b := p.base.Summary.Header, p.candidate.Summary.Header
	warn(a.Target != b.Target && a.Target != "" && b.Target != "", "targets-differ",
		"The runs have different targets, %s and %s, so the network path may differ too.", a.Target, b.Target)
	warn(a.Tool != b.Tool, "tools-differ",
		"The load came from different tools, %s and %s, which pace and time requests differently.", a.Tool, b.Tool)
	warn(a.Tool == b.Tool && a.Engine != b.Engine, "engines-differ",
		"The runs used different engines, %s and %s, whose overheads differ. Set --engine.", a.Engine, b.Engine)
	timedOut := p.base.Summary.Total.TimedOut+p.candidate.Summary.Total.TimedOut > 0
	warn(a.Timeout != b.Timeout && a.Timeout > 0 && b.Timeout > 0 && timedOut, "timeouts-differ",
		"The runs have different timeouts, %s and %s, which changes both errors and the slowest latencies.", a.Timeout, b.Timeout)
	if moved := mixShift(p.base.Summary, p.candidate.Summary); moved > 0 {
		warn(true, "endpoints-differ", "The mix of endpoints differs by %s of the requests, so the runs asked for "+
			"different work.", text.Percent(moved))
	}
	if p.podsDiffer() {
		warn(true, "pods-differ", "The base ran on %s and the candidate on %d, so a difference may be due to that and "+
			"not to the release. See capacity per pod.",
			text.Plural(a.Workload.Pods, "pod"), b.Workload.Pods)
	}
	if a.Workload != nil && b.Workload != nil {
		warn(a.Workload.CPURequest != b.Workload.CPURequest || a.Workload.MemoryRequest != b.Workload.MemoryRequest,
			"resources-differ",
			"The pods have different resource requests, so a difference may be due to that and not to the release.")
	}
	return warnings
}

// mismatches lists what keeps two runs from being compared, though each is valid.
func (p pair) mismatches() (warnings text.Warnings) {
	if p.base.Summary.Header.Caveats.ClosedLoop != p.candidate.Summary.Header.Caveats.ClosedLoop {
		warnings.Add("loops-differ", "One run's load was closed-loop and the other's was not, so their latencies are "+
			"not comparable. Run both with one tool.")
	}
	if p.base.Summary.Total.Sent > 0 && p.base.Summary.Total.OK == 0 {
		warnings.Add("base-failed", "No request of the base succeeded, so there is nothing to compare with.")
	}
	for _, e := range p.commonEndpoints() {
		_, was := e.whole[0].Diverted()
		if at, is := e.whole[1].Diverted(); is && !was {
			warnings.Add("redirects-differ", "%s is now redirected to %s, so the runs measured different pages. If that "+
				"is meant, run with --expect-redirect '%[2]s'.", e.name, at.Path)
			break
		}
	}
	return warnings
}

// obstacle gives the first reason, if any, that no figures could decide the comparison.
func (p pair) obstacle() string {
	for _, run := range []Run{p.base, p.candidate} {
		if invalid := run.Summary.Invalid; len(invalid) > 0 {
			return run.Name + ": " + invalid[0].Message
		}
	}
	if mismatches := p.mismatches(); len(mismatches) > 0 {
		return mismatches[0].Message
	}
	return ""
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

package capacity

import (
	"math"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/stat"
)

// plainPath is safe to paste into any shell. The target comes from a file.
var plainPath = regexp.MustCompile(`^/[\w/.-]*$`)

// suggest sets the run to make next, and the words that lead up to it.
func (p *Plan) suggest(purpose, command string) {
	p.NextRun, p.Purpose = &command, purpose+" this, with any flags that your requests and shards need:"
}

// runCommand begins a run at pod counts, with as much of the tested Service as is known.
func (p *Plan) runCommand(counts ...int) string {
	target, service := "URL", "NAMESPACE/NAME"
	if w := p.workload(); namespaceName.MatchString(w.Namespace) && namespaceName.MatchString(w.Service) {
		service = w.Namespace + "/" + w.Service
		if u, err := url.Parse(p.pod.run.Header.Target); err == nil && strings.HasSuffix(u.Hostname(), ".svc") &&
			u.RawQuery == "" && plainPath.MatchString(u.Path) {
			target = u.Path
		}
	}
	slices.Sort(counts)
	var texts []string
	for _, pods := range slices.Compact(counts) {
		texts = append(texts, strconv.Itoa(pods))
	}
	if p.pod.run.Header.RequestsPerFlow > 0 {
		target += " --scenario FILE" // and its rates count flows
	}
	return "loadfit run " + target + " --service " + service + " --replicas " + strings.Join(texts, ",")
}

// testCommand measures capacity at the counts. The sweep's own limit must not pass for the service's.
func (p *Plan) testCommand(capacity float64, counts ...int) string {
	const room = 2
	return p.runCommand(counts...) + " --max-rate " +
		strconv.FormatFloat(stat.Round(math.Ceil(p.pod.run.Header.StageRate(room*capacity)), 2), 'f', -1, 64)
}

// confirmCommand holds the planned pods to the SLOs at the planned rate.
func (p *Plan) confirmCommand() string {
	const digits = 6 // the rates of a scenario count flows, which need not come out even
	rate := stat.Round(p.pod.run.Header.StageRate(p.Rate), digits)
	command := p.runCommand(*p.SLOPods) + " --rates " + strconv.FormatFloat(rate, 'f', -1, 64) + " --duration 2m"
	for _, slo := range p.SLOs {
		command += " --slo '" + slo + "'" // none has an endpoint, so none has a quote
	}
	return command
}

// suggestTest offers a run at two counts and one between, the most of which may serve the capacity.
func (p *Plan) suggestTest(capacity float64, least, most int) {
	between := int(math.Round(math.Sqrt(float64(least * most))))
	p.suggest("To test the scaling, run", p.testCommand(capacity, least, between, most))
}

// suggestNext offers the run that would test the plan's weakest assumption.
func (p *Plan) suggestNext() {
	switch {
	case p.pod.typed:
	case p.assumesScaling():
		least, most := min(p.pod.tested, *p.SLOPods), max(p.pod.tested, *p.SLOPods)
		p.suggestTest(p.fleets.capacity(most), least, most)
	default:
		p.suggest("To confirm it, run", p.confirmCommand())
	}
}

// assumesScaling reports whether the plan multiplies pods that were run at one count alone.
func (p *Plan) assumesScaling() bool {
	return !p.pod.typed && p.pod.provenPods() == 0 && *p.SLOPods != p.pod.tested
}

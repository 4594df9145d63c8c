package report

import (
	"fmt"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

var cpuSources = map[results.Source]string{
	results.MetricsAPI: "Kubernetes' metrics API", results.Kubelet: "the kubelet", results.Prometheus: "--metrics",
}

func resourcesSection(r *analysis.Report) section {
	inside := r.Resources
	if inside == nil {
		return section{}
	}
	const mebibyte = 1 << 20
	s := section{Title: "The service's own figures", Rank: secondary, Facts: facts(
		fact{Label: "CPU", Text: describeCPU(inside)},
		fact{Label: "Throttled", Text: when(inside.Throttled.Known(),
			fmt.Sprintf("In %s of the scheduler's periods at the heaviest load, and %s at the lightest.",
				share(inside.Throttled), share(inside.ThrottledLight)))},
		fact{Label: "Memory", Text: when(inside.Memory.Known(), "Up to "+number(inside.Memory/mebibyte)+" MiB a pod.")},
	)}
	if t := inside.Timings; t != nil {
		s.Facts = append(s.Facts, fact{Label: "Network",
			Text: fmt.Sprintf("%s of mean latency (%s) at %s. That includes anything that the service does not time.",
				share(inside.NetworkShare), text.Millis(1000*t.Outside().Lightest), text.Rate(t.LightRate))})
		s.Table, s.Note = partsTable(t),
			"The parts are means over a sample of successful responses, as their headers give them. They may overlap."
	}
	return s
}

func describeCPU(inside *analysis.Resources) string {
	c := inside.CPU
	if c == nil {
		return when(inside.Memory.Known(), "Not measured: no CPU sampling interval fell entirely within the load and "+
			"held enough requests. Run for longer.")
	}
	idle := "which includes idle use; run at two rates to leave that out"
	if inside.IdleCores.Known() {
		idle = "beside " + number(stat.Number(stat.Round(c.Idle+1, 4)-1)) + " cores a pod when idle" // to the millicore
	}
	return joined(" ",
		fmt.Sprintf("%s a request%s from %s, %s.", millis(inside.CPUPerRequest),
			bracketed(millisRange(inside.CPUPerRequestCI)), cpuSources[c.Source], idle),
		when(c.Source == results.Prometheus && c.Processes < c.Pods,
			fmt.Sprintf("The endpoint is taken to cover %d of %d pods that share the load evenly.", c.Processes, c.Pods)))
}

func partsTable(timings *resources.Timings) table {
	compared := timings.HeavyRate > timings.LightRate
	t := table{Columns: []column{
		{Title: "part", Words: true}, {Title: "at " + text.Rate(timings.LightRate)},
		{Title: "at " + text.Rate(timings.HeavyRate)}, {Words: true},
	}}
	for _, p := range timings.Parts {
		grows := timings.Growing != nil && timings.Growing.Name == p.Name
		t.Rows = append(t.Rows, append(cells(p.Name, text.Millis(1000*p.Lightest), when(compared, text.Millis(1000*p.Heaviest))),
			cell{Text: when(grows, "▲ grows with load"), Tone: notable}))
	}
	return t.withoutBlanks()
}

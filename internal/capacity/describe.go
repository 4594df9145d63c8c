package capacity

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// cells spells out the table: a heading, then a line for each Row, if any.
func (p *Plan) cells() [][]string {
	if len(p.Table) == 0 {
		return nil
	}
	heading := []string{"pods", "load"}
	for _, slo := range p.slos {
		heading = append(heading, slo.Name())
	}
	cells := [][]string{append(heading, "SLO")}
	for _, row := range p.Table {
		line := []string{text.Count(row.Pods), text.Percent(row.Rho)}
		for i, check := range row.Checks {
			line = append(line, check.spell(p.slos[i].Limit))
		}
		cells = append(cells, append(line, p.remark(row)))
	}
	return cells
}

func (c Check) spell(limit float64) string {
	if c.Value == nil {
		return "overloaded"
	}
	low, high := stat.Or(c.Range[0], math.NaN()), stat.Or(c.Range[1], math.Inf(1))
	value, span := text.Millis(*c.Value), text.MillisRange(low, high)
	if value == text.Millis(1e3*limit) {
		value = fmt.Sprintf("%.5g ms", *c.Value) // lest 199.7 ms seem to miss 200 ms
	}
	if c.Unit == "share" {
		value, span = text.Percent(*c.Value), text.Percent(low)+"–"+text.Percent(high)
	}
	if low == high {
		return value
	}
	return value + " (" + span + ")"
}

func (p *Plan) remark(row Row) string {
	switch {
	case row.Pods == *p.SLOPods:
		return "met ◀ fewest"
	case row.Pods == *p.Pods && row.Meets:
		return "met ◀ with spares"
	case row.Meets:
		return "met"
	case row.Pods >= *p.BestEstimatePods:
		return "in doubt"
	}
	return "missed"
}

// Brief is the plan for people, without its warnings.
func (p *Plan) Brief() text.Brief {
	b := text.Brief{Headline: p.Headline, Table: p.cells()}
	if pod := p.Pod; pod != nil {
		source := pod.Model + "."
		if pod.Tested != nil {
			source = fmt.Sprintf("Fitted as %s, on %s.", pod.Model, text.Plural(*pod.Tested, "pod"))
		}
		b.Add("Pod", "%s, %s a request (μ = %s/s), capacity %s. %s", text.Plural(pod.Workers, "worker"),
			text.Millis(1e3/pod.Mu), text.Number(pod.Mu), text.Rate(pod.Capacity), source)
	}
	if p.Scaling != nil {
		b.Add("Scaling", "%s", p.describeScaling())
	}
	if p.Pods == nil {
		return b
	}
	switch {
	case p.sizer == nil:
		b.Add("Balancing", "As it was in the runs.")
	case p.Balancing == queue.Shared:
		b.Add("Balancing", "One queue for all pods.")
	case p.Balancing == queue.Random:
		b.Add("Balancing", "Random, as a Kubernetes Service does it. With one shared queue, which no "+
			"balancer beats: %s.", text.Plural(*p.SharedQueuePods, "pod"))
	default:
		b.Add("Balancing", "By %s. With one shared queue, which no balancer beats: %s.", p.Balancing,
			text.Plural(*p.SharedQueuePods, "pod"))
	}
	if *p.BestEstimatePods < *p.SLOPods {
		b.Add("Margin", "The count holds at the pessimistic end of the fit's 95%% range. Its best estimate is %s.",
			text.Plural(*p.BestEstimatePods, "pod"))
	}
	if aim := p.request.Spares.String(); aim != "" {
		b.Add("Spares", "%s, %s.", text.Count(*p.SparePods), aim)
	}
	if w := p.workload(); w.Pods > 0 && p.Scaling == nil {
		present := ""
		if w.Autoscaler != nil {
			present = fmt.Sprintf(", and an HPA of %d to %d", w.Autoscaler.MinPods, w.Autoscaler.MaxPods)
		}
		b.Add("Tested", "%s/%s started the run with %s%s.", w.Namespace, w.Service, text.Plural(w.Pods, "pod"), present)
	}
	if p.HPA != nil {
		b.Add("HPA", "%s", p.describeHPA())
		if len(p.HPA.Changes) > 0 {
			b.Add("Changes", "In the HPA %s, %s.", p.presentHPA().Name, strings.Join(p.HPA.Changes, "; "))
		}
	}
	return b
}

func (p *Plan) describeScaling() string {
	if p.Pods != nil || !p.Scaling.Bent() {
		return p.Scaling.Finding
	}
	var points []string // the headline has the finding
	for _, point := range p.Scaling.Points {
		if point.Capacity.Known() {
			points = append(points, fmt.Sprintf("%s (%s) with %s", text.Rate(float64(point.Capacity)),
				text.Range(float64(point.Range[0]), float64(point.Range[1])), text.Plural(point.Pods, "pod")))
		}
	}
	return "Capacity was " + strings.Join(points, ", ") + "."
}

func (p *Plan) describeHPA() string {
	h := p.HPA
	if !h.Steered {
		return fmt.Sprintf("Keep %s to %s pods. A pod meets the SLO up to %s, so the present targets should add pods by %s each.",
			text.Count(h.MinPods), text.Count(h.MaxPods), text.Rate(h.LimitRate), text.Rate(h.TargetRate))
	}
	target, note := text.Rate(h.TargetRate)+" a pod", ""
	switch {
	case h.CPUPercent != nil:
		target = fmt.Sprintf("%d%% CPU (%s)", *h.CPUPercent, target)
	case h.CPUMillicores != nil:
		target = fmt.Sprintf("%dm CPU (%s)", *h.CPUMillicores, target)
	case !isGateway(h.Metric):
		note = "The metric " + h.Metric + " needs a metrics adapter, which GKE lacks until you install one."
		if p.request.Scaling.Metric == "" && !p.Warnings.Has(weakCPU) {
			note += " To scale on CPU, give --cpu-per-request."
		}
	}
	if delay := p.request.Scaling.ScaleUp; delay > 0 && h.Surge > 0 {
		note = fmt.Sprintf("New pods take %s, so that covers load that takes at least %s to double. %s",
			text.Millis(1e3*delay.Seconds()), text.Millis(1e3*delay.Seconds()/math.Log2(1+h.Surge)), note)
	}
	lost := ""
	if *p.SparePods > 0 {
		lost = ", for lost pods"
	}
	return strings.TrimSpace(fmt.Sprintf("Aim for %s, with %s to %s pods; at %s it asks for %s. A pod meets the SLO up "+
		"to %s, and the target leaves room for the HPA's %s tolerance%s and for a surge of %s while pods start. %s",
		target, text.Count(h.MinPods), text.Count(h.MaxPods), text.Rate(p.Rate), text.Count(h.PodsAtRate),
		text.Rate(h.LimitRate), text.Percent(h.Tolerance), lost, text.Percent(h.Surge), note))
}

// Text is the plan for a terminal, without its warnings.
func (p *Plan) Text() string {
	b := p.Brief()
	if p.HPA != nil {
		b.Add("", "%s", p.manifestHint())
	}
	if p.NextRun == nil {
		return b.String()
	}
	// The command stays on one line, to be copied.
	answer, rest, _ := strings.Cut(text.Brief{Headline: b.Headline + " " + p.Purpose, Table: b.Table,
		Facts: b.Facts}.String(), "\n\n")
	return answer + "\n\n  " + *p.NextRun + "\n\n" + rest
}

func (p *Plan) manifestHint() string {
	hint := "--hpa FILE writes the manifest"
	if p.HPA.SavedAs != "" {
		hint = fmt.Sprintf("The manifest is in %q", p.HPA.SavedAs)
	}
	if w := p.workload(); cmp.Or(p.request.Scaling.Name, w.Name, w.Service) == "" {
		hint += "; --name replaces " + placeholder + " in it"
	}
	return hint + "."
}

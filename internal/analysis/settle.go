package analysis

import (
	"fmt"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// What the use of CPU says of the limit on capacity. It is empty where that use leaves the question open.
const (
	limitQuota   Name = "quota"
	limitCPU     Name = "cpu"
	limitOneCore Name = "one-core"
	limitNotCPU  Name = "not-cpu"
)

// These are shares of the cores that a pod can use, at capacity.
const (
	// nearlyFull allows for the errors of both factors, and for the kernel's share of the work.
	nearlyFull = 0.85
	// mostlyBusy is what the low end of the range must reach too.
	mostlyBusy = 0.6
	// Below halfIdle, work seldom waits for a processor.
	halfIdle = 0.5
	// helperThreads, such as a garbage collector's, take a process with one busy thread up to this many cores.
	helperThreads = 1.3
)

// rarelyThrottled is too small a share of periods to move p95.
const rarelyThrottled = 0.01

// settle lets the service's own figures decide among the causes that timing alone leaves open.
func (r *Report) settle() {
	inside, d := r.Resources, &r.Diagnosis
	// These runs did not find the service's limit, but the generator's or a limiter's.
	if r.Running || r.Fault() != "" || d.Cause == Name(fit.Generator) || d.Cause == Name(fit.LoadShedding) {
		return
	}
	busy := r.coresAtCapacity()
	inside.CoresAtCapacity, inside.Limit = stat.Number(busy.Value), inside.limit(busy)
	throttled := inside.Limit == limitQuota || inside.Throttling != nil && inside.Throttling.WithLoad
	if throttled && inside.Limit != limitNotCPU {
		inside.Limit = limitQuota
	}
	evidence := sentences(inside.throttlingEvidence(throttled, d.allows(fit.Throttling)), inside.cpuEvidence(),
		inside.partEvidence())

	var remedy string
	switch {
	case throttled:
		if d.Cause != Name(fit.Throttling) {
			d.Evidence = "" // it argued for another cause
		}
		d.Cause, d.Possible = Name(fit.Throttling), append([]Name{Name(fit.Throttling)}, d.others(fit.Throttling)...)
		remedy = "Raise the container's CPU limit or remove it, add pods, or make requests cheaper. More threads will not help."
	case inside.spared() && d.Cause == Name(fit.Throttling):
		remedy = "Look at the CPU limits of the services that these pods call, and of any proxy in front of them."
	case d.Advice != r.Result.Diagnosis.Advice: // it is about something more urgent, such as failures
	case d.allows(fit.InnerBottleneck) || d.allows(fit.Contention):
		remedy = inside.remedy(len(d.Possible) > 1)
	}
	if inside.spared() && d.Cause != Name(fit.Throttling) {
		d.Possible = d.others(fit.Throttling)
	}
	if remedy != "" {
		d.Advice, d.AdviceIsNextRun = remedy, false
	}
	if d.Cause != "" {
		d.Evidence = sentences(d.Evidence, evidence)
	} else if evidence != "" {
		r.Findings = append(r.Findings, evidence)
	}
}

func (d *Diagnosis) allows(cause fit.Cause) bool {
	return d.Cause == Name(cause) || slices.Contains(d.Possible, Name(cause))
}

func (d *Diagnosis) others(cause fit.Cause) []Name {
	return slices.DeleteFunc(slices.Clone(d.Possible), func(c Name) bool { return c == Name(cause) })
}

func sentences(each ...string) string {
	return strings.Join(slices.DeleteFunc(each, func(s string) bool { return s == "" }), " ")
}

// coresAtCapacity is for one pod. It is unknown if the pods changed, since capacity then belongs to one count of several.
func (r *Report) coresAtCapacity() stat.Interval {
	c, capacity := r.Resources.CPU, r.Capacity()
	if c == nil || slices.ContainsFunc(r.Summary.Events, func(e results.Event) bool { return e.Kind == results.Scaled }) {
		return noInterval
	}
	idle, pods := r.Resources.IdleCores.Or(0), float64(c.Pods)
	return stat.Interval{
		Value: idle + c.PerRequest.Value*capacity.Value/pods,
		Low:   idle + c.PerRequest.Low*capacity.Low/pods,
		High:  idle + c.PerRequest.High*capacity.High/pods,
	}
}

func (in *Resources) limit(busy stat.Interval) Name {
	if !stat.Finite(busy.Value) {
		return ""
	}
	fills := func(cores float64) bool { return busy.Value >= nearlyFull*cores && busy.Low >= mostlyBusy*cores }
	switch cores := in.CPU.Cores; {
	case cores > 0 && fills(cores) && in.CPU.Source != results.Prometheus:
		return limitQuota
	case cores > 0 && fills(cores):
		return limitCPU
	case fills(1) && busy.Value <= helperThreads:
		return limitOneCore
	case busy.High < halfIdle*min(in.CoresAvailable.Or(1), 1): // however many cores it has, a process may use only one
		return limitNotCPU
	}
	return ""
}

// spared reports whether the kubelet rules out the pods' own throttling.
func (in *Resources) spared() bool { return in.Throttled < rarelyThrottled && in.Limit != limitQuota }

func (in *Resources) throttlingEvidence(throttled, suspected bool) string {
	switch {
	case throttled && in.Throttling != nil && in.Throttling.WithLoad:
		return fmt.Sprintf("At the heaviest load, the pods used up their CPU limit in %s of the scheduler's periods.",
			text.Percent(in.Throttling.Heaviest))
	case suspected && in.spared():
		return "The kubelet shows that these pods were not throttled."
	}
	return ""
}

func (in *Resources) cpuEvidence() string {
	if !in.CoresAtCapacity.Known() {
		return ""
	}
	use := "At capacity, a pod uses " + text.Number(float64(in.CoresAtCapacity)) + " cores"
	if in.CPU.Source == results.Prometheus {
		use = "At capacity, the process that --metrics reads uses " + text.Number(float64(in.CoresAtCapacity)) + " cores"
	}
	cores := text.Number(in.CPU.Cores)
	switch {
	case in.Limit == limitQuota && in.CPU.Source != results.Prometheus && in.CPU.Cores > 0:
		return use + ", and its limit allows " + cores + "."
	case in.Limit == limitCPU:
		return use + " of the " + cores + " that it has, so the bottleneck is the CPU."
	case in.Limit == limitOneCore:
		return use + ", so the bottleneck is probably one busy thread, such as an event loop."
	case in.Limit == limitNotCPU && in.CPU.Source == results.Prometheus:
		return use + ", so the bottleneck is not its CPU, unless a CPU limit or a busy machine leaves it no more."
	case in.Limit == limitNotCPU:
		return use + ", so the bottleneck is not its CPU, unless a busy node leaves it no more."
	}
	return use + "."
}

func (in *Resources) partEvidence() string {
	t := in.Timings
	if t == nil || t.Growing == nil {
		return ""
	}
	subject := fmt.Sprintf("The part of the response time named %q", t.Growing.Name)
	if t.Growing.Name == resources.Outside {
		subject = "The time that responses do not account for, such as a wait to be accepted,"
	}
	return fmt.Sprintf("%s grows from %s at %s to %s at %s.", subject,
		text.Millis(1000*t.Growing.Lightest), text.Rate(t.LightRate), text.Millis(1000*t.Growing.Heaviest), text.Rate(t.HeavyRate))
}

// remedy is for a narrow stage of a kind that timing alone cannot tell. It asks for no figures that the run has.
func (in *Resources) remedy(inDoubt bool) string {
	const ownPods = "More pods help only if each has its own."
	switch {
	case in.Limit == limitCPU:
		return "Give the service more cores or more pods, or make requests cheaper. A larger pool will not help."
	case in.Limit == limitOneCore:
		return "Run more processes or more pods, or make requests cheaper. More cores for one thread will not help."
	case in.GrowingPart != "" && in.GrowingPart != resources.Outside:
		return fmt.Sprintf("Find what %q waits for, and enlarge that or hold it for less time. %s", in.GrowingPart, ownPods)
	}
	remedy := "Find the resource that requests wait for, and enlarge it or hold it for less time. " + ownPods
	if in.Limit == limitNotCPU {
		remedy = "Look for a pool, a lock or a service that it calls, and enlarge that or hold it for less time. " + ownPods
	} else if inDoubt {
		remedy = "These causes need different remedies, so resize nothing on this run alone."
	}
	if in.Timings == nil {
		remedy += " A Server-Timing header would show which part grows with load."
	}
	if in.CPU == nil && !in.Memory.Known() {
		remedy += " To see whether it is the CPU, add --metrics URL."
	}
	return remedy
}

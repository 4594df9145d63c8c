package analysis

import (
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/stat"
)

// Resources is what the service said of itself. Cores and memory are for one pod.
type Resources struct {
	CPUSource       Name        `json:"cpu_source"`
	CPUPerRequest   stat.Number `json:"cpu_ms_per_request"`
	CPUPerRequestCI Range       `json:"cpu_ms_per_request_ci"`
	IdleCores       stat.Number `json:"idle_cores"`
	CoresAtCapacity stat.Number `json:"cores_at_capacity"`
	CoresAvailable  stat.Number `json:"cores_available"`
	Memory          stat.Number `json:"memory_bytes"`

	Throttled      stat.Number `json:"throttled_share"`
	ThrottledLight stat.Number `json:"light_throttled_share"`

	NetworkShare stat.Number `json:"network_share"`
	Parts        []Part      `json:"parts"`
	GrowingPart  Name        `json:"growing_part"`

	Limit Name `json:"limit"`

	// Each is nil where the run had no source for it.
	CPU        *resources.CPU        `json:"-"`
	Throttling *resources.Throttling `json:"-"`
	Timings    *resources.Timings    `json:"-"`
}

// Part is the mean time of one part of a response, in the lightest stage and in the heaviest.
type Part struct {
	Name  string      `json:"name"`
	Light stat.Number `json:"light_ms"`
	Heavy stat.Number `json:"heavy_ms"`
}

// lookInside adds the service's own figures, if the run has any, and lets them settle the diagnosis.
// Pods is the user's word on their number, or 0.
func (r *Report) lookInside(meter *resources.Meter, pods int) {
	if pods == 0 {
		pods = len(r.Pods)
	}
	var spans []resources.Span
	for _, s := range r.Summary.Stages {
		if s.Plan.Steady() {
			spans = append(spans, resources.Span{From: s.Plan.Start + s.Plan.Warmup, Until: s.Plan.End(), Rate: s.Rate})
		}
	}
	unknown := stat.Unknown()
	inside := &Resources{
		CPU: meter.CPU(pods), Throttling: meter.Throttling(), Timings: meter.Timings(spans), Memory: positive(meter.Memory()),
		CPUPerRequest: unknown, CPUPerRequestCI: rangeOf(noInterval), IdleCores: unknown, CoresAtCapacity: unknown,
		CoresAvailable: unknown, Throttled: unknown, ThrottledLight: unknown, NetworkShare: unknown, Parts: []Part{},
	}
	if inside.CPU == nil && inside.Throttling == nil && inside.Timings == nil && !inside.Memory.Known() {
		return
	}
	if c := inside.CPU; c != nil {
		inside.CPUSource, inside.CPUPerRequest, inside.CPUPerRequestCI = Name(c.Source), millis(c.PerRequest.Value),
			millisRange(c.PerRequest)
		inside.IdleCores, inside.CoresAvailable = stat.Number(c.Idle), positive(c.Cores)
	}
	if t := inside.Throttling; t != nil {
		inside.Throttled, inside.ThrottledLight = stat.Number(t.Heaviest), stat.Number(t.Lightest)
	}
	if t := inside.Timings; t != nil {
		inside.Parts = listOf(t.Parts, func(p resources.Part) Part { return Part{p.Name, millis(p.Lightest), millis(p.Heaviest)} })
		inside.NetworkShare = stat.Number(t.Outside().Lightest / t.Latency.Lightest)
		if t.Growing != nil {
			inside.GrowingPart = Name(t.Growing.Name)
		}
	}
	r.Resources = inside
	r.settle()
}

// CPU is nil unless the run measured it.
func (r *Report) CPU() *resources.CPU {
	if r.Resources == nil {
		return nil
	}
	return r.Resources.CPU
}

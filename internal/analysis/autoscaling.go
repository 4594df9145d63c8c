package analysis

import (
	"fmt"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// spikeRatio is the least rise from one stage to the next that is a spike. A
// smaller one may be the last straw, so the autoscaler's clock cannot be read from it.
const spikeRatio = 1.5

// Autoscaling is how an autoscaler answered a spike. Its times count from the spike.
type Autoscaling struct {
	At       stat.Number `json:"spike_at_ms"` // from the start of the run
	Rate     float64     `json:"rate"`
	FromPods int         `json:"from_pods"`
	ToPods   int         `json:"to_pods"`
	// FirstPod and LastPod are unknown if no pod was added.
	FirstPod stat.Number `json:"first_pod_ms"`
	LastPod  stat.Number `json:"last_pod_ms"`
	// SLOBroken is unknown without an SLO that one second of the run can break.
	SLOBroken stat.Number `json:"slo_broken_ms"`
}

// newAutoscaling returns nil unless a spike made an autoscaler add pods, or broke an SLO without that.
func newAutoscaling(s *measure.Summary, slos []verdict.SLO) *Autoscaling {
	w := s.Header.Workload
	if w == nil || w.Autoscaler == nil {
		return nil
	}
	spike, ok := spikeBefore(s, firstAddition(s))
	if !ok {
		return nil
	}
	at := spike.Plan.Start
	a := &Autoscaling{
		At: millis(at.Seconds()), Rate: spike.Rate, FromPods: w.Pods, ToPods: w.Pods,
		FirstPod: stat.Unknown(), LastPod: stat.Unknown(), SLOBroken: brokenSince(s, slos, at),
	}
	for _, e := range s.Events {
		switch {
		case e.Kind != results.Scaled:
		case e.At < at:
			a.FromPods, a.ToPods = e.Pods, e.Pods
		case e.Pods > a.ToPods:
			a.ToPods, a.LastPod = e.Pods, millis((e.At - at).Seconds())
			a.FirstPod = stat.Number(a.FirstPod.Or(float64(a.LastPod)))
		}
	}
	if a.ToPods == a.FromPods && !(a.SLOBroken > 0 && spike.Plan.Index > 0) {
		return nil
	}
	return a
}

// firstAddition is when there were first more pods than at the start, or else the end of the run.
func firstAddition(s *measure.Summary) time.Duration {
	for _, e := range s.Events {
		if e.Kind == results.Scaled && e.Pods > s.Header.Workload.Pods {
			return e.At
		}
	}
	return s.Length
}

// spikeBefore returns the latest rise in load before a moment, if that was a
// spike. The first stage is one, from no load at all, and a ramp is not.
func spikeBefore(s *measure.Summary, moment time.Duration) (measure.Stage, bool) {
	for i, stage := range slices.Backward(s.Stages) {
		switch {
		case stage.Plan.Start > moment:
		case stage.Plan.Probe, stage.Plan.Rise > 0:
			return stage, false
		case i == 0:
			return stage, true
		default:
			first, _ := stage.Rates()
			if _, before := s.Stages[i-1].Rates(); first > before {
				return stage, first >= spikeRatio*before && !s.Stages[i-1].Plan.Probe
			}
		}
	}
	return measure.Stage{}, false
}

// brokenSince adds up the seconds whose own requests miss an SLO.
func brokenSince(s *measure.Summary, slos []verdict.SLO, since time.Duration) stat.Number {
	slos = slices.DeleteFunc(slices.Clone(slos), func(slo verdict.SLO) bool { return slo.Endpoint != "" })
	if len(slos) == 0 {
		return stat.Unknown()
	}
	var broken time.Duration
	for slice := range s.Slices() {
		misses := func(slo verdict.SLO) bool { return !slo.Allows(figureOf(slo, slice, s.Timeline)) }
		if slice.Start+slice.Length > since && slices.ContainsFunc(slos, misses) {
			broken += slice.Length
		}
	}
	return millis(broken.Seconds())
}

func figureOf(slo verdict.SLO, slice measure.Slice, timeline []measure.Point) float64 {
	switch slo.Metric {
	case verdict.Percentile:
		return slice.Latency.Quantile(slo.Quantile)
	case verdict.Max:
		return slice.Latency.Max
	case verdict.Errors:
		var sent, failed float64
		for _, p := range timeline {
			if p.Start+p.Length > slice.Start && p.Start < slice.Start+slice.Length {
				sent, failed = sent+p.Sent, failed+p.Failed
			}
		}
		return failed / sent
	}
	return slice.Latency.Mean
}

// String is the finding.
func (a *Autoscaling) String() string {
	finding := "After the load rose to " + text.Rate(a.Rate) + ", the autoscaler "
	switch {
	case a.ToPods == a.FromPods:
		finding += "added no pod."
	case a.FirstPod == a.LastPod:
		finding += fmt.Sprintf("took %s to go from %d to %d ready pods.", text.Millis(float64(a.LastPod)), a.FromPods, a.ToPods)
	default:
		finding += fmt.Sprintf("took %s to go from %d to %d ready pods; the first came after %s.",
			text.Millis(float64(a.LastPod)), a.FromPods, a.ToPods, text.Millis(float64(a.FirstPod)))
	}
	switch {
	case a.SLOBroken > 0:
		finding += " The SLO was broken for " + text.Millis(float64(a.SLOBroken)) + "."
	case a.SLOBroken == 0:
		finding += " The SLO held throughout."
	}
	return finding
}

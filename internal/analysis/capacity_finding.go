package analysis

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// capacityFinding says how much the service can take, or is empty if nothing is known of that.
func (r *Report) capacityFinding() string {
	f := r.Fit
	switch {
	case r.Running || r.Result.Diagnosis.Cause == fit.Generator && !f.CapacityMeasured:
		return ""
	case f.CapacityMeasured:
		return "Capacity is " + text.Rate(float64(f.Capacity)) + " (measured)." + r.latencyFinding()
	case f.Capacity.Known():
		return fmt.Sprintf("Capacity is about %s (inferred; 95%% range %s).%s", text.Rate(float64(f.Capacity)),
			text.Range(float64(f.CapacityCI[0]), float64(f.CapacityCI[1])), r.latencyFinding())
	}
	return ""
}

// testedStages returns those that were tested against the model, by rising rate.
func (r *Report) testedStages() []Stage {
	tested := slices.DeleteFunc(slices.Clone(r.Stages), func(s Stage) bool { return s.Departs == nil })
	slices.SortStableFunc(tested, func(a, b Stage) int { return cmp.Compare(a.Rate, b.Rate) })
	return tested
}

// latencyFinding says up to which rate p95 was seen to hold, and where it doubles. It begins with a space, or is empty.
func (r *Report) latencyFinding() string {
	const holds = 1.5 // times the p95 of the slowest stage, which a reader would call little changed
	stages := r.testedStages()
	if len(stages) < 2 || len(r.Changes) > 0 || len(r.Incidents) > 0 {
		return ""
	}
	base, held, most := float64(stages[0].Latency.P95), 0, 0.0
	for ; held < len(stages) && float64(stages[held].Latency.P95) <= holds*base; held++ {
		most = max(most, float64(stages[held].Latency.P95))
	}
	if held == 0 {
		return ""
	}
	sentence := fmt.Sprintf(" p95 stays under %s up to %s", text.Millis(roundedUp(most)), text.Rate(stages[held-1].Rate))
	if rate, found := r.doublingRate(stages, 2*base); found {
		sentence += ", and doubles at about " + text.Rate(rate)
	} else if i := slices.IndexFunc(stages, func(s Stage) bool { return float64(s.Latency.P95) >= 2*base }); i >= 0 {
		sentence += ", and has doubled by " + text.Rate(stages[i].Rate)
	}
	return sentence + "."
}

// doublingRate is where the model's p95 reaches the given milliseconds, unless a stage plainly shows otherwise.
func (r *Report) doublingRate(stages []Stage, doubled float64) (rate float64, found bool) {
	const halvings, requests = 6, 30_000 // for two digits of the rate
	if r.Result.Model == nil {
		return 0, false
	}
	system := r.Result.Model.System
	if system.Limit > 0 || system.RateLimit > 0 {
		return 0, false // shedding keeps p95 down
	}
	rate = stat.Crossing(stages[0].Rate, system.Capacity(), halvings, func(rate float64) bool {
		return 1000*system.Predict(rate, requests, 1).Quantile(0.95) >= doubled
	})
	unit := secondDigit(rate)
	rate = math.Floor(rate/unit) * unit
	return rate, !slices.ContainsFunc(stages, func(s Stage) bool { return (s.Rate > rate) != (float64(s.Latency.P95) >= doubled) })
}

func secondDigit(v float64) float64 { return math.Pow(10, math.Floor(math.Log10(v))-1) }

// roundedUp keeps two digits.
func roundedUp(v float64) float64 { return math.Ceil(v/secondDigit(v)) * secondDigit(v) }

package measure

import (
	"maps"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Past these shares of a stage's requests sent after its last flow began, the load was not steady. A tenth that
// meet no queue at all turn p95 into p94.4; a third turn it into p92.5, and the stage's start may add as many again.
const (
	noticeableTrail = 0.1
	spoilingTrail   = 1.0 / 3
)

// flowCounts is what a stage knows of its flows. Outside a scenario each request counts as one.
type flowCounts struct {
	begun    int64
	trailing int64         // requests scheduled after the last flow began
	oldest   time.Duration // the greatest age of a flow at a request
}

// SelectsFlow reports whether an entry of Options.Focus selects a flow's whole time.
func SelectsFlow(selector, flow string) bool { return selector == flow || selector == "flow "+flow }

// recordFlow counts a measured request towards its flow. A flow lasts from its arrival to its last response.
func (r *Recorder) recordFlow(st *stage, record *results.Record, request *sample, offset time.Duration) {
	if record.FlowAge == 0 {
		st.flows.begun++
	} else if st.flows.oldest = max(st.flows.oldest, record.FlowAge); offset >= st.Duration {
		st.flows.trailing++
	}
	// A probe's flows skip their think time.
	if record.EndsFlow == "" || st.Probe || len(r.flows) >= maxEndpoints && r.flows[record.EndsFlow] == nil {
		return
	}
	whole := *request
	whole.micros = min(whole.micros+record.FlowAge.Microseconds(), longest.Microseconds())
	if r.flows == nil {
		r.flows = map[string]*series{}
	}
	if r.flows[record.EndsFlow] == nil {
		r.flows[record.EndsFlow] = new(series)
	}
	r.flows[record.EndsFlow].add(&whole)
	for i, selector := range r.options.Focus {
		if SelectsFlow(selector, record.EndsFlow) {
			st.focus[i].add(&whole, max(offset-record.FlowAge, 0))
		}
	}
}

func freezeFlows(flows map[string]*series) map[string]*series {
	frozen := make(map[string]*series, len(flows))
	for name, s := range flows {
		frozen[name] = new(s.freeze())
	}
	return frozen
}

func summariseFlows(flows map[string]*series) (groups []Group) {
	for _, name := range slices.Sorted(maps.Keys(flows)) {
		groups = append(groups, flows[name].group(name))
	}
	return groups
}

// trail is the share of a stage's requests that were sent after its last flow began.
func (s Stage) trail() float64 {
	// Flows that are slow for want of capacity trail too, but that flatters nothing.
	if s.Plan.Probe || s.flows.trailing == 0 || s.Latency.Climbing {
		return 0
	}
	return float64(s.flows.trailing) / float64(s.Scheduled)
}

// TooShortForFlows reports whether so much of a stage came after its end that it can pass no SLO.
func (s Stage) TooShortForFlows() bool { return s.trail() > spoilingTrail }

func (s *Summary) warnOfTrailingFlows() {
	var worst float64
	var oldest time.Duration
	for _, st := range s.Stages {
		if st.trail() > noticeableTrail {
			worst, oldest = max(worst, st.trail()), max(oldest, st.flows.oldest)
		}
	}
	if seconds := math.Ceil(oldest.Seconds()); worst > 0 {
		s.Warnings.Add("long-flows",
			"Flows were long compared with the stage: %s of its requests were sent after its last flow began, "+
				"when the load was no longer that of the stage, so latency may look better than it is. Run with --warmup "+
				"%.0fs --duration %.0fs or more.",
			text.Percent(worst), seconds, seconds/noticeableTrail)
	}
}

// warnOfFailedFlows points out that a failed step takes the rest of its flow out of the load.
func (s *Summary) warnOfFailedFlows() {
	const noticeable = 0.9
	for _, st := range slices.Backward(s.Stages) {
		whole := float64(st.flows.begun) * s.Header.RequestsPerFlow
		// The mix of flows varies by chance too, but only failures lose steps.
		lost := whole - float64(st.Scheduled)
		if !st.Plan.Probe && lost > (1-noticeable)*whole && float64(st.Failed)*s.Header.RequestsPerFlow >= lost {
			s.Warnings.Add("flows-cut-short", "Failed steps ended their flows early, so the stage at %s sent only %s.",
				text.Rate(st.Rate), text.Rate(st.Lambda))
			return
		}
	}
}

package analysis

import (
	"fmt"

	"github.com/loadfit/loadfit/internal/text"
)

// HasFlows reports whether the run was of a scenario, so that its stages' offered rates count flows.
func (r *Report) HasFlows() bool { return r.Run.RequestsPerFlow.Known() }

// flowFinding relates the report's figures, which count requests, to the rates that a scenario is run at.
func (r *Report) flowFinding() string {
	if !r.HasFlows() || r.missedService() {
		return ""
	}
	perFlow := float64(r.Run.RequestsPerFlow)
	sentence := fmt.Sprintf("Rates in req/s count requests, not flows: a whole flow averages %s requests", text.Number(perFlow))
	if r.Fit.Capacity.Known() {
		sentence += fmt.Sprintf(", so the capacity is %s flows/s", text.Number(float64(r.Fit.Capacity)/perFlow))
	}
	return sentence + "."
}

package analysis

import (
	"github.com/loadfit/loadfit/internal/saturation"
	"github.com/loadfit/loadfit/internal/stat"
)

// Saturation is capacity as the saturation stage saw it, with no model.
type Saturation struct {
	Throughput   stat.Number `json:"throughput"`
	ThroughputCI Range       `json:"throughput_ci"`
	InFlight     int         `json:"in_flight"`
	LowerBound   bool        `json:"lower_bound"`
	LimitedBy    Name        `json:"limited_by"` // a saturation.Limit
	Failure      Name        `json:"failure"`
}

func newSaturation(r *saturation.Reading) *Saturation {
	if r == nil {
		return nil
	}
	return &Saturation{
		Throughput: positive(r.Throughput.Value), ThroughputCI: rangeOf(r.Throughput), InFlight: r.InFlight,
		LowerBound: r.LowerBound(), LimitedBy: Name(r.Limit), Failure: Name(r.Failure),
	}
}

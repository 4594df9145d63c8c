package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/sample"
)

// swampedCapacity returns the capacity of a service that was far behind for the whole run. No queue is fitted to such a
// run: any number of workers would fit it.
func swampedCapacity(run *sample.Recording, s *sample.Sample) (capacity Interval, swamped bool) {
	capped := !slices.ContainsFunc(run.Stages, func(stage sample.RecordedStage) bool { return !stage.ManyUnsent() })
	if len(run.Scalings) > 0 || !s.Swamped(capped) {
		return Interval{}, false
	}
	capacity = Interval(s.DrainRate())
	return capacity, capacity.Value > 0
}

// describeSwamped fills in the result of such a run.
func (r *Result) describeSwamped(run *sample.Recording, s *sample.Sample, capacity Interval) {
	if !r.Queue.Measured {
		r.Queue.Capacity = capacity
	}
	capacity = r.Queue.Capacity
	var lowest *overload
	for index := range r.Stages {
		stage, recorded, part := &r.Stages[index], &run.Stages[index], s.OfStage(index)
		if part.MeasuredCount() == 0 {
			continue
		}
		rate := cmp.Or(recorded.Rate, stage.Lambda.Value)
		stage.P95, stage.Rho = part.ObservedP95(false), stage.Lambda.Value/capacity.Value
		stage.Tested, stage.Departs = rate > capacity.Value, rate > capacity.Value
		if stage.Departs && (lowest == nil || rate < lowest.rate) {
			lowest = &overload{rate: rate, served: stage.Lambda.Value, capacity: capacity.Value}
			r.Departure = &Departure{Stage: index, Rate: rate, Above: true}
		}
	}
	d := &doubt{reason: onlyBacklog}
	for _, load := range belowCapacity {
		d.rates = append(d.rates, twoDigits(load*capacity.Value))
	}
	d.length = longEnough(d.rates, math.NaN())
	v := verdict{doubt: d}
	if lowest != nil {
		v.cause = *lowest
	}
	r.Diagnosis, r.Doubt = v.word()
}

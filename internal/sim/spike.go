package sim

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

// WriteContinuous sends the sink a whole run of Poisson stages, or ramps, with no drain between them. It sets their Index,
// Start, NoDrain and Recovering. If alter is not nil, it may change each record.
func (s Sweep) WriteContinuous(sink results.Sink, stages []results.Stage, alter func(*results.Record)) error {
	rng := rand.New(rand.NewPCG(s.Seed, 1))
	var arrivals []time.Duration
	var owners []int
	var now time.Duration
	var top float64
	err := sink.Begin(s.Header())
	for i, stage := range stages {
		stage.Index, stage.Start, stage.NoDrain, stage.Recovering = i, now, i < len(stages)-1, top > stage.TopRate()
		first, _ := stage.Rates()
		// Arrivals at the top rate, thinned to the rate of their moment.
		for at := now; ; {
			if at += duration(rng.ExpFloat64() / stage.TopRate()); at >= stage.End() {
				break
			}
			along := max(at-now-stage.Warmup, 0).Seconds() / stage.Duration.Seconds()
			if rng.Float64()*stage.TopRate() < first+along*stage.Rise {
				arrivals, owners = append(arrivals, at), append(owners, i)
			}
		}
		now, top, err = stage.End(), max(top, stage.TopRate()), cmp.Or(err, sink.Stage(stage))
	}
	records := s.Open(results.Stage{Duration: now}, arrivals)
	for i := range records {
		if records[i].Stage = owners[i]; alter != nil {
			alter(&records[i])
		}
	}
	slices.SortFunc(records, func(a, b results.Record) int { return cmp.Compare(a.Finished, b.Finished) })
	for _, r := range records {
		now, err = max(now, r.Finished), cmp.Or(err, sink.Record(r))
	}
	return cmp.Or(err, sink.End(results.Ending{At: now, Reason: results.Completed}))
}

package fit

import (
	"math"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

func unknownQueue() Queue {
	return Queue{Mu: stat.UnknownInterval(), Capacity: stat.UnknownInterval(), ServiceCV2: stat.UnknownInterval(),
		Delay: stat.UnknownInterval()}
}

// queueOf summarises a candidate and its draws.
func queueOf(c *family.Candidate, draws []queue.System, s *sample.Sample) Queue {
	over := func(of func(queue.System) float64) Interval {
		values := make([]float64, len(draws))
		for i, draw := range draws {
			values[i] = of(draw)
		}
		return numeric.Spread(of(c.System), values)
	}
	q := Queue{
		Mu:         over(func(s queue.System) float64 { return 1 / score.Demand(s) }),
		Capacity:   over(queue.System.Capacity),
		Delay:      over(score.MeanDelay),
		ServiceCV2: c.Variability(),
		MinServers: c.MinWorkers, MaxServers: c.MaxWorkers,
	}
	if c.MaxWorkers > 0 {
		q.Servers = c.System.Pods * c.System.Workers
		q.MinServers, q.MaxServers = min(q.MinServers, q.Servers), max(q.MaxServers, q.Servers)
	}
	if !c.Saturates {
		q.Servers, q.MaxServers = 0, 0
		q.Capacity = Interval{Value: math.NaN(), Low: s.Climb().KeptUp, High: math.Inf(1)}
		q.MinServers = max(q.MinServers, int(math.Ceil(q.Capacity.Low/q.Mu.Value)))
	}
	return q
}

func queueOfChoice(chosen *family.Choice, draws []queue.System) Queue {
	return queueOf(chosen.Candidate, draws, chosen.Observed).with(chosen.Measured)
}

// with gives the queue a measured capacity, where its model has none that already agrees.
func (q Queue) with(m family.Measured) Queue {
	if m.Low == 0 {
		return q
	}
	if q.Measured = !math.IsInf(m.High, 1); q.Capacity.Value > 0 {
		return q
	}
	if q.Measured {
		q.Capacity = Interval(m)
	} else if !(q.Capacity.Low > m.Low) {
		q.Capacity = Interval{Value: math.NaN(), Low: m.Low, High: math.Inf(1)}
	}
	if q.Mu.Value > 0 {
		q.MinServers = max(q.MinServers, int(math.Ceil(q.Capacity.Low/q.Mu.Value)))
	}
	return q
}

// measuredIn returns the capacity that a saturation stage found, if that lay within a span of the run.
func measuredIn(run *sample.Recording, from, until float64) family.Measured {
	reading, found := run.Saturation()
	if !found || reading.From.Seconds() < from || reading.Until.Seconds() > until {
		return family.Measured{}
	}
	return family.Measured(reading.Throughput)
}

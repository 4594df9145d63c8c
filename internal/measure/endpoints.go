package measure

import (
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

const (
	maxBatches = 32
	// Past this many stages, endpoints are measured only over the whole run, which bounds memory.
	maxStagesByEndpoint = 64
)

// batch is one endpoint's requests in a span of a stage.
type batch struct {
	sent, ok int64
	logs     float64 // the sum over the successes
}

func mergeBatches(into, from *batch) {
	into.sent += from.sent
	into.ok += from.ok
	into.logs += from.logs
}

// EndpointStage is one endpoint at one stage. A histogram for each would take too much memory, so it keeps the
// logarithms of the latencies, whose mean is steady however long their tail.
type EndpointStage struct {
	Sent int64
	// Logs holds the natural logarithm of each success's latency, in seconds from the time of sending.
	Logs stat.Moments

	batches axis[batch]
}

func (e *EndpointStage) add(r *sample, offset time.Duration) {
	b := e.batches.at(offset.Milliseconds(), maxBatches, mergeBatches)
	e.Sent++
	b.sent++
	if r.outcome == results.OK {
		log := math.Log(secondsOf(max(r.micros-r.lag, 1)))
		e.Logs.Add(log)
		b.ok++
		b.logs += log
	}
}

func freezeEndpoints(endpoints []EndpointStage) []EndpointStage {
	frozen := slices.Clone(endpoints)
	for i := range frozen {
		frozen[i].batches.slots = slices.Clone(frozen[i].batches.slots)
	}
	return frozen
}

// Failed counts the requests that did not succeed.
func (e EndpointStage) Failed() int64 { return e.Sent - int64(e.Logs.N) }

// LatencyWorth is how many independent successes would place the mean of Logs as well.
func (e EndpointStage) LatencyWorth() float64 {
	const fewest = 2 * maxBatches // fewer lie far apart in time, and could not show a correlation anyway
	if e.Logs.N < fewest {
		return e.Logs.N
	}
	totals, counts := e.series(func(b batch) (float64, int64) { return b.logs, b.ok })
	return e.Logs.N / designEffect(totals, counts, e.Logs.Variance(), (1-Confidence)/2)
}

func (e EndpointStage) series(of func(batch) (total float64, count int64)) (totals []float64, counts []sketch) {
	for _, b := range e.batches.slots {
		total, count := of(b)
		totals, counts = append(totals, total), append(counts, sketch{count: count})
	}
	return totals, counts
}

// EndpointErrors bounds the share of an endpoint's requests that fail over some stages, as ErrorInterval does for one.
func EndpointErrors(stages []EndpointStage, confidence float64) stat.Interval {
	var all EndpointStage
	for _, e := range stages {
		all.Sent, all.Logs.N = all.Sent+e.Sent, all.Logs.N+e.Logs.N
		all.batches.slots = append(all.batches.slots, e.batches.slots...)
	}
	miss := (1 - confidence) / 2
	failures, counts := all.series(func(b batch) (float64, int64) { return float64(b.sent - b.ok), b.sent })
	in := stat.Interval{Value: float64(all.Failed()) / float64(all.Sent)}
	worth := float64(all.Sent) / shareEffect(failures, counts, miss)
	in.Low, in.High = clopperPearson(in.Value*worth, worth, miss)
	return in
}

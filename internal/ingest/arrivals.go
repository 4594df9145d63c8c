package ingest

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

// What a file does not say about its load is read from a sample of it.
const sampleRequests = 50_000

// sample returns consecutive records from late in the file, where a sweep is
// busiest, in order of the file's times.
func (run *importedRun) sample() ([]results.Record, error) {
	skip := max(run.count-sampleRequests, 0) * 3 / 4
	sample := make([]results.Record, 0, min(run.count, sampleRequests))
	err := run.sorter.each(func(r results.Record) error {
		if skip--; skip < 0 {
			sample = append(sample, r)
		}
		if len(sample) == cap(sample) {
			return errEnough
		}
		return nil
	})
	if err != nil && !errors.Is(err, errEnough) {
		return nil, err
	}
	slices.SortStableFunc(sample, func(a, b results.Record) int { return cmp.Compare(a.Sent, b.Sent) })
	return sample, nil
}

// settleStamp decides whether the file's times are starts or ends.
func (run *importedRun) settleStamp(sample []results.Record) Stamp {
	if stated := cmp.Or(run.options.Stamp, run.layout.stamp); stated != StampUnknown {
		return stated
	}
	const decisive = 4 // standard errors
	var evidence float64
	if run.timeStep < time.Second {
		evidence = startEvidence(sample)
	}
	switch {
	case evidence < -decisive:
		run.warn("end-stamps", "The file's times were read as the ends of requests, because bursts of requests come "+
			"after the slow ones and not before them. If they are starts, add --stamp start.")
		return StampEnd
	case evidence < decisive && !run.layout.usuallyStart:
		run.warn("stamp-unknown", "Are the file's times the starts or the ends of requests? Neither the column's name "+
			"nor the requests say, so they were read as starts. "+
			"Counts and latencies hold either way, but the fit depends on it: say which with --stamp start or --stamp end.")
	}
	return StampStart
}

// startEvidence returns a z-score that is positive for starts and negative for
// ends. A request is slow when others arrived just before it, and then those
// that arrived during its wait finish just after it. So latency goes with
// crowding before a start, and after an end. Without queueing the score is
// noise, but then the choice matters little.
func startEvidence(sample []results.Record) float64 {
	const reach = 4 // requests to each side
	if len(sample) < 100 {
		return 0
	}
	latencies := make([]time.Duration, len(sample))
	for i, r := range sample {
		latencies[i] = r.Latency()
	}
	slices.Sort(latencies)
	var sum, squares float64
	for i := reach; i < len(sample)-reach; i++ {
		before, after := sample[i].Sent-sample[i-reach].Sent, sample[i+reach].Sent-sample[i].Sent
		below, _ := slices.BinarySearch(latencies, sample[i].Latency())
		upTo, _ := slices.BinarySearch(latencies, sample[i].Latency()+1)
		rank := float64(below+upTo)/float64(len(latencies)) - 1
		term := rank * float64(after-before) / float64(max(after+before, 1))
		sum, squares = sum+term, squares+term*term
	}
	return sum / math.Sqrt(max(squares, 1e-9))
}

package measure

import (
	"iter"
	"math"
	"sync"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Distribution is a set of times. Its figures are NaN if it is empty.
type Distribution struct {
	Count                    int64
	Min, Mean, Max           float64
	P50, P90, P95, P99, P999 float64
	// Climbing says that the times rose through the stage and were still
	// rising at its end, so that they describe no steady state.
	Climbing bool

	values   *tally
	asItWent bool     // its intervals leave out correlation
	censored int64    // how many values are only lower bounds
	blocks   []sketch // in order of time; nil outside a stage
}

// histograms lends the HDR histogram that a tally is unpacked into.
var histograms = sync.Pool{New: func() any { return new(results.Histogram) }}

func newDistribution(t *tally) Distribution {
	if t.count == 0 {
		nan := math.NaN()
		return Distribution{values: t, Min: nan, Mean: nan, Max: nan, P50: nan, P90: nan, P95: nan, P99: nan, P999: nan}
	}
	d := Distribution{Count: t.count, values: t, Min: secondsOf(t.least), Mean: t.sum / float64(t.count) / 1e6,
		Max: secondsOf(t.greatest)}
	h := histograms.Get().(*results.Histogram)
	defer histograms.Put(h)
	h.Reset()
	for value, n := range d.Buckets() {
		if h.Count() == 0 {
			// The histogram keeps its smallest value exactly.
			h.Record(time.Duration(t.least) * time.Microsecond)
			n--
		}
		if n > 0 {
			h.RecordN(value, n)
		}
	}
	at := func(p float64) float64 { return secondsOf(h.Quantile(p).Microseconds()) }
	d.P50, d.P90, d.P95, d.P99, d.P999 = at(0.5), at(0.9), at(0.95), at(0.99), at(0.999)
	return d
}

// Buckets yields the top value and the count of each HDR bucket in use, rising.
func (d Distribution) Buckets() iter.Seq2[time.Duration, int64] {
	return func(yield func(time.Duration, int64) bool) {
		if d.Count == 0 {
			return
		}
		for micros, n := range d.values.buckets() {
			if !yield(time.Duration(micros)*time.Microsecond, n) {
				return
			}
		}
	}
}

func (d *Distribution) follow(blocks []sketch) {
	d.blocks, d.Climbing = blocks, climbing(blocks)
}

// Quantile is the time that a share p of the values do not exceed.
func (d Distribution) Quantile(p float64) float64 {
	if d.Count == 0 {
		return math.NaN()
	}
	return d.values.quantile(p)
}

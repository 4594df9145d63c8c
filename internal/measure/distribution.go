package measure

import (
	"math"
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
	censored int64    // how many values are only lower bounds
	blocks   []sketch // in order of time; nil outside a stage
}

func newDistribution(t *tally) Distribution {
	nan := math.NaN()
	d := Distribution{Count: t.count, values: t, Min: nan, Mean: nan, Max: nan}
	if t.count > 0 {
		d.Min, d.Mean, d.Max = secondsOf(t.least), t.sum/float64(t.count)/1e6, secondsOf(t.greatest)
	}
	d.P50, d.P90, d.P95, d.P99, d.P999 = d.Quantile(0.5), d.Quantile(0.9), d.Quantile(0.95), d.Quantile(0.99), d.Quantile(0.999)
	return d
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

// ShareAbove is the share of the values that exceed a time.
func (d Distribution) ShareAbove(seconds float64) float64 {
	if d.Count == 0 {
		return math.NaN()
	}
	var above int64
	for value, n := range d.values.buckets() {
		if secondsOf(value) > seconds {
			above += n
		}
	}
	return float64(above) / float64(d.Count)
}

package fit

import (
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/internal/stat"
)

// doubt is why a run cannot tell, and what to run instead. Its words are in wording.go.
type doubt struct {
	reason doubtReason
	count  int     // see the reason
	value  float64 // likewise
	rates  []float64
	length time.Duration // of each stage
}

type doubtReason int

const (
	sampledLog doubtReason = iota
	closedLoop
	hardlyServed
	coarseTimes // rounded to value
	generatorStalled
	tooFewServed // only count
	stagesTooShort
	neverQueued // at rates up to value, so there are at least count workers
)

// unfittable returns why no queue can be rebuilt from the run, if none can.
func unfittable(run *sample.Recording, s *sample.Sample) *doubt {
	const hardlyAny = 20   // fewer served than one in this many
	const fine = 1e-5      // seconds: no service is too quick for this resolution
	const stepsToServe = 5 // of the clock, that the median request must last
	sent := 0
	for i := range run.Stages {
		sent += run.Stages[i].Sent
	}
	switch caveats := run.Header.Caveats; {
	case caveats.Sampled:
		return &doubt{reason: sampledLog}
	case caveats.ClosedLoop:
		return &doubt{reason: closedLoop}
	case len(s.Used) < min(sent/hardlyAny, sample.FewestToFit):
		return &doubt{reason: hardlyServed}
	case s.Resolution > fine && s.Resolution > stat.Percentile(s.SortedLatencies(), 0.5)/stepsToServe:
		return &doubt{reason: coarseTimes, value: s.Resolution}
	}
	return nil
}

// tooFew advises the highest rates of the stages that were not probes, for longer.
func tooFew(run *sample.Recording, s *sample.Sample, stages []Stage) *doubt {
	const mostRates = 5 // keeps the advised run short
	d := &doubt{reason: tooFewServed, count: s.MeasuredCount()}
	for i, stage := range stages {
		switch planned := run.Stages[i].Stage; {
		case planned.Probe:
		case planned.Rate > 0:
			d.rates = append(d.rates, planned.Rate)
		case stage.Lambda.Value > 0:
			d.rates = append(d.rates, twoDigits(stage.Lambda.Value))
		}
	}
	slices.Sort(d.rates)
	if d.rates = slices.Compact(d.rates); len(d.rates) > 0 {
		d.rates = d.rates[max(0, len(d.rates)-mostRates):]
		d.length = longEnough(d.rates, stat.Percentile(s.SortedLatencies(), 0.5))
	}
	return d
}

// noQueueing advises rates in steps of about a half, up to three times the top rate.
func (sp *span) noQueueing() *doubt {
	top, q := sp.Observed.TopRate(), sp.queue()
	rates := []float64{twoDigits(1.5 * top), twoDigits(2.2 * top), twoDigits(3 * top)}
	return &doubt{neverQueued, q.MinServers, top, rates, longEnough(rates, 1/q.Mu.Value)}
}

// longEnough is the length of stage to advise, in whole tens of seconds.
func longEnough(rates []float64, latency float64) time.Duration {
	const (
		shortest  = 20                      // seconds
		atSlowest = 2 * sample.FewestToTest // requests, so that the stage can be tested
		atFastest = 2000                    // requests, so that the queue can be fitted
		toSettle  = 100                     // latencies
	)
	need := max(shortest, atSlowest/rates[0], atFastest/rates[len(rates)-1])
	if latency > 0 {
		need = max(need, toSettle*latency)
	}
	return duration(10 * math.Ceil(need/10)).Round(time.Second)
}

func twoDigits(v float64) float64 {
	digits := math.Floor(math.Log10(v)) - 1
	if digits < 0 {
		return math.Round(v*math.Pow(10, -digits)) / math.Pow(10, -digits)
	}
	return math.Round(v/math.Pow(10, digits)) * math.Pow(10, digits)
}

func duration(s float64) time.Duration { return time.Duration(s * 1e9) }

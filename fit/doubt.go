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
	rise   sample.Rise
	climb  sample.Climb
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
	onlyBacklog
	neverQueued    // at rates up to value, with count requests in progress
	latencyRose    // from stage to stage, by climb
	slowerInCrowds // by rise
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

// belowCapacity are the loads to advise once the capacity is known.
var belowCapacity = []float64{0.5, 0.75, 0.9}

// noLimit is the doubt of a run that does not show what limits the service. The further latency has risen, the less
// further it advises to go.
func (sp *span) noLimit() *doubt {
	const rose = 1.15 // times the p95 of the slowest stage: more than chance moves it
	s, q := sp.Observed, sp.queue()
	d := &doubt{reason: neverQueued, count: q.MinServers, value: s.TopRate(), climb: s.Climb(),
		rise: s.Crowding().Rise(func(int) bool { return true })}
	from, steps := d.value, []float64{1.5, 2.2, 3}
	if d.climb.To > rose*d.climb.From {
		d.reason, steps = latencyRose, []float64{1, 1.15, 1.3}
	} else if d.rise.Clear() {
		d.reason, steps = slowerInCrowds, []float64{1.2, 1.5, 1.8}
	}
	if q.Measured {
		from, steps = q.Capacity.Value, belowCapacity
	} else if !math.IsInf(d.climb.BackedUp, 1) {
		from, steps = d.climb.BackedUp, []float64{0.6, 0.8, 1}
	}
	for _, step := range steps {
		d.rates = append(d.rates, twoDigits(step*from))
	}
	d.length = longEnough(d.rates, q.unloaded())
	return d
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

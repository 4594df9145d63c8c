package fit

import (
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/human"
)

// unfittable returns why no queue can be rebuilt from the trace, if none can.
func (t *Trace) unfittable(s *sample) *Doubt {
	const remedy = " Send open-loop load with loadfit run."
	caveats := t.header.Caveats
	sent := 0
	for i := range t.stages {
		sent += t.stages[i].sent
	}
	switch {
	case caveats.Sampled:
		return &Doubt{Reason: "The log is sampled, so it does not show what each request queued behind. Log every request, or use loadfit run."}
	case caveats.ClosedLoop:
		return &Doubt{Reason: "The load was closed-loop: it slowed whenever the service did, so no queue could form as it would under real traffic." + remedy}
	case sent >= 20 && len(s.used) < sent/20 && len(s.used) < fewestToFit:
		return &Doubt{Reason: "Hardly any request was served, so there is no queue to fit. Fix the errors, or lower the rate, and run again."}
	case s.resolution > 1e-5 && s.resolution > percentile(s.sortedLatencies(), 0.5)/5:
		return &Doubt{Reason: fmt.Sprintf("Times are rounded to %s, too coarse to show which requests overlapped. Record finer times, or use loadfit run.", millis(s.resolution))}
	}
	return nil
}

// testedRates returns the distinct rates of the stages that were not probes.
func (t *Trace) testedRates(stages []Stage) []float64 {
	var rates []float64
	for i, stage := range stages {
		if rate := t.stages[i].Rate; rate > 0 && !t.stages[i].Probe {
			rates = append(rates, rate)
		} else if stage.Lambda.Value > 0 && !t.stages[i].Probe {
			rates = append(rates, twoDigits(stage.Lambda.Value))
		}
	}
	slices.Sort(rates)
	rates = slices.Compact(rates)
	return rates[max(0, len(rates)-5):]
}

func (t *Trace) tooFew(s *sample, stages []Stage) *Doubt {
	d := &Doubt{Reason: fmt.Sprintf("With %s served, there are too few to test a model: each stage needs %d, and does well with thousands.", human.Plural(s.measuredCount(), "request"), fewestToTest)}
	if d.Rates = t.testedRates(stages); len(d.Rates) > 0 {
		d.Duration = longEnough(d.Rates, percentile(s.sortedLatencies(), 0.5))
	}
	return d
}

func noQueueing(a *account) *Doubt {
	top, q := a.sample.topRate(), a.queue()
	rates := []float64{twoDigits(1.5 * top), twoDigits(2.2 * top), twoDigits(3 * top)}
	atLeast := ""
	if q.MinServers > 1 {
		atLeast = fmt.Sprintf(": it is at least %d", q.MinServers)
	}
	return &Doubt{
		Reason:   fmt.Sprintf("Requests did not queue at up to %s, so the number of workers is unknown%s.", human.Rate(top), atLeast),
		Rates:    rates,
		Duration: longEnough(rates, 1/q.Mu.Value),
	}
}

// longEnough is a stage length that gives the slowest rate enough requests to
// test, the fastest enough to fit, and the queue time to settle.
func longEnough(rates []float64, latency float64) time.Duration {
	need := max(20, 2*fewestToTest/rates[0], 2000/rates[len(rates)-1])
	if latency > 0 {
		need = max(need, 100*latency)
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

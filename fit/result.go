// Package fit finds the queue behind a load test. From nothing but the times
// at which requests were sent and answered, it estimates λ, μ and c, tests each
// stage against M/M/c, names the cause of a departure and forecasts other rates.
//
// Feed a run to a [Trace], then call [Trace.Fit]. Rates are per second, times
// are in seconds, and a number that cannot be known is NaN.
package fit

import (
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Options holds what the user knows of the service. Zero values mean unknown.
type Options struct {
	Servers int // workers in all pods together
	Pods    int
}

// Interval is an estimate with its 95% range. High may be +Inf.
type Interval stat.Interval

// Result is all that a fit found.
type Result struct {
	Queue     Queue
	Stages    []Stage    // by results.Stage.Index
	Departure *Departure // nil if no stage departs, or none could be tested
	Diagnosis Diagnosis
	// Model explains the run. It is nil, and nothing can be forecast, if no
	// model does or if the run cannot tell.
	Model *Model
	// Doubt is set when the run cannot tell whether the service is M/M/c.
	Doubt    *Doubt
	Changes  []Change // in order; if there are any, Queue and Model describe one span alone
	Backends []Backend
	// Completions is the μ_n curve, by rising number in flight.
	Completions []CompletionRate
	// Service is the reconstructed distribution of service times, or nil.
	Service  queue.Distribution
	Warnings []Warning
}

// Queue is the M/M/c fit.
type Queue struct {
	Mu Interval // requests that one worker completes in a second, when alone
	// Servers is c, over all pods, or 0 if the run cannot tell. The run
	// supports MinServers to MaxServers; the latter is 0 if nothing bounds c.
	Servers, MinServers, MaxServers int
	// Capacity is cμ, less what contention, pauses, a quota, a slow pod or
	// other clients take. If nothing places it, Low alone may be known.
	Capacity Interval
	// Measured is set if a saturation stage measured Capacity.
	Measured   bool
	ServiceCV2 Interval // squared coefficient of variation; 1 is exponential
	Delay      Interval // mean time that occupies no worker, such as the network's or other services'
}

// Stage compares one stage with the models. Like reported latency, the
// predictions include the fitted delay.
type Stage struct {
	Lambda Interval // rate of sending
	GapCV2 float64  // of the gaps between sends; 1 for Poisson arrivals
	// Tested is false where the stage was too short, or the fit too weak,
	// for Poisson and Departs to mean anything.
	Tested  bool
	Poisson bool
	Rho     float64 // λ over capacity
	// P95 is the observed p95 that was tested: from the time of sending, and
	// without fast errors.
	P95 float64
	// MMC has the steady-state p95 of M/M/c, NaN in overload, and the range
	// that M/M/c allows for a stage of this length with these arrivals.
	MMC     Interval
	Departs bool
	// Explained has the p95 that Result.Model expects of these arrivals, and
	// the range that it allows.
	Explained Interval
}

// Departure is the lowest rate at which p95 leaves the range of M/M/c.
type Departure struct {
	Stage int
	Rate  float64
	Above bool
}

// Cause is why a service departs from M/M/c. It is empty if the run cannot tell.
type Cause string

// The causes.
const (
	None            Cause = "none"
	ServiceVariable Cause = "service-variable"
	ServiceRegular  Cause = "service-regular"
	SeparateQueues  Cause = "separate-queues"
	LoadShedding    Cause = "load-shedding"
	Contention      Cause = "contention"
	Pauses          Cause = "pauses"
	Overload        Cause = "overload"
	Generator       Cause = "generator"
	InnerBottleneck Cause = "inner-bottleneck"
	Throttling      Cause = "throttling"
	OtherTraffic    Cause = "other-traffic"
	Unexplained     Cause = "unexplained"
)

// Diagnosis names a cause, in plain sentences.
type Diagnosis struct {
	Cause            Cause
	Evidence, Advice string
	// Possible lists every cause that the run cannot rule out, likeliest first.
	// Advice holds under all of them.
	Possible []Cause
	// Alternatives describes other explanations that fit as well.
	Alternatives []string
}

// Doubt says why a run cannot tell, and what to run instead.
type Doubt struct {
	Reason string // a sentence
	// Rates, each held for Duration, should settle it. Rates is empty where
	// the remedy is not more load; Reason then gives it.
	Rates    []float64
	Duration time.Duration
}

// Change is a moment at which the service became a different queue.
type Change struct {
	At            time.Duration // from the start of the run
	Before, After Queue
	Description   string
}

// Backend is the fit of one pod's own requests.
type Backend struct {
	Name  string
	Queue Queue
}

// CompletionRate is μ_n: how fast requests complete while n are in flight.
// M/M/c says min(n, c)·μ.
type CompletionRate struct {
	InFlight float64 // n, or the mean of neighbouring values that were pooled
	Rate     Interval
}

// Warning is a limit on what the fit can be trusted for.
type Warning text.Warning

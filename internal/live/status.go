// Package live shows a run while it goes on: in the terminal, as a web page and
// as Prometheus metrics. Nothing here can hold up the sending of requests.
package live

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
)

// Plan is what is known beforehand of a run's length.
type Plan struct {
	Stages []time.Duration // the length of each; empty if unknown
	Length time.Duration   // of the whole run; 0 if unknown
	AtMost bool            // Length is a budget, and the run may end sooner
}

// status puts the state of a run into words.
type status struct {
	analysis.Live
	plan    Plan
	elapsed time.Duration
}

func newStatus(live analysis.Live, plan Plan) status {
	s := status{Live: live, plan: plan, elapsed: live.Latest}
	// The clock goes on while a stalled service answers nothing.
	if !live.Header.Start.IsZero() && live.Ending == nil {
		s.elapsed = max(s.elapsed, time.Since(live.Header.Start))
	}
	return s
}

// left is the time that remains, or is negative if that is unknown. Where the
// stages are known it counts from the present one, since drains are not planned.
func (s status) left() time.Duration {
	switch {
	case s.Ending != nil:
		return 0
	case s.plan.Length <= 0:
		return -1
	case s.plan.AtMost || len(s.plan.Stages) == 0 || s.Stages == 0:
		return max(s.plan.Length-s.elapsed, 0)
	}
	left := max(s.Stage.End()-s.elapsed, 0)
	for _, later := range s.plan.Stages[min(s.Stages, len(s.plan.Stages)):] {
		left += later
	}
	return left
}

// done is the share of the run that is over, or NaN.
func (s status) done() float64 {
	if s.left() < 0 {
		return math.NaN()
	}
	return s.elapsed.Seconds() / (s.elapsed + s.left()).Seconds()
}

// timing is such as "0:12, 0:48 left".
func (s status) timing() string {
	words := text.Clock(s.elapsed)
	switch {
	case s.left() < 0 || s.Ending != nil:
		return words
	case s.plan.AtMost || s.Stage.InFlight > 0:
		return words + ", at most " + text.Clock(s.left()) + " left"
	}
	return words + ", " + text.Clock(s.left()) + " left"
}

// stage is such as "stage 2/4 at 100 req/s".
func (s status) stage() string {
	if s.Stages == 0 {
		return "starting"
	}
	if s.Stage.InFlight > 0 {
		return "measuring capacity, " + text.Count(s.Stage.InFlight) + " in flight"
	}
	words := fmt.Sprint("stage ", s.Stages)
	if len(s.plan.Stages) > 0 {
		words += fmt.Sprint("/", len(s.plan.Stages))
	}
	if s.Header.RequestsPerFlow > 0 {
		words += " at " + text.Number(s.rate()) + " flows/s"
	} else {
		words += " at " + text.Rate(s.rate())
	}
	if s.Stage.Pods > 0 {
		words += " on " + text.Plural(s.Stage.Pods, "pod")
	}
	switch {
	case s.Stage.Probe:
		words += ", searching"
	case s.elapsed < s.Stage.Start+s.Stage.Warmup:
		words += ", warming up"
	case s.elapsed > s.Stage.End() && !s.Stage.NoDrain:
		words += ", draining"
	case s.Stage.Rise != 0:
		words += ", ramping"
	}
	return words
}

// rate is the offered one, at this moment of a ramp.
func (s status) rate() float64 {
	first, _ := s.Stage.Rates()
	left := min(max(s.Stage.End()-s.elapsed, 0), s.Stage.Duration)
	return first + s.Stage.Rise*(1-float64(left)/float64(max(s.Stage.Duration, 1)))
}

// queue is such as "λ 101/s  μ 47.3/s  c 4  load 53%".
func (s status) queue() string {
	q := s.Estimate.Queue
	servers := text.Unknown
	if q.Servers > 0 {
		servers = text.Count(q.Servers)
	} else if q.MinServers > 0 {
		servers = "≥" + text.Count(q.MinServers)
	}
	return fmt.Sprintf("λ %s  μ %s  c %s  load %s", perSecond(s.Estimate.Lambda), perSecond(q.Mu.Value), servers,
		text.Percent(s.Estimate.Rho))
}

func perSecond(rate float64) string {
	if math.IsNaN(rate) {
		return text.Unknown
	}
	return text.Number(rate) + "/s"
}

// latency is such as "p95 74 ms, model 70 ms".
func (s status) latency() string {
	model := text.Millis(1000 * s.Estimate.MMCP95)
	if s.Estimate.Rho >= 1 {
		model = "overloaded"
	}
	return "p95 " + text.Millis(1000*s.P95) + ", model " + model
}

// trouble counts the requests that failed or were dropped, or is empty.
func (s status) trouble() string {
	var parts []string
	if s.Run.Failed > 0 {
		parts = append(parts, text.Count(s.Run.Failed)+" failed")
	}
	if dropped := s.Run.Scheduled - s.Run.Sent; dropped > 0 {
		parts = append(parts, text.Count(dropped)+" dropped")
	}
	return strings.Join(parts, ", ")
}

func joined(parts ...string) string {
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "  ")
}

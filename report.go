package loadfit

import (
	"errors"
	"math"
	"strings"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/verdict"
)

// Verdict is the answer of a [Report] or a [Comparison].
type Verdict string

// The verdicts, which the loadfit command gives as exit codes 0, 1 and 3.
const (
	Pass Verdict = "pass"
	Fail Verdict = "fail"
	// Inconclusive means that the data supports neither of the others: the run
	// is too short, incomplete, or never reached the service. The text says why.
	Inconclusive Verdict = "inconclusive"
)

// Report is what one run showed. It never changes. A nil Report is
// inconclusive, and has no figures.
type Report struct {
	name     string // of its file, if it has one
	analysis *analysis.Report
}

func (r *Report) empty() bool { return r == nil || r.analysis == nil }

// Verdict is Pass if every SLO is met beyond noise, and Fail if one is missed
// beyond noise. A run does not pass if it is incomplete, if the generator fell
// short, or if no request succeeded. Without SLOs, any other run passes.
func (r *Report) Verdict() Verdict {
	if !r.empty() {
		switch r.analysis.ExitStatus() {
		case verdict.Pass.ExitStatus():
			return Pass
		case verdict.Fail.ExitStatus():
			return Fail
		}
	}
	return Inconclusive
}

// Passed reports whether the verdict is Pass. A run that did not pass has not
// always failed: see [Inconclusive].
func (r *Report) Passed() bool { return r.Verdict() == Pass }

// Stage is what was measured at one rate, without its warm-up.
type Stage struct {
	Rate         float64 // requests a second, even where Test.Rates counts flows
	Sent, Failed int64
	// Latency runs from the moment a request was due, and covers failed requests
	// too. It is 0 if none was sent. These are bare observations: an SLO also
	// allows for noise and for fast errors, and so is the better way to set a limit.
	P50, P95, P99 time.Duration
}

// Stages lists the stages in the order that they ran. It leaves out the brief
// ones with which an adaptive sweep searches, unless the run has no others.
func (r *Report) Stages() []Stage {
	if r.empty() {
		return nil
	}
	duration := func(millis float64) time.Duration {
		return time.Duration(math.Round(stat.Number(millis).Or(0) * float64(time.Millisecond)))
	}
	var stages []Stage
	for _, s := range r.analysis.Held() {
		stages = append(stages, Stage{
			Rate: stat.Number(s.Rate).Or(0), Sent: s.Sent, Failed: s.Failed,
			P50: duration(float64(s.Latency.P50)), P95: duration(float64(s.Latency.P95)), P99: duration(float64(s.Latency.P99)),
		})
	}
	return stages
}

// Capacity is the most requests a second that the service can take, with its
// 95% range. Only requests that queue can show it: if the run cannot tell, rate
// is 0, high is +Inf, and low is what the run does prove, which may be 0. To
// require a capacity, test low.
func (r *Report) Capacity() (rate, low, high float64) {
	if r.empty() {
		return 0, 0, math.Inf(1)
	}
	c := r.analysis.Result.Queue.Capacity
	// Callers get no NaN, since a test such as "if x < limit, fail" would pass on it.
	return stat.Number(c.Value).Or(0), stat.Number(c.Low).Or(0), stat.Number(c.High).Or(math.Inf(1))
}

// Cause is why the service's p95 departs from that of an M/M/c queue. It is
// [fit.None] if it does not depart, and empty if the run cannot tell.
func (r *Report) Cause() fit.Cause {
	if r.empty() {
		return ""
	}
	return r.analysis.Result.Diagnosis.Cause
}

// String returns the report as the loadfit command prints it.
func (r *Report) String() string {
	if r.empty() {
		return "no report"
	}
	return asText(report.Run(r.analysis))
}

// MarshalJSON returns every figure, as docs/report.schema.json describes them.
func (r *Report) MarshalJSON() ([]byte, error) {
	if r.empty() {
		return nil, errors.New("loadfit: the Report is empty: get one from Run or Analyze")
	}
	return asJSON(report.Run(r.analysis))
}

func asText(d report.Document) string {
	var text strings.Builder
	_ = report.Write(&text, d, report.Text) // only a writer can make it fail
	return text.String()
}

func asJSON(d report.Document) ([]byte, error) {
	var text strings.Builder
	err := report.Write(&text, d, report.JSON)
	return []byte(text.String()), err
}

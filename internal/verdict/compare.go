package verdict

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Run is one side of a comparison. Fit may be nil.
type Run struct {
	Name    string
	Summary *measure.Summary
	Fit     *fit.Result
}

// Comparison says whether any candidate is worse than the base.
type Comparison struct {
	Schema     int         `json:"schema"`
	Verdict    Outcome     `json:"verdict"` // Fail is a regression
	Message    string      `json:"message"`
	Tolerance  stat.Number `json:"tolerance"` // a share of 1
	Base       RunInfo     `json:"base"`
	Candidates []Candidate `json:"candidates"`
}

// RunInfo identifies a run.
type RunInfo struct {
	Name     string            `json:"name"`
	Target   string            `json:"target"`
	Labels   map[string]string `json:"labels"`
	Requests int64             `json:"requests"`
}

// Candidate is one run against the base.
type Candidate struct {
	RunInfo
	Verdict Outcome `json:"verdict"`
	Message string  `json:"message"`
	// Changes says in sentences what changed, in the terms of the queue and
	// of the Kubernetes workload.
	Changes     []string      `json:"changes"`
	Differences []Difference  `json:"differences"`
	Warnings    text.Warnings `json:"warnings"`

	// Reason is Message without the verdict that leads it.
	Reason string `json:"-"`
	// RunWarnings is how many of the first Warnings are about one run, and name it.
	RunWarnings int `json:"-"`
}

// The chance that two runs of one system are called a regression is split
// among the kinds of evidence, and then among candidates and rows (a weighted
// Bonferroni correction). The fitted figures pool every stage, and so are by
// far the most sensitive: they get the largest shares.
const (
	capacityRisk = 0.012
	unloadedRisk = 0.012
	latencyRisk  = 0.012
	errorsRisk   = 0.004
)

const (
	// A comparison passes only if it rules out a slowdown this far past the tolerance.
	blindSpot = 0.25
	// A change this large is not waved through, however noisy it is.
	alarming = 2.0
)

// ParseTolerance reads a percentage, such as "5%", as a share of 1.
func ParseTolerance(text string) (float64, error) {
	digits, isPercent := strings.CutSuffix(strings.TrimSpace(text), "%")
	percent, ok := number(strings.TrimSpace(digits))
	if !ok || !isPercent && percent != 0 {
		return 0, errors.New("write a percentage with its sign, such as 5%")
	}
	return tidy(percent / 100), nil
}

// Compare tests each candidate against the base. A regression is a change for
// the worse that is beyond noise and larger than the tolerance, a share of 1.
func Compare(base Run, candidates []Run, tolerance float64) *Comparison {
	c := &Comparison{Schema: 1, Verdict: Pass, Tolerance: stat.Number(tolerance), Base: base.info()}
	base.Fit = cmp.Or(base.Fit, new(fit.Result))
	for _, run := range candidates {
		run.Fit = cmp.Or(run.Fit, new(fit.Result))
		candidate := pair{base, run, tolerance, 1 / float64(len(candidates))}.compare()
		c.Candidates = append(c.Candidates, candidate)
		c.Verdict = c.Verdict.and(candidate.Verdict)
	}
	deciding := slices.DeleteFunc(slices.Clone(c.Candidates), func(k Candidate) bool { return k.Verdict != c.Verdict })
	switch {
	case len(deciding) == 1:
		c.Message = deciding[0].Message
	case c.Verdict == Pass:
		c.Message = fmt.Sprintf("No regression: none of the %d candidates is worse than %s beyond noise and tolerance.", len(deciding), base.Name)
	default:
		c.Message = fmt.Sprintf("%s The verdict is the same for %d of the %d candidates.", deciding[0].Message, len(deciding), len(candidates))
	}
	return c
}

func (r Run) info() RunInfo {
	labels := r.Summary.Header.Labels
	if labels == nil {
		labels = map[string]string{}
	}
	return RunInfo{r.Name, r.Summary.Header.Target, labels, r.Summary.Total.Sent}
}

type pair struct {
	base, candidate Run
	tolerance       float64
	share           float64 // of each risk
}

func (p pair) compare() Candidate {
	c := Candidate{RunInfo: p.candidate.info(), Warnings: p.runWarnings()}
	c.RunWarnings = len(c.Warnings)
	queueRows := p.queueDifferences()
	stageRows, stageWarnings := p.stageDifferences()
	c.Differences = append(append([]Difference{}, stageRows...), queueRows...)
	c.Warnings = slices.Concat(c.Warnings, p.setupWarnings(), p.mismatches(), stageWarnings)
	if !slices.ContainsFunc(queueRows, func(d Difference) bool { return d.Metric == "capacity" }) {
		c.Warnings.Add("capacity-unknown", "Capacity was not compared, since the runs do not both show it. That takes precise timestamps, and a rate at which requests queue.")
	}
	c.Changes = p.changes(queueRows)
	c.Verdict, c.Reason = p.decide(c)
	c.Message = map[Outcome]string{Pass: "No regression: ", Fail: "Regression: "}[c.Verdict] + c.Reason
	return c
}

func (p pair) decide(c Candidate) (Outcome, string) {
	cannotTell := func(format string, args ...any) (Outcome, string) {
		return Inconclusive, fmt.Sprintf("Cannot tell whether %s is worse than %s. ", p.candidate.Name, p.base.Name) + fmt.Sprintf(format, args...)
	}
	regressions := slices.DeleteFunc(slices.Clone(c.Differences), func(d Difference) bool { return !d.Regression })
	// A candidate that broke down under the load is incomplete through its own fault.
	ending := p.candidate.Summary.Ending
	brokeDown := ending != nil && ending.Reason == results.Collapsed && len(p.base.Summary.Invalid) == 0 && len(regressions) > 0
	if obstacle := p.obstacle(); obstacle != "" && !brokeDown {
		return cannotTell("%s", obstacle)
	}
	if len(regressions) > 0 {
		return Fail, fmt.Sprintf("%s is worse than %s. %s", p.candidate.Name, p.base.Name, describeRegressions(regressions))
	}

	bound, underLoad := math.Inf(1), false
	for _, d := range c.Differences {
		switch {
		case d.doubt != "":
			return cannotTell("%s, but %s", capitalise(d.sentence()), d.doubt)
		case !d.gates:
			continue
		case d.Source == Measured && d.Unit == Millis && float64(d.Change) > alarming+p.tolerance:
			return cannotTell("%s, which may be noise but is too large to ignore. Run both for longer.", capitalise(d.sentence()))
		case d.Unit == Millis && d.Interval[1].Known():
			bound = min(bound, float64(d.Interval[1]))
		}
		underLoad = underLoad || d.Unit == Millis && d.Source != Fitted || d.Metric == "capacity"
	}
	switch {
	case !underLoad:
		return cannotTell("They share no rate, and there is no model of each to compare them through. Run both at the same rates.")
	case bound > p.tolerance+blindSpot:
		return cannotTell("There are too few requests to rule out %s more latency. Run both for at least four times as long.", Share.Format(stat.Number(p.tolerance+blindSpot)))
	}
	return Pass, fmt.Sprintf("%s is not worse than %s beyond noise and the %s tolerance.%s",
		p.candidate.Name, p.base.Name, Share.Format(stat.Number(p.tolerance)), describeSensitivity(bound, p.tolerance))
}

func describeSensitivity(bound, tolerance float64) string {
	if bound <= tolerance {
		return ""
	}
	return fmt.Sprintf(" Runs of this length could hide a general slowdown of up to %s.", Share.Format(stat.Number(bound)))
}

// describeRegressions names one row of each kind: errors, capacity and latency.
func describeRegressions(regressions []Difference) string {
	var sentences []string
	for _, unit := range []Unit{Share, PerSecond, Millis} {
		rows := slices.DeleteFunc(slices.Clone(regressions), func(d Difference) bool { return d.Unit != unit })
		if p95 := slices.DeleteFunc(slices.Clone(rows), func(d Difference) bool { return d.Metric != "p95" }); len(p95) > 0 {
			rows = p95
		}
		if len(rows) > 0 {
			worst := slices.MaxFunc(rows, func(a, b Difference) int {
				return cmp.Compare(math.Abs(float64(a.Change)), math.Abs(float64(b.Change)))
			})
			sentences = append(sentences, capitalise(worst.sentence())+".")
		}
	}
	return strings.Join(sentences, " ")
}

// capitalise leaves names such as p95 as they are.
func capitalise(sentence string) string {
	if sentence[1] >= '0' && sentence[1] <= '9' {
		return sentence
	}
	return strings.ToUpper(sentence[:1]) + sentence[1:]
}

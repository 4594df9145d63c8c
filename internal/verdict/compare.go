package verdict

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/incident"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Run is one side of a comparison. Fit and CPU may be nil.
type Run struct {
	Name    string
	Summary *measure.Summary
	Fit     *fit.Result
	CPU     *resources.CPU

	incidents []incident.Incident
}

// Comparison says whether any candidate is worse than the base.
type Comparison struct {
	Schema     int         `json:"schema"`
	Verdict    Outcome     `json:"verdict"` // Fail is a regression
	Message    string      `json:"message"`
	Tolerance  stat.Number `json:"tolerance"` // a share of 1
	Base       RunInfo     `json:"base"`      // the last of Bases
	Bases      []RunInfo   `json:"bases"`
	Candidates []Candidate `json:"candidates"`
}

// RunInfo identifies a run.
type RunInfo struct {
	Name     string            `json:"name"`
	Target   string            `json:"target"`
	Labels   map[string]string `json:"labels"`
	Requests int64             `json:"requests"`
	// ResponseBytes is the mean size of a success.
	ResponseBytes stat.Number `json:"response_bytes"`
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

	endpointLatencyRisk = 0.008
	endpointErrorsRisk  = 0.002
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

// Compare tests each candidate against the runs of the base release, of which there is at least one, the latest last.
// A regression is a change for the worse that is beyond noise and larger than the tolerance, a share of 1.
func Compare(bases, candidates []Run, tolerance float64) *Comparison {
	c := &Comparison{Schema: 1, Verdict: Pass, Tolerance: stat.Number(tolerance)}
	bases = slices.Clone(bases)
	for i := range bases {
		bases[i], c.Base = bases[i].prepared(), bases[i].info()
		c.Bases = append(c.Bases, c.Base)
	}
	for _, run := range candidates {
		candidate := compare(bases, run.prepared(), c.BaseName(), tolerance, 1/float64(len(candidates)))
		c.Candidates = append(c.Candidates, candidate)
		c.Verdict = c.Verdict.and(candidate.Verdict)
	}
	deciding := slices.DeleteFunc(slices.Clone(c.Candidates), func(k Candidate) bool { return k.Verdict != c.Verdict })
	switch {
	case len(deciding) == 1:
		c.Message = deciding[0].Message
	case c.Verdict == Pass:
		c.Message = fmt.Sprintf("No regression: none of the %d candidates is worse than %s beyond noise and tolerance.",
			len(deciding), c.BaseName())
	default:
		c.Message = fmt.Sprintf("%s The verdict is the same for %d of the %d candidates.", deciding[0].Message,
			len(deciding), len(candidates))
	}
	return c
}

// BaseName is the name of the base run, or says how many there are.
func (c *Comparison) BaseName() string {
	if len(c.Bases) > 1 {
		return "the " + text.Plural(len(c.Bases), "base run")
	}
	return c.Base.Name
}

func (r Run) prepared() Run {
	r.Fit, r.incidents = cmp.Or(r.Fit, new(fit.Result)), incident.Merged(incident.Find(r.Summary))
	return r
}

func (r Run) setsStandard() bool { return len(r.Summary.Invalid) == 0 && r.Summary.Total.OK > 0 }

func (r Run) info() RunInfo {
	labels := r.Summary.Header.Labels
	if labels == nil {
		labels = map[string]string{}
	}
	return RunInfo{r.Name, r.Summary.Header.Target, labels, r.Summary.Total.Sent, r.Summary.ResponseBytes(r.Summary.Total)}
}

type pair struct {
	base, candidate Run
	tolerance       float64
	share           float64 // of each risk
}

// compare sets the candidate against each base run, and pools the rows. Sentences speak of the latest base.
func compare(bases []Run, candidate Run, name string, tolerance, share float64) Candidate {
	c := Candidate{RunInfo: candidate.info()}
	usable := slices.ContainsFunc(bases, Run.setsStandard)
	var p pair
	counted := 0
	var differing text.Warnings
	byBase := make([][]Difference, len(bases))
	for i, base := range bases {
		if usable && !base.setsStandard() {
			c.Warnings.Add("base-left-out", "%s: This base run is invalid or served nothing, so it was left out.", base.Name)
			continue
		}
		p, counted = pair{base, candidate, tolerance, share}, counted+1
		stageRows, stageWarnings := p.stageDifferences()
		matches, _, _ := p.matchStages()
		byBase[i] = slices.Concat(stageRows, p.queueDifferences(), p.cpuDifferences(), p.endpointDifferences(matches))
		c.Warnings = append(c.Warnings, base.warnings()...)
		// Of the warnings with one code, those of the latest base to have any are enough.
		latest := slices.Concat(p.sizeWarnings(), p.setupWarnings(), p.mismatches(), stageWarnings)
		differing = slices.Concat(latest, slices.DeleteFunc(differing, func(w text.Warning) bool { return latest.Has(w.Code) }))
	}
	c.Warnings = append(c.Warnings, candidate.warnings()...)
	c.RunWarnings = len(c.Warnings)
	c.Warnings = append(c.Warnings, differing...)
	c.Differences = p.pool(byBase, counted > 1)
	if !slices.ContainsFunc(c.Differences, func(d Difference) bool { return d.Metric == "capacity" }) {
		c.Warnings.Add("capacity-unknown", "Capacity was not compared, since the runs do not both show it. That takes "+
			"precise timestamps, and a rate at which requests queue.")
	}
	if counted == 1 {
		name = p.base.Name
		c.Warnings.Add("one-base", "With one base run, the noise between runs is unknown, and a slow day can look like "+
			"a regression. Give several with --base.")
	}
	c.Changes = p.changes(slices.DeleteFunc(slices.Clone(c.Differences), func(d Difference) bool { return d.Source != Fitted }))
	c.Verdict, c.Reason = p.decide(c.Differences, name)
	// A pass must not hide that the responses are not what they were.
	if sizes := p.sizeWarnings(); len(sizes) > 0 && c.Verdict == Pass {
		resize, _ := text.FirstSentence(sizes[0].Message)
		c.Reason += " " + resize
	}
	c.Message = map[Outcome]string{Pass: "No regression: ", Fail: "Regression: "}[c.Verdict] + c.Reason
	return c
}

package loadfit

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/verdict"
)

// Releases holds the runs that [Compare] sets side by side.
type Releases struct {
	// Base holds the runs of the release that sets the standard. With several, oldest first, the candidate
	// is judged against their spread, which allows for the noise between runs.
	Base []*Report
	// Candidate is the run of the release that is on trial.
	Candidate *Report
	// Tolerance is the largest change for the worse that is not a regression, as
	// a percentage such as "10%". It is "5%" if empty.
	Tolerance string
}

// Compare says whether the candidate's latency, errors or capacity is worse than
// the base's, beyond both noise and the tolerance. The runs' SLOs play no part.
func Compare(r Releases) (*Comparison, error) {
	switch {
	case len(r.Base) == 0:
		return nil, errors.New("loadfit: Releases.Base holds 0 reports: want one or more")
	case r.Candidate.empty():
		return nil, errors.New("loadfit: Releases.Candidate is empty: want a report from Run or Analyze")
	}
	tolerance, err := verdict.ParseTolerance(cmp.Or(r.Tolerance, "5%"))
	if err != nil {
		return nil, fmt.Errorf("loadfit: Releases.Tolerance %q: %w", r.Tolerance, err)
	}
	var bases []verdict.Run
	var runs []*analysis.Report
	for i, base := range r.Base {
		role := "base"
		if base.empty() {
			return nil, fmt.Errorf("loadfit: Releases.Base[%d] is empty: want a report from Run or Analyze", i)
		} else if len(r.Base) > 1 {
			role = fmt.Sprint("base ", i+1)
		}
		bases, runs = append(bases, base.side(role)), append(runs, base.analysis)
	}
	if err := verdict.CheckBases(bases); err != nil {
		return nil, fmt.Errorf("loadfit: Releases.Base: %w", err)
	}
	return &Comparison{
		result: verdict.Compare(bases, []verdict.Run{r.Candidate.side("candidate")}, tolerance),
		runs:   append(runs, r.Candidate.analysis),
	}, nil
}

// side names a run by its file, or else by its role.
func (r *Report) side(role string) verdict.Run {
	return verdict.Run{Name: cmp.Or(r.name, role), Summary: r.analysis.Summary, Fit: r.analysis.Result, CPU: r.analysis.CPU()}
}

// Comparison is the answer of [Compare]. It never changes. A nil Comparison is inconclusive.
type Comparison struct {
	result *verdict.Comparison
	runs   []*analysis.Report
}

func (c *Comparison) empty() bool { return c == nil || c.result == nil }

// Verdict is Fail for a regression. It is Pass if there is none, and the runs
// were sound and long enough to have shown a large one.
func (c *Comparison) Verdict() Verdict {
	if c.empty() {
		return Inconclusive
	}
	return Verdict(c.result.Verdict)
}

// Passed reports whether the verdict is Pass.
func (c *Comparison) Passed() bool { return c.Verdict() == Pass }

// String returns the comparison as the loadfit command prints it.
func (c *Comparison) String() string {
	if c.empty() {
		return "no comparison"
	}
	return asText(report.Compare(c.result, c.runs))
}

// MarshalJSON returns every figure, as docs/compare.schema.json describes them.
func (c *Comparison) MarshalJSON() ([]byte, error) {
	if c.empty() {
		return nil, errors.New("loadfit: the Comparison is empty: get one from Compare")
	}
	return asJSON(report.Compare(c.result, c.runs))
}

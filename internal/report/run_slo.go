package report

import (
	"cmp"
	"slices"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/verdict"
)

var verdictTones = map[verdict.Outcome]tone{verdict.Pass: good, verdict.Fail: bad, verdict.Inconclusive: unsure}

func verdictCell(outcome verdict.Outcome) cell {
	return cell{Text: string(outcome), Tone: verdictTones[outcome]}
}

func sloTiles(r *analysis.Report) []fact {
	if r.SLO == nil {
		return nil
	}
	h := r.SLO.Highest
	return facts(fact{"SLOs met up to", when(h.Measured.Known(), verdict.PerSecond.Format(h.Measured)),
		when(h.Forecast.Known(), "forecast "+verdict.PerSecond.Format(h.Forecast))})
}

func sloSection(r *analysis.Report) section {
	if r.SLO == nil {
		return section{}
	}
	s := section{Title: "SLOs", Rank: secondary, Table: table{Columns: []column{
		{Title: "SLO", Words: true}, {Title: "req/s"}, {Title: "observed (95% interval)"}, {Title: "at this rate", Words: true},
	}}}
	for _, c := range r.SLO.Checks {
		// The headline has given one message, and a broken run has no more to say.
		if c.Verdict != verdict.Pass && c.SLO != r.SLO.Chief && !r.Running && r.Outcome != analysis.Broken {
			s.Facts = append(s.Facts, fact{Label: "Also", Text: c.Message})
		}
		for i, stage := range stagesToShow(c, r) {
			outcome := verdictCell(stage.Verdict)
			switch {
			case stage.StandsIn:
				outcome.Text += ", standing in for " + verdict.Plain.Format(c.UpTo)
				if stage.Verdict == verdict.Fail {
					outcome.Tone = unsure // the stated rate is lower, and may yet pass
				}
			case !stage.Applies:
				outcome = cell{Text: "not required (" + string(stage.Verdict) + ")"}
			}
			s.Table.Rows = append(s.Table.Rows, []cell{
				{Text: when(i == 0, c.SLO)}, {Text: r.Stages[stage.Stage].Label()},
				{Text: c.Unit.Format(stage.Observed), Note: when(stage.Interval[0] != stage.Interval[1],
					c.Unit.FormatRange(stage.Interval))}, outcome,
			})
		}
	}
	s.Facts = append(s.Facts, facts(fact{Label: "Highest rate", Text: r.SLO.Highest.Message})...)
	return s
}

// stagesToShow keeps, of a long sweep, the stages at which the verdict changes.
func stagesToShow(c verdict.Check, r *analysis.Report) []verdict.StageCheck {
	stages := slices.DeleteFunc(slices.Clone(c.Stages), func(s verdict.StageCheck) bool { return r.Stages[s.Stage].Probe })
	slices.SortStableFunc(stages, func(a, b verdict.StageCheck) int { return cmp.Compare(a.Rate, b.Rate) })
	if len(stages)*len(r.SLO.Checks) <= mostRows {
		return stages
	}
	var edges []verdict.StageCheck
	for i, s := range stages {
		if s.StandsIn || i == 0 || i == len(stages)-1 || s.Verdict != stages[i-1].Verdict || s.Verdict != stages[i+1].Verdict {
			edges = append(edges, s)
		}
	}
	return edges
}

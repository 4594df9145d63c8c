package report

import (
	"slices"

	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

// historyRows picks the figures to follow from run to run: p95 at the top rate, unloaded latency and capacity.
func historyRows(k verdict.Candidate) []verdict.Difference {
	var rows []verdict.Difference
	for _, metric := range []string{"p95", "unloaded_latency", "capacity"} {
		for _, d := range slices.Backward(k.Differences) {
			if d.Metric == metric && d.Source != verdict.Modelled && len(d.BaseRuns) > 1 {
				if d.Source == verdict.Measured {
					d.Label += " at " + verdict.PerSecond.Format(d.CandidateRate)
				}
				rows = append(rows, d)
				break
			}
		}
	}
	return rows
}

// historySection sets a candidate beside each of several base runs.
func (c comparison) historySection(k verdict.Candidate) section {
	rows := historyRows(k)
	if len(rows) == 0 {
		return section{}
	}
	t := table{Columns: []column{{Title: "#"}, {Title: "run", Words: true}}}
	for i, base := range c.Bases {
		t.Rows = append(t.Rows, cells(text.Count(i+1), base.Name))
	}
	t.Rows = append(t.Rows, cells(text.Count(len(c.Bases)+1), k.Name+" (candidate)"))
	var figures []figure
	for _, d := range rows {
		t.Columns = append(t.Columns, column{Title: d.Label})
		for i, value := range append(slices.Clone(d.BaseRuns), d.Candidate) {
			t.Rows[i] = append(t.Rows[i], cell{Text: d.Unit.Format(value)})
		}
		figures = append(figures, figure{
			Title: "History of " + d.Label, Size: sizeFor(len(rows)), Chart: historyChart(d, k.Name),
			Reading: "The base runs, oldest first, show how much the figure moves without a new release.",
		})
	}
	return section{
		Title: "History" + when(len(c.Candidates) > 1, " and "+k.Name), Rank: secondary, Table: t,
		Plot: &figures[0].Chart, Figures: func() []figure { return figures },
	}
}

func historyChart(d verdict.Difference, candidate string) chart.Chart {
	var points []chart.Point
	top := d.Candidate.Or(0)
	for i, value := range d.BaseRuns {
		if value.Known() {
			points, top = append(points, chart.At(float64(i+1), float64(value))), max(top, float64(value))
		}
	}
	last := float64(len(d.BaseRuns) + 1)
	return chart.Chart{
		X:     chart.Axis{Label: "run", Whole: true, Min: 0.5, Max: last + 0.5},
		Y:     chart.Axis{Label: d.Label + " (" + string(d.Unit) + ")", Max: 1.15 * top},
		Rules: []chart.Rule{{Label: "mean of the base", At: float64(d.Base), Color: chart.Blue}},
		Series: []chart.Series{
			{Name: "base runs", Style: chart.Dots, Color: chart.Blue, Points: points},
			{Name: candidate, Style: chart.Squares, Color: chart.Red, Points: []chart.Point{chart.At(last, float64(d.Candidate))}},
		},
	}
}

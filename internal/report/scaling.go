package report

import (
	"cmp"
	"slices"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

const scalingTitle = "Capacity against pods"

// withCounts puts each of several pod counts before the sections of a report, which are about the last.
func withCounts(r *analysis.Report, sections []section) []section {
	if r.Scaling == nil {
		return sections
	}
	t := table{Columns: []column{
		{Title: "pods"}, {Title: "capacity"}, {Title: "each", Spare: 1}, {Title: "sent", Spare: 2}, {Title: "failed"},
		{Title: "SLO", Words: true}, {Title: "cause", Words: true, Spare: 3},
	}}
	var details []section
	for i, c := range r.PodCounts {
		found := analysis.Fit{}
		if j := slices.IndexFunc(r.Scaling.Points, func(p scaling.Point) bool { return p.Pods == c.Pods }); j >= 0 {
			found.Capacity, found.CapacityCI = r.Scaling.Points[j].Capacity, r.Scaling.Points[j].Range
		}
		capacity := cell{Text: cmp.Or(capacityOf(found), unknown),
			Note: when(found.Capacity.Known(), numberRange(found.CapacityCI))}
		var outcome string
		if c.Verdict != nil {
			outcome = string(*c.Verdict)
		}
		t.Rows = append(t.Rows, []cell{
			{Text: text.Count(c.Pods)}, capacity, {Text: number(found.Capacity / stat.Number(c.Pods))},
			{Text: text.Count(c.Total.Sent)},
			failures(c.Total, c.Total.Failed > 0), {Text: outcome}, {Text: string(c.Cause)},
		})
		if i < len(r.PodCounts)-1 {
			stages := modelSection(c.Report)
			details = append(details, section{Title: "With " + text.Plural(c.Pods, "pod"), Rank: supporting, Table: stages.Table})
		}
	}
	last := text.Plural(r.PodCounts[len(r.PodCounts)-1].Pods, "pod")
	for i, s := range sections {
		if s.Rank == primary && s.hasText() { // the terminal would show it with no heading, as if of the count above
			sections[i].Title, sections[i].Rank = "With "+last+": "+s.Title, secondary
		}
	}
	return slices.Concat([]section{{
		Title: scalingTitle, Table: t.withoutBlanks(), Figures: scalingFigures(r.Scaling, 0),
		Note: "Each count is fitted by itself. The SLO verdict, and the sections that name no count, are for " + last + ".",
	}}, details, sections)
}

var lawNames = map[scaling.Law]string{
	scaling.Linear: "linear", scaling.Ceiling: "a ceiling", scaling.Amdahl: "Amdahl's law",
	scaling.USL: "Universal Scalability Law",
}

// scalingFigures charts the growth to twice the largest count, with the rate to plan for unless that is 0.
func scalingFigures(g *scaling.Growth, goal float64) func() []figure {
	if g.Law == scaling.Unknown {
		return nil
	}
	return func() []figure {
		const steps = 80
		most := 2 * float64(g.Largest().Pods)
		var fitted, proportional, measured []chart.Point
		for step := 0.0; step <= steps; step++ {
			pods := 1 + (most-1)*step/steps
			at := g.At(pods)
			fitted = append(fitted, chart.Point{X: pods, Y: at.Value, Low: at.Low, High: at.High})
			proportional = append(proportional, chart.At(pods, g.Proportional(pods)))
		}
		for _, p := range g.Points {
			measured = append(measured, chart.Point{X: float64(p.Pods), Y: float64(p.Capacity),
				Low: float64(p.Range[0]), High: float64(p.Range[1])})
		}
		c := chart.Chart{
			X: chart.Axis{Label: "pods", Whole: true, Max: most},
			Y: chart.Axis{Label: "capacity (req/s)", Max: 1.15 * max(g.At(most).High, float64(g.Largest().Capacity), goal)},
			Series: []chart.Series{
				{Name: "curves that fit", Style: chart.Range, Color: chart.Blue, Points: fitted},
				{Name: "in proportion", Style: chart.Dotted, Color: chart.Grey, Points: proportional, Clipped: true},
				{Name: "best fit: " + lawNames[g.Law], Style: chart.Line, Color: chart.Blue, Points: fitted},
				{Name: "found", Style: chart.Dots, Color: chart.Ink, Points: measured},
			},
		}
		if goal > 0 {
			c.Rules = []chart.Rule{{Label: "goal", At: goal, Color: chart.Red}}
		}
		return []figure{{Size: hero, Chart: c,
			Reading: "Pods that share nothing follow the dotted line. Where capacity falls below it, " +
				"something that they share holds them back. Beyond the last point the curve is a forecast."}}
	}
}

package report

import (
	"slices"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

// overlay starts a series for one of the runs, which keeps its look in every chart.
func (c comparison) overlay(run int, markers bool, points []chart.Point) chart.Series {
	colors := []chart.Color{chart.Blue, chart.Red, chart.Green, chart.Purple, chart.Orange, chart.Sky, chart.Ink}
	styles := []chart.Style{chart.Line, chart.Dashed, chart.Dotted}
	if markers {
		styles = []chart.Style{chart.Dots, chart.Squares, chart.Diamonds, chart.Rings}
	}
	return chart.Series{Name: c.info(run).Name + when(run == 0, " (base)"), Style: styles[run%len(styles)],
		Color: colors[run%len(colors)], Points: points}
}

func (c comparison) p95Figure() figure {
	var stages []analysis.Stage
	var fits []analysis.Fit
	for _, r := range c.runs {
		stages, fits = append(stages, byRate(r.Held())...), append(fits, r.Fit)
	}
	drawn := chart.Chart{X: rateAxis(stages, fits...), Y: p95Axis(stages, nil)}
	for i, r := range c.runs {
		var points []chart.Point
		for _, s := range r.Held() {
			points = append(points, observedP95(s))
		}
		model := c.overlay(i, false, modelP95(r, drawn.X.Max))
		model.Name = "its model, " + string(r.Diagnosis.Model)
		drawn.Series = append(drawn.Series, c.overlay(i, true, points), model)
	}
	return figure{Size: hero, Chart: drawn,
		Reading: "Each point is one stage, and its bar is the 95% interval. A curve that lies higher is slower; one " +
			"that turns upward sooner has less capacity."}
}

// percentileFigures overlays the stages that the comparison matched.
func (c comparison) percentileFigures() []figure {
	var figures []figure
	base := slices.DeleteFunc(byRate(c.runs[0].Held()), func(s analysis.Stage) bool { return s.Sent < 2 })
	for _, s := range spread(base, mostStageCharts) {
		reach := percentileReach(s.Sent)
		curve := func(run int, s analysis.Stage) chart.Series {
			return c.overlay(run, false, observedPercentiles(c.runs[run].Summary.Stages[s.Index].Latency,
				min(reach, percentileReach(s.Sent))))
		}
		series := []chart.Series{curve(0, s)}
		for i, k := range c.Candidates {
			if match, ok := matchingStage(k, c.runs[i+1], s.Rate); ok {
				series = append(series, curve(i+1, match))
			}
		}
		if len(series) > 1 {
			figures = append(figures, figure{
				Title: "Percentiles at " + text.Rate(s.Rate), Size: sizeFor(len(base)),
				Chart:   chart.Chart{X: percentileAxis(reach), Y: chart.Axis{Label: "latency (ms)"}, Series: series},
				Reading: "Lower is faster. The right end rests on a few slow requests, so it is noisy.",
			})
		}
	}
	return figures
}

func matchingStage(k verdict.Candidate, run *analysis.Report, baseRate float64) (analysis.Stage, bool) {
	for _, d := range k.Differences {
		for _, s := range run.Held() {
			if d.Source == verdict.Measured && float64(d.Rate) == baseRate && float64(d.CandidateRate) == s.Rate {
				return s, true
			}
		}
	}
	return analysis.Stage{}, false
}

func (c comparison) serviceFigures() []figure {
	var completions, times []chart.Series
	var services []analysis.Curve
	for i, r := range c.runs {
		completions, services = append(completions, c.overlay(i, true, completionPoints(r))), append(services, r.ServiceQuantile())
	}
	edges := serviceBins(services...)
	for i, service := range services {
		times = append(times, c.overlay(i, false, binned(service, edges, false)))
	}
	return []figure{{
		Title: "Completion rate, μₙ", Size: half, Chart: completionChart(completions...),
		Reading: "A gentler slope at the left is slower service. A lower level at the right is less capacity.",
	}, {
		Title: "Service times", Size: half, Chart: serviceChart(edges, times...),
		Reading: "The time that requests spent with a worker, without their wait. A shift to the right is slower " +
			"service; a wider hump is more variable.",
	}}
}

package report

import (
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// mostStageCharts bounds the size of a page, and the time to draw it.
const mostStageCharts = 16

// spread picks at most count items, evenly, with the first and the last.
func spread[T any](items []T, count int) []T {
	if len(items) <= count {
		return items
	}
	picked := make([]T, count)
	for i := range picked {
		picked[i] = items[i*(len(items)-1)/(count-1)]
	}
	return picked
}

func percentileFigures(r *analysis.Report) []figure {
	stages := slices.DeleteFunc(r.Held(), func(s analysis.Stage) bool { return s.Sent < 2 })
	var figures []figure
	for i, s := range spread(stages, mostStageCharts) {
		top, mmc := percentileReach(s.Sent), r.Fit.MMCQuantile(float64(s.Lambda))
		c := chart.Chart{X: percentileAxis(top), Y: chart.Axis{Label: "latency (ms)"}}
		// After a change the fit describes one span, and not every stage.
		modelled := len(r.Changes) == 0 || math.Abs(mmc(0.95)/float64(s.ModelP95)-1) < 0.1
		if modelled {
			c.Series = append(c.Series, chart.Series{Name: r.Fit.Name(), Style: chart.Dotted, Color: chart.Blue,
				Points: percentiles(mmc, top)})
		}
		if modelled && r.HasBetterModel() {
			c.Series = append(c.Series, chart.Series{Name: string(r.Diagnosis.Model), Style: chart.Dashed,
				Color: chart.Green, Points: percentiles(r.ModelQuantile(float64(s.Lambda)), top)})
		}
		c.Series = append(c.Series,
			chart.Series{Name: "observed", Points: observedPercentiles(r.Summary.Stages[s.Index].Latency, top)})

		reading := "The slowest requests are to the right: one in a hundred took " + millis(s.Latency.P99) + " or more"
		if p99 := mmc(0.99); modelled && stat.Finite(p99) {
			reading += ", where " + r.Fit.Name() + " says " + text.Millis(p99)
		}
		figures = append(figures, figure{
			Title: "Percentiles at " + s.Label() + " req/s" + when(s.Rho.Known(), ", "+share(s.Rho)+" load"),
			Size:  sizeFor(len(stages)), Chart: c,
			Reading: reading + "." + when(i == 0 && len(stages) > mostStageCharts,
				fmt.Sprintf(" %d of the %d stages are drawn.", mostStageCharts, len(stages))),
		})
	}
	return figures
}

// percentileReach is 1/(1 − p) for the highest percentile that a few requests exceed.
func percentileReach(requests int64) float64 { return min(max(float64(requests)/3, 10), 1e4) }

func percentileAxis(reach float64) chart.Axis {
	return chart.Axis{Label: "percentile", Scale: chart.Nines, Min: 1, Max: reach}
}

func percentiles(quantile analysis.Curve, reach float64) []chart.Point {
	points := make([]chart.Point, 40)
	for i := range points {
		x := 1.02 * math.Pow(reach/1.02, math.Pow(float64(i)/float64(len(points)-1), 1.3))
		points[i] = chart.At(x, quantile(1-1/x))
	}
	return points
}

func observedPercentiles(d measure.Distribution, reach float64) []chart.Point {
	return percentiles(func(p float64) float64 { return 1000 * d.Quantile(p) }, reach)
}

func timeFigures(r *analysis.Report) []figure {
	timeline := r.Summary.Timeline
	if len(timeline) > 1 {
		timeline = timeline[:len(timeline)-1] // the run fills only part of its last span
	}
	if r.Total.Sent+r.Total.WarmupSent == 0 {
		return nil
	}
	over := func(name string, style chart.Style, color chart.Color, value func(measure.Point) float64) chart.Series {
		s, used := chart.Series{Name: name, Style: style, Color: color}, false
		for _, p := range timeline {
			s.Points, used = append(s.Points, chart.At((p.Start+p.Length/2).Seconds(), value(p))), used || value(p) > 0
		}
		if !used {
			s.Points = nil
		}
		return s
	}
	x := chart.Axis{Label: "time (min:s)", Scale: chart.Clock, Max: r.Summary.Length.Seconds()}
	if x.Max < 5 {
		x.Label = "time (s)"
	}
	latency := chart.Axis{Label: "latency (ms)"}
	if l := r.Total.Latency; l.Max > 30*l.P50 {
		latency = chart.Axis{Label: "latency (ms, log)", Scale: chart.Log}
	}
	rules := timeRules(r)
	return []figure{{
		Title: "Latency over time", Size: strip,
		Reading: "Faint vertical lines divide the stages. A level that climbs through a stage is a growing backlog; a " +
			"lone spike is a pause or a burst.",
		Chart: chart.Chart{X: x, Y: latency, Rules: rules, Series: []chart.Series{
			over("slowest", chart.Dotted, chart.Grey, func(p measure.Point) float64 { return 1000 * p.Max }),
			over("p95", chart.Line, chart.Ink, func(p measure.Point) float64 { return 1000 * p.P95 }),
			over("median", chart.Line, chart.Orange, func(p measure.Point) float64 { return 1000 * p.P50 }),
		}},
	}, {
		Title: "Requests in flight over time", Size: strip,
		Reading: "The mean number of requests awaiting an answer. Those beyond the number of workers are in a queue, or " +
			"on the network.",
		Chart: chart.Chart{X: x, Y: chart.Axis{Label: "in flight (requests)"},
			Rules: append([]chart.Rule{{Label: "c = " + number(r.Fit.Servers), At: float64(r.Fit.Servers),
				Color: chart.Ink}}, rules...),
			Series: []chart.Series{over("", chart.Area, chart.Blue, func(p measure.Point) float64 { return p.InFlight })},
		},
	}, {
		Title: "Load over time", Size: strip,
		Reading: "Where answers fall behind the requests sent, the service is past its capacity.",
		Chart: chart.Chart{X: x, Y: chart.Axis{Label: rateLabel}, Rules: rules, Series: []chart.Series{
			over("sent", chart.Area, chart.Sky, func(p measure.Point) float64 { return p.Sent }),
			over("finished", chart.Line, chart.Blue, func(p measure.Point) float64 { return p.Finished }),
			over("failed", chart.Dashed, chart.Red, func(p measure.Point) float64 { return p.Failed }),
			over("dropped", chart.Dotted, chart.Ink, func(p measure.Point) float64 { return p.Dropped }),
		}},
	}}
}

func timeRules(r *analysis.Report) []chart.Rule {
	const mostRules = 40
	var rules, events []chart.Rule
	for _, s := range r.Held() {
		if start := r.Summary.Stages[s.Index].Plan.Start; s.Index > 0 && len(r.Stages) <= mostRules {
			rules = append(rules, chart.Rule{Vertical: true, At: start.Seconds()})
		}
	}
	for _, e := range r.Events {
		rule := chart.Rule{Label: e.Kind, Vertical: true, At: float64(e.At) / 1000, Color: chart.Red}
		if e.Kind == string(results.Scaled) {
			rule.Label, rule.Color = text.Plural(*e.Pods, "pod"), chart.Green
		}
		if onTimeline(e) {
			events = append(events, rule)
		}
	}
	for _, in := range r.Incidents {
		events = append(events, chart.Rule{Label: "incident", Vertical: true, LabelLow: true,
			At: float64(in.Start) / 1000, Color: chart.Red})
		if !in.Lasting {
			events = append(events, chart.Rule{Vertical: true, At: float64(in.Start+in.Duration) / 1000, Color: chart.Red})
		}
	}
	for _, c := range r.Changes {
		events = append(events, chart.Rule{Label: "change", Vertical: true, At: float64(c.At) / 1000, Color: chart.Purple})
	}
	return append(rules, spread(events, mostRules)...)
}

func completionPoints(r *analysis.Report) []chart.Point {
	var points []chart.Point
	for _, c := range r.Result.Completions {
		// A long backlog adds only more of the same level.
		if !r.Fit.Servers.Known() || c.InFlight <= max(6*float64(r.Fit.Servers), 20) {
			points = append(points, chart.Point{X: c.InFlight, Y: c.Rate.Value, Low: c.Rate.Low, High: c.Rate.High})
		}
	}
	return spread(points, 80)
}

func completionChart(series ...chart.Series) chart.Chart {
	return chart.Chart{X: chart.Axis{Label: "in flight, n (requests)", Whole: true},
		Y: chart.Axis{Label: "completions (req/s)"}, Series: series}
}

func completionFigure(r *analysis.Report) figure {
	points := completionPoints(r)
	if len(points) == 0 {
		return figure{}
	}
	model := chart.Series{Name: r.Fit.Name(), Color: chart.Blue, Clipped: true}
	last := points[len(points)-1].X
	for _, n := range []float64{0, min(last, float64(r.Fit.Servers)), last} {
		if stat.Finite(n) {
			model.Points = append(model.Points, chart.At(n, r.Fit.MMCCompletions(n)))
		}
	}
	return figure{
		Title: "Completion rate, μₙ", Size: half,
		Chart: completionChart(model, chart.Series{Name: "observed", Style: chart.Dots, Points: points}),
		Reading: "M/M/c rises in a straight line until all c workers are busy, then stays level at capacity. An early " +
			"bend means separate queues or contention.",
	}
}

const serviceLabel = "service time (ms, log scale)"

// serviceBins returns edges that take in nearly all of each distribution.
func serviceBins(distributions ...analysis.Curve) []float64 {
	low, high := math.Inf(1), 0.0
	for _, quantile := range distributions {
		if top := quantile(0.999); top > 0 && stat.Finite(top) {
			low, high = min(low, max(quantile(0.01), top/1e4)), max(high, top)
		}
	}
	if high == 0 {
		return nil
	}
	low, high = low/1.5, high*1.5
	edges := make([]float64, 31)
	for i := range edges {
		edges[i] = low * math.Pow(high/low, float64(i)/float64(len(edges)-1))
	}
	return edges
}

// binned gives the percentage in each bin, as steps or at the bins' middles.
func binned(quantile analysis.Curve, edges []float64, steps bool) []chart.Point {
	var points []chart.Point
	for i := 1; i < len(edges) && stat.Finite(quantile(0.5)); i++ {
		percent := 100 * quantile.Share(edges[i-1], edges[i])
		if steps {
			points = append(points, chart.At(edges[i-1], percent), chart.At(edges[i], percent))
		} else {
			points = append(points, chart.At(math.Sqrt(edges[i-1]*edges[i]), percent))
		}
	}
	return points
}

func serviceChart(edges []float64, series ...chart.Series) chart.Chart {
	if edges == nil {
		return chart.Chart{}
	}
	return chart.Chart{
		X: chart.Axis{Label: serviceLabel, Scale: chart.Log, Min: edges[0], Max: edges[len(edges)-1]},
		Y: chart.Axis{Label: "share of requests (%)"}, Series: series,
	}
}

func serviceFigure(r *analysis.Report) figure {
	if r.Result.Service == nil {
		return figure{}
	}
	service, exponential := r.ServiceQuantile(), r.Fit.ExponentialService()
	edges := serviceBins(service, exponential)
	return figure{
		Title: "Service times", Size: half,
		Reading: "The time that requests spent with a worker, without their wait. Narrower than the line is more " +
			"regular than M/M/c assumes; wider, or two humps, is more variable.",
		Chart: serviceChart(edges,
			chart.Series{Name: "reconstructed", Style: chart.Area, Color: chart.Grey, Points: binned(service, edges, true)},
			chart.Series{Name: "exponential", Color: chart.Blue, Points: binned(exponential, edges, false)}),
	}
}

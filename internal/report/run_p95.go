package report

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

const rateLabel = "rate (req/s)"

func p95Figure(r *analysis.Report) figure {
	reading := "Each point is one stage, and its bar is the 95% interval."
	if slices.ContainsFunc(r.Stages, func(s analysis.Stage) bool { return s.ModelP95Range[0].Known() }) {
		reading += " A point in or near the shaded range behaves like " + r.Fit.Name() + "; a triangle departs from it."
	}
	if r.Fit.Servers.Known() {
		reading += " The curve turns upward as the rate nears capacity."
	} else {
		reading += " There is no M/M/c curve, because the run does not show the number of workers."
	}
	return figure{Reading: reading, Size: hero, Chart: p95Chart(r, true)}
}

// p95Chart simulates the better model's curve only if asked: that takes too
// long for a terminal, which gets the model's value at each stage instead.
func p95Chart(r *analysis.Report, simulate bool) chart.Chart {
	stages := byRate(r.Held())
	c := chart.Chart{X: rateAxis(stages, r.Fit), Y: p95Axis(stages, r.SLOs), Rules: sloRules(r.SLOs)}
	mmc := func(rate float64) float64 { return r.Fit.MMCQuantile(rate)(0.95) }
	if simulate {
		c.Series = append(c.Series, chart.Series{Name: "range that " + r.Fit.Name() + " allows", Style: chart.Range,
			Color: chart.Blue, Points: modelRange(stages, mmc)})
	}
	c.Series = append(c.Series, chart.Series{Name: r.Fit.Name(), Color: chart.Blue,
		Points: toCapacity(mmc, c.X.Max, float64(r.Fit.Servers*r.Fit.Mu), 60)})
	if r.HasBetterModel() {
		better := chart.Series{Name: string(r.Diagnosis.Model), Style: chart.Rings, Color: chart.Green}
		for _, s := range stages {
			better.Points = append(better.Points, chart.At(s.Rate, float64(s.ExplainedP95)))
		}
		if simulate {
			better.Style, better.Points = chart.Dashed, modelP95(r, c.X.Max)
		}
		c.Series = append(c.Series, better)
	}
	observed := map[analysis.Direction]*chart.Series{
		"":             {Name: "observed", Style: chart.Dots, Color: chart.Ink},
		analysis.Above: {Name: "departs above", Style: chart.UpArrows, Color: chart.Red},
		analysis.Below: {Name: "departs below", Style: chart.DownArrows, Color: chart.Red},
	}
	for _, s := range stages {
		observed[s.Direction].Points = append(observed[s.Direction].Points, observedP95(s))
	}
	c.Series = append(c.Series, *observed[""], *observed[analysis.Above], *observed[analysis.Below])
	if d := r.Departure; d != nil {
		c.Rules = append(c.Rules, chart.Rule{Label: "departs at " + rate(d.Rate), Vertical: true, At: float64(d.Rate),
			Color: chart.Red})
	}
	if r.Fit.Capacity.Known() {
		c.Rules = append(c.Rules, chart.Rule{Label: "capacity " + rate(r.Fit.Capacity), Vertical: true,
			At: float64(r.Fit.Capacity), Color: chart.Grey, LabelLow: true})
	}
	return c
}

func observedP95(s analysis.Stage) chart.Point {
	return chart.Point{X: s.Rate, Y: float64(s.Latency.P95), Low: float64(s.P95CI[0]), High: float64(s.P95CI[1])}
}

func modelP95(r *analysis.Report, top float64) []chart.Point {
	if r.Result.Model == nil {
		return nil
	}
	system := r.Result.Model.System
	limit := system.Capacity()
	if system.Limit > 0 {
		limit = math.Inf(1) // a service that sheds load is steady at any rate
	}
	return toCapacity(func(rate float64) float64 { return r.ModelQuantile(rate)(0.95) }, top, 0.975*limit, 20)
}

func byRate(stages []analysis.Stage) []analysis.Stage {
	stages = slices.DeleteFunc(stages, func(s analysis.Stage) bool { return !stat.Finite(s.Rate) || !s.Steady })
	slices.SortStableFunc(stages, func(a, b analysis.Stage) int { return cmp.Compare(a.Rate, b.Rate) })
	return stages
}

// rateAxis reaches to the capacity, unless that would crowd the stages into a corner.
func rateAxis(stages []analysis.Stage, fits ...analysis.Fit) chart.Axis {
	tested := 0.0
	for _, s := range stages {
		tested = max(tested, s.Rate)
	}
	top := 1.08 * tested
	for _, f := range fits {
		if capacity := float64(f.Capacity); capacity < 2.5*tested {
			top = max(top, 1.04*capacity)
		}
	}
	return chart.Axis{Label: rateLabel, Max: top}
}

// p95Axis turns logarithmic where one stage would flatten all the others.
func p95Axis(stages []analysis.Stage, slos []verdict.SLO) chart.Axis {
	low, high, top := math.Inf(1), 0.0, 0.0
	for _, s := range stages {
		if p95 := s.Latency.P95; p95 > 0 {
			low, high = min(low, float64(p95)), max(high, float64(p95))
			if s.ModelP95 > 0 {
				low = min(low, float64(s.ModelP95))
			}
			top = max(top, largest(p95, min(s.P95CI[1], 1.3*p95), min(s.ModelP95, 3*p95), min(s.ModelP95Range[1], 2*p95)))
		}
	}
	for _, rule := range sloRules(slos) {
		if rule.At < 5*high {
			low, top = min(low, rule.At), max(top, rule.At)
		}
	}
	if high > 15*low {
		return chart.Axis{Label: "p95 (ms, log scale)", Scale: chart.Log, Min: low / 1.5, Max: 1.8 * top}
	}
	return chart.Axis{Label: "p95 (ms)", Max: max(1.15*top, largest(2.2*low))}
}

func sloRules(slos []verdict.SLO) []chart.Rule {
	var rules []chart.Rule
	for _, slo := range slos {
		if slo.Name() == "p95" && slo.Endpoint == "" {
			label := "SLO " + text.Millis(1000*slo.Limit) + when(slo.UpTo > 0, " up to "+text.Rate(slo.UpTo))
			rules = append(rules, chart.Rule{Label: label, At: 1000 * slo.Limit, Color: chart.Purple})
		}
	}
	return rules
}

// toCapacity samples a curve most closely where it bends, near the capacity.
func toCapacity(curve analysis.Curve, top, capacity float64, count int) []chart.Point {
	if capacity < top {
		top = 0.998 * capacity
	}
	points := make([]chart.Point, count)
	for i := range points {
		rate := top * (1 - 0.99*math.Pow(1-float64(i)/float64(count-1), 1.7))
		points[i] = chart.At(rate, curve(rate))
	}
	return points
}

// modelRange passes through each stage's range, and between them keeps its
// proportion to the curve, which a straight edge would cut across.
func modelRange(stages []analysis.Stage, curve analysis.Curve) []chart.Point {
	var points []chart.Point
	for _, s := range stages {
		to := chart.Point{X: s.Rate, Y: curve(s.Rate), Low: float64(s.ModelP95Range[0]), High: float64(s.ModelP95Range[1])}
		if !s.ModelP95.Known() || !stat.Finite(to.Low+to.High) {
			continue
		}
		if steps := 60 / len(stages); len(points) > 0 && stat.Finite(to.Y) {
			from := points[len(points)-1]
			for i := 1; i < steps; i++ {
				along := float64(i) / float64(steps)
				x := from.X + along*(to.X-from.X)
				y := curve(x)
				scaled := func(a, b float64) float64 { return y * ((1-along)*a/from.Y + along*b/to.Y) }
				points = append(points, chart.Point{X: x, Y: y, Low: scaled(from.Low, to.Low), High: scaled(from.High, to.High)})
			}
		}
		points = append(points, to)
	}
	return points
}

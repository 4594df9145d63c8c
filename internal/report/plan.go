package report

import (
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/capacity"
	"github.com/loadfit/loadfit/internal/report/chart"
	"github.com/loadfit/loadfit/internal/text"
)

type plan struct{ *capacity.Plan }

// Plan is the report of a plan.
func Plan(result *capacity.Plan) Document {
	p := plan{result}
	return Document{value: result, text: result.Text, page: p.page, suites: p.suites, sheet: p.sheet}
}

var planOutcomes = map[capacity.Outcome]news{
	capacity.Planned:      {good, "Plan"},
	capacity.Impossible:   {bad, "No plan meets the SLO"},
	capacity.Inconclusive: {unsure, "Inconclusive"},
}

func (p plan) goal() string { return strings.Join(p.SLOs, " and ") + " at " + text.Rate(p.Rate) }

func (p plan) page() page {
	result := briefPage(p.Brief(), planOutcomes[p.Outcome], "Neighbouring counts", "What the plan rests on")
	result.Title, result.Tiles, result.Warnings = "Pods for "+p.goal(), p.tiles(), p.Warnings
	p.markCounts(result.Sections[0].Table)
	if p.NextRun != nil {
		result.Lead, result.Command = append(result.Lead, p.Purpose), *p.NextRun
	}
	if p.Scaling != nil {
		result.Sections = append(result.Sections, section{Title: scalingTitle, Figures: scalingFigures(p.Scaling, p.Rate)})
	}
	result.Sections = append(result.Sections,
		section{Title: "Pods needed at other rates and speeds", Figures: func() []figure { return []figure{p.contourFigure()} }})
	if p.HPA != nil {
		result.Sections = append(result.Sections, section{Title: "HorizontalPodAutoscaler", Rank: supporting, Code: p.HPA.Manifest})
	}
	return result
}

func (p plan) tiles() []fact {
	if p.Pods == nil {
		return nil
	}
	deploy := fact{"Pods to deploy", text.Count(*p.Pods), when(*p.SparePods > 0, "including "+text.Plural(*p.SparePods, "spare"))}
	if p.SharedQueuePods == nil {
		limit := p.Scaling.LimitRange
		return []fact{deploy, {"Limit that the pods share", rate(p.Scaling.Limit),
			inRange(text.Range(float64(limit[0]), float64(limit[1])))}}
	}
	return []fact{
		deploy,
		{"Fewest for the SLO", text.Count(*p.SLOPods), string(p.Balancing) + " balancing"},
		{"With one shared queue", text.Count(*p.SharedQueuePods), "no balancer does better"},
		{"Capacity of a pod", text.Rate(p.Pod.Capacity), text.Plural(p.Pod.Workers, "worker") + ", μ = " +
			text.Number(p.Pod.Mu) + "/s"},
	}
}

// markCounts picks out the chosen counts, in the table's last column, which holds words.
func (p plan) markCounts(t table) {
	last := len(t.Columns) - 1
	for i, row := range t.Rows {
		t.Columns[last].Words = true
		if pods := p.Table[i].Pods; pods == *p.SLOPods || pods == *p.Pods {
			row[last].Tone = good
		}
	}
}

func (p plan) contourFigure() figure {
	rates, mus, pods := p.Grid()
	if len(rates) < 2 || len(mus) < 2 {
		return figure{}
	}
	return figure{
		Size: hero,
		Reading: "Each line is labelled with a number of pods, spares aside, which is enough for every point above it " +
			"or to its left. " +
			"Move right for more traffic, and up for a faster service. The map is approximate: plan again at the point " +
			"that you choose.",
		Chart: chart.Chart{
			X:     chart.Axis{Label: "rate, λ (req/s)", Min: rates[0], Max: rates[len(rates)-1]},
			Y:     chart.Axis{Label: "speed of a worker, μ (req/s)", Min: mus[0], Max: mus[len(mus)-1]},
			Field: &chart.Field{X: rates, Y: mus, Z: pods, Levels: contourLevels(pods)},
			Series: []chart.Series{{
				Name: "this plan: " + text.Plural(*p.SLOPods, "pod"), Style: chart.Diamonds, Color: chart.Red,
				Points: []chart.Point{chart.At(p.Rate, p.Pod.Mu)},
			}},
		},
	}
}

// contourLevels picks round counts that divide the map into similar areas.
func contourLevels(pods [][]float64) []float64 {
	counts := slices.DeleteFunc(slices.Concat(pods...), math.IsNaN)
	if len(counts) == 0 {
		return nil
	}
	slices.Sort(counts)
	var levels []float64
	for _, share := range []float64{0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.97} {
		count := counts[int(share*float64(len(counts)))]
		step := max(chart.RoundStep(count/10), 1)
		levels = append(levels, step*math.Round(count/step))
	}
	return slices.Compact(levels)
}

func (p plan) suites() []testSuite {
	suite := newSuite("plan", time.Time{}, 0, nil)
	suite.add("plan", "some number of pods meets "+p.goal(), planOutcomes[p.Outcome].tone, p.Headline)
	return []testSuite{suite}
}

// sheet has a row for each count of pods and each SLO.
func (p plan) sheet() sheet {
	row := func(r capacity.Row, c capacity.Check) []field {
		return []field{
			numberField("rate", p.Rate), numberField("pods", r.Pods), numberField("rho", r.Rho),
			textField("slo", c.SLO), textField("unit", c.Unit),
			optionalField("value", c.Value), optionalField("low", c.Range[0]), optionalField("high", c.Range[1]),
			{"meets", strconv.FormatBool(c.Meets)},
			{"recommended", strconv.FormatBool(p.Pods != nil && *p.Pods == r.Pods)},
		}
	}
	s := sheet{blank: row(capacity.Row{}, capacity.Check{})}
	for _, r := range p.Table {
		for _, c := range r.Checks {
			s.rows = append(s.rows, row(r, c))
		}
	}
	return s
}

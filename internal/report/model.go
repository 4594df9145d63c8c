package report

import (
	"time"

	"github.com/loadfit/loadfit/internal/calculator"
	"github.com/loadfit/loadfit/internal/text"
)

type model struct{ calculator.Answer }

// Model is the report of a calculation or a forecast.
func Model(answer calculator.Answer) Document {
	m := model{answer}
	return Document{value: answer, text: func() string { return m.Brief().String() }, page: m.page, suites: m.suites,
		sheet: m.sheet}
}

// news is never good or bad: a calculation has no SLO to meet.
func (m model) news() news {
	if m.Gist().Inconclusive {
		return news{unsure, "Inconclusive"}
	}
	return news{plain, "Model"}
}

func (m model) page() page {
	p := briefPage(m.Brief(), m.news(), "Figures", "What the figures rest on")
	p.Title, p.Warnings = "Queueing model", m.Gist().Warnings
	return p
}

// briefPage has two sections: the brief's table, and its facts.
func briefPage(b text.Brief, n news, tableTitle, factsTitle string) page {
	p := page{Tone: n.tone, Badge: n.badge}
	var rest string
	if p.Headline, rest = text.FirstSentence(b.Headline); rest != "" {
		p.Lead = []string{rest}
	}
	figures, basis := section{Title: tableTitle, Rank: secondary}, section{Title: factsTitle, Rank: secondary}
	if len(b.Table) > 0 {
		for _, title := range b.Table[0] {
			figures.Table.Columns = append(figures.Table.Columns, column{Title: title})
		}
		for _, line := range b.Table[1:] {
			figures.Table.Rows = append(figures.Table.Rows, cells(line...))
		}
	}
	for _, f := range b.Facts {
		basis.Facts = append(basis.Facts, fact{Label: f.Label, Text: f.Text})
	}
	p.Sections = []section{figures, basis}
	return p
}

func (m model) suites() []testSuite {
	suite := newSuite("model", time.Time{}, 0, nil)
	suite.add("model", "the model gives an answer", m.news().tone, m.Gist().Headline)
	return []testSuite{suite}
}

// sheet has a row for a queue, for each service of a network, or for each measurement of a scaling law.
func (m model) sheet() sheet {
	switch a := m.Answer.(type) {
	case *calculator.Flow:
		return sheetOf(a.Services, serviceFields)
	case *calculator.Scaling:
		return sheetOf(a.Points, func(p calculator.Point) []field {
			return []field{numberField("concurrency", p.Concurrency), numberField("throughput", p.Throughput),
				numberField("fitted", p.Fitted)}
		})
	case *calculator.Steady:
		return sheetOf([]calculator.Steady{*a}, queueFields)
	}
	return sheet{}
}

func queueFields(a calculator.Steady) []field {
	fields := []field{
		numberField("lambda", a.Lambda), optionalField("mu", a.Mu), optionalField("servers", a.Servers),
		optionalField("capacity", a.Capacity), optionalField("rho", a.Rho), optionalField("p_wait", a.PWait),
		optionalField("p_block", a.PBlock), optionalField("goodput", a.Goodput), optionalField("mean_wait_ms", a.MeanWaitMS),
	}
	var p95 [2]*float64
	if a.LatencyRangeMS != nil {
		p95 = a.LatencyRangeMS.P95
	}
	return append(append(fields, modelLatencyFields(a.LatencyMS)...), optionalField("p95_low_ms", p95[0]),
		optionalField("p95_high_ms", p95[1]))
}

func serviceFields(s calculator.Service) []field {
	return append([]field{
		textField("name", s.Name), numberField("pods", s.Pods), numberField("workers", s.Workers), numberField("mu", s.Mu),
		numberField("visits", s.Visits), optionalField("saturates_at", s.SaturatesAt), optionalField("lambda", s.Lambda),
		optionalField("rho", s.Rho), optionalField("p_wait", s.PWait),
	}, modelLatencyFields(s.LatencyMS)...)
}

func modelLatencyFields(l calculator.Latency[*float64]) []field {
	return []field{optionalField("mean_ms", l.Mean), optionalField("p50_ms", l.P50), optionalField("p95_ms", l.P95),
		optionalField("p99_ms", l.P99)}
}

package report

import (
	"slices"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

func flowSection(r *analysis.Report) section {
	t := table{Columns: []column{
		{Title: "flow", Words: true}, {Title: "runs"}, {Title: "failed"},
		{Title: "mean", Spare: 2}, {Title: "p50"}, {Title: "p95"}, {Title: "p99"}, {Title: "max", Spare: 1},
	}}
	for _, f := range r.Flows {
		l := f.Latency
		t.Rows = append(t.Rows, slices.Concat(cells(f.Name, text.Count(f.Sent)), []cell{failures(f.Requests, r.Total.Failed > 0)},
			cells(millis(l.Mean), millis(l.P50), millis(l.P95), millis(l.P99), millis(l.Max))))
	}
	if len(t.Rows) == 0 {
		return section{}
	}
	return section{
		Title: "Flows, over all stages", Rank: secondary, Table: shortened(t),
		Note: "A flow is timed from its start to its last response, think time included. One that fails ends there.",
	}
}

// withFlowRates puts a scenario's offered rates ahead of a table whose first rows are those of the stages.
func withFlowRates(t table, r *analysis.Report, stages []analysis.Stage) table {
	if !r.HasFlows() {
		return t
	}
	t.Columns = slices.Insert(t.Columns, 0, column{Title: "flows/s"})
	for i, row := range t.Rows {
		var offered cell
		if i < len(stages) {
			offered.Text = number(stages[i].OfferedRate)
		}
		t.Rows[i] = slices.Insert(row, 0, offered)
	}
	return t
}

// firstByteSection is shown where responses took noticeably longer than their first byte, or an SLO asks.
func firstByteSection(r *analysis.Report) section {
	const noticeable = 0.8
	asked := slices.ContainsFunc(r.SLOs, func(slo verdict.SLO) bool { return slo.FirstByte })
	if first := r.Total.FirstByte.P95; !first.Known() || !asked && first > noticeable*r.Total.Latency.P95 {
		return section{}
	}
	t := table{Columns: []column{
		{Title: "req/s"}, {Title: "mean", Spare: 2}, {Title: "p50"}, {Title: "p95"}, {Title: "p99"}, {Title: "max", Spare: 1},
	}}
	stages := r.Held()
	for _, s := range stages {
		l := s.FirstByte
		t.Rows = append(t.Rows, cells(text.Number(s.Rate), millis(l.Mean), millis(l.P50), millis(l.P95), millis(l.P99),
			millis(l.Max)))
	}
	return section{Title: "Time to the first byte", Rank: secondary, Table: withFlowRates(t, r, stages)}
}

package report

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
)

func runSuites(r *analysis.Report) []testSuite {
	var start time.Time
	if r.Run.Start != nil {
		start = *r.Run.Start
	}
	suite := newSuite(cmp.Or(string(r.Run.Target), "loadfit"), start, r.Summary.Length.Seconds(), r.Run.Labels)
	lines := append([]string{r.Headline}, r.Findings...)
	for _, w := range r.Warnings {
		lines = append(lines, "Warning: "+w.Message)
	}
	delivered := good
	if r.Fault() != "" {
		delivered = unsure
	}
	suite.add("run", "the load was delivered and recorded", delivered, strings.Join(lines, " "))
	if r.SLO != nil {
		for _, c := range r.SLO.Checks {
			suite.add("slo", c.SLO, verdictTones[c.Verdict], c.Message)
		}
	}
	return []testSuite{suite}
}

// runSheet has a row for each stage, for the whole run, and for each endpoint and pod.
func runSheet(r *analysis.Report) sheet {
	s := sheet{blank: runRow(r, "", "", analysis.Requests{}, nil, nil)}
	for _, stage := range r.AtRates() {
		scope := cmp.Or(when(stage.Probe, "probe"), "stage")
		s.rows = append(s.rows, runRow(r, scope, cmp.Or(string(stage.Name), strconv.Itoa(stage.Index)), stage.Requests,
			&stage, nil))
	}
	s.rows = append(s.rows, saturationRows(r)...)
	s.rows = append(s.rows, runRow(r, "total", "", r.Total.Requests, nil, &r.Fit))
	for _, e := range r.Endpoints {
		s.rows = append(s.rows, runRow(r, "endpoint", e.Name, e.Requests, nil, nil))
	}
	for _, f := range r.Flows {
		s.rows = append(s.rows, runRow(r, "flow", f.Name, f.Requests, nil, nil))
	}
	for _, pod := range r.Pods {
		s.rows = append(s.rows, runRow(r, "backend", pod.Name, pod.Requests, nil, &pod.Fit))
	}
	return s
}

func runRow(r *analysis.Report, scope, name string, q analysis.Requests, stage *analysis.Stage, fit *analysis.Fit) []field {
	s, f, l := cmp.Or(stage, &analysis.Stage{}), cmp.Or(fit, &analysis.Fit{}), q.Latency
	ramp, departs := cmp.Or(s.Ramp, &analysis.Range{}), ""
	if s.Departs != nil {
		departs = strconv.FormatBool(*s.Departs)
	}
	return slices.Concat(
		[]field{textField("scope", scope), textField("name", name)},
		onlyIf(stage != nil, numberField("offered_rate", s.OfferedRate), numberField("lambda", s.Lambda)),
		[]field{
			numberField("scheduled", q.Scheduled), numberField("sent", q.Sent), numberField("ok", q.OK),
			numberField("failed", q.Failed),
			numberField("mean_ms", l.Mean), numberField("p50_ms", l.P50), numberField("p90_ms", l.P90),
			numberField("p95_ms", l.P95),
			numberField("p99_ms", l.P99), numberField("p999_ms", l.P999), numberField("max_ms", l.Max),
			numberField("ok_p95_ms", q.OKLatency.P95),
		},
		onlyIf(stage != nil,
			numberField("p95_low_ms", s.P95CI[0]), numberField("p95_high_ms", s.P95CI[1]),
			numberField("send_lag_p99_ms", s.SendLag.P99),
			numberField("mean_in_flight", s.InFlight), numberField("rho", s.Rho), numberField("model_p95_ms", s.ModelP95),
			numberField("model_p95_low_ms", s.ModelP95Range[0]), numberField("model_p95_high_ms", s.ModelP95Range[1]),
			numberField("explained_p95_ms", s.ExplainedP95), field{"departs", departs}),
		onlyIf(fit != nil, numberField("mu", f.Mu), numberField("servers", f.Servers), numberField("capacity", f.Capacity)),
		onlyIf(s.Ramp != nil, numberField("ramp_from", ramp[0]), numberField("ramp_to", ramp[1])),
		recoveryFields(r, stage),
	)
}

// onlyIf keeps the columns but empties them where they do not apply.
func onlyIf(applies bool, fields ...field) []field {
	for i := range fields {
		fields[i].value = when(applies, fields[i].value)
	}
	return fields
}

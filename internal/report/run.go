package report

import (
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
)

// Run is the report of one run.
func Run(r *analysis.Report) Document {
	return Document{
		value:  r,
		page:   func() page { return runPage(r) },
		suites: func() []testSuite { return runSuites(r) },
		sheet:  func() sheet { return runSheet(r) },
		log:    func(w io.Writer) error { return writeIntervalLog(w, r.Summary) },
	}
}

var outcomes = map[analysis.Outcome]news{
	analysis.UnderWay:   {plain, "Running"},
	analysis.Broken:     {unsure, "Inconclusive"},
	analysis.SLOFailed:  {bad, "SLO failed"},
	analysis.SLOUnsure:  {unsure, "SLO inconclusive"},
	analysis.SLOPassed:  {good, "SLO passed"},
	analysis.Departs:    {notable, "Departs from the model"},
	analysis.Follows:    {good, "Follows the model"},
	analysis.CannotTell: {unsure, "Cannot tell"},
}

func runPage(r *analysis.Report) page {
	p := page{
		Title: runTitle(r), Tone: outcomes[r.Outcome].tone, Badge: outcomes[r.Outcome].badge,
		Headline: r.Headline, Lead: r.Findings, Tiles: runTiles(r), Warnings: r.Warnings, Urgent: r.Fault() != "",
		Sections: []section{
			causeSection(r), modelSection(r), fitSection(r), recoverySection(r), sloSection(r), resourcesSection(r),
			latencySection(r),
			firstByteSection(r), flowSection(r), endpointSection(r), podSection(r),
			errorSection(r), timeSection(r), serviceSection(r), workloadSection(r), aboutSection(r),
		},
	}
	p.Sections = withCounts(r, p.Sections)
	if r.Outcome == analysis.Follows && (r.Total.ErrorShare() > 0.01 || len(r.Incidents) > 0) {
		p.Tone = notable // green would pass for an all-clear
	}
	if r.NextRun != nil && !r.Running {
		p.Command = r.NextRun.Command
		p.Lead = append(slices.Clone(p.Lead), "To find out, run this"+when(r.NextRun.Bare, ", adding "+
			when(r.NextRun.OmitsQuery, "the URL's query, which was left out since it may hold a secret, and ")+
			"any flags that the requests need")+":")
	}
	return p
}

func runTitle(r *analysis.Report) string {
	title := cmp.Or(string(r.Run.Target), when(r.Run.Tool != "", "Results from "+string(r.Run.Tool)), "Load test")
	if r.Run.Start != nil {
		return joined(" · ", title, labelList(r.Run.Labels), r.Run.Start.Format("2 Jan 2006, 15:04 UTC"))
	}
	return joined(" · ", title, labelList(r.Run.Labels))
}

func runTiles(r *analysis.Report) []fact {
	f := r.Fit
	tiles := facts(
		fact{"Capacity", capacityOf(f), when(f.Capacity.Known(), joined(", ", howKnown(f), inRange(numberRange(f.CapacityCI))))},
		fact{"Workers, c", workers(f), when(f.Servers.Known() && f.ServersRange[0] != f.ServersRange[1],
			"could be "+numberRange(f.ServersRange))},
		fact{"Service time", when(f.Mu.Known(), millis(1000/f.Mu)), "μ = " + number(f.Mu) + "/s" +
			when(f.ServiceCV2.Known(), ", CV² "+number(f.ServiceCV2))},
	)
	if cause := fit.Cause(r.Diagnosis.Cause); cause != "" && cause != fit.None {
		tiles = append(tiles, fact{"Cause", strings.ReplaceAll(string(cause), "-", " "),
			when(r.HasBetterModel(), "modelled as "+string(r.Diagnosis.Model))})
	}
	tiles = append(tiles, sloTiles(r)...)
	if len(tiles) < 3 && r.Total.Sent > 0 {
		tiles = append(tiles, fact{"p95, all stages", millis(r.Total.Latency.P95), "median " + millis(r.Total.Latency.P50)})
	}
	return append(tiles, fact{"Requests", text.Count(r.Total.Sent),
		cmp.Or(when(r.Total.Failed > 0, text.Percent(r.Total.ErrorShare())+" failed"), "none failed")})
}

func inRange(text string) string { return when(text != unknown, "95% range "+text) }

// capacityOf is empty if nothing is known of it.
func capacityOf(f analysis.Fit) string {
	if f.Capacity.Known() {
		return rate(f.Capacity)
	}
	return when(f.CapacityCI[0] > 0, "≥ "+rate(f.CapacityCI[0]))
}

func workers(f analysis.Fit) string {
	if f.Servers.Known() {
		return number(f.Servers)
	}
	return when(f.ServersRange[0].Known(), numberRange(f.ServersRange))
}

// modelSection sets each stage's p95 against the models.
func modelSection(r *analysis.Report) section {
	mmc := r.Fit.Name()
	t := table{Columns: []column{
		{Title: "req/s"}, {Title: "load"}, {Title: "failed", Spare: 2}, {Title: "p95 observed"}, {Title: "p95 tested", Spare: 3},
		{Title: mmc + " (range)"}, {Title: string(r.Diagnosis.Model), Spare: 1}, {Words: true},
	}}
	stages := r.Held()
	retested := slices.ContainsFunc(stages, analysis.Stage.TestedOtherwise)
	for _, s := range stages {
		t.Rows = append(t.Rows, []cell{
			{Text: s.Label()}, {Text: share(s.Rho)}, failures(s.Requests, r.Total.Failed > 0),
			timeCell(s.Latency.P95, s.P95CI), {Text: when(retested, millis(s.TestedP95))},
			timeCell(s.ModelP95, s.ModelP95Range), {Text: when(r.HasBetterModel(), millis(s.ExplainedP95))}, stageMark(s, r),
		})
	}
	if len(t.Rows) > 0 && len([]rune(r.Diagnosis.Model)) > 9 {
		t.Columns[6].Title = "best model" // its name stands beside the cause
	}
	s := section{
		Title: "p95 against rate", Table: withFlowRates(t, r, stages).withoutBlanks(),
		Note: joined(" ", "Load is the rate actually sent, over capacity. Beside observed p95 is its "+
			"95% interval; beside "+mmc+" is the range that random variation allows in a stage of this length.",
			when(retested, "The p95 that is tested against the model counts from the time of sending and leaves "+
				"out fast errors"+when(len(r.Incidents) > 0, " and incidents")+".")),
		Figures: func() []figure { return []figure{p95Figure(r)} },
	}
	if len(stages) > 1 || r.Fit.Servers.Known() {
		s.Plot = new(p95Chart(r, false))
	}
	return s
}

func stageMark(s analysis.Stage, r *analysis.Report) cell {
	switch {
	case s.Short:
		return cell{Text: "fell short", Tone: unsure}
	case s.Ramp != nil:
		return cell{Text: "ramp"}
	case !s.Steady:
		return cell{Text: "after a spike"}
	case s.Direction != "" && s.Overloaded():
		return cell{Text: "▲ overload", Tone: bad}
	case s.Direction == analysis.Above:
		return cell{Text: "▲ departs", Tone: bad}
	case s.Direction == analysis.Below:
		return cell{Text: "▼ departs", Tone: notable}
	}
	return cell{Text: when(s.Departs == nil && r.Fit.Servers.Known(), "untested")}
}

func latencySection(r *analysis.Report) section {
	t := table{Columns: []column{
		{Title: "req/s"}, {Title: "λ", Spare: 5}, {Title: "sent"}, {Title: "dropped"}, {Title: "failed"},
		{Title: "mean", Spare: 3}, {Title: "p50"}, {Title: "p90", Spare: 7}, {Title: "p95"}, {Title: "p99"},
		{Title: "p99.9", Spare: 8}, {Title: "max"},
		{Title: "p95 of ok", Spare: 1}, {Title: "L", Spare: 2}, {Title: "lag p99", Spare: 4}, {Title: "gap CV²", Spare: 6},
	}}
	add := func(name, lambda string, q analysis.Requests, rest ...string) {
		l, failed := q.Latency, r.Total.Failed > 0
		t.Rows = append(t.Rows, cells(append([]string{
			name, lambda, text.Count(q.Sent), when(r.Total.Dropped > 0, text.Count(q.Dropped)), when(failed, text.Count(q.Failed)),
			millis(l.Mean), millis(l.P50), millis(l.P90), millis(l.P95), millis(l.P99), millis(l.P999), millis(l.Max),
			when(failed, millis(q.OKLatency.P95)),
		}, rest...)...))
	}
	stages := r.Held()
	for _, s := range stages {
		add(s.Label(), number(s.Lambda), s.Requests, number(s.InFlight), millis(s.SendLag.P99), number(s.GapCV2))
	}
	probes := len(r.AtRates()) - len(stages)
	if probes > 0 {
		search := r.Total.Requests
		for _, s := range stages {
			search.Sent, search.Dropped, search.Failed = search.Sent-s.Sent, search.Dropped-s.Dropped, search.Failed-s.Failed
		}
		add("search", "", search, "", "", "")
		const counts = 5 // the columns that a difference of totals can fill
		clear(t.Rows[len(t.Rows)-1][counts:])
	}
	if len(r.AtRates()) > 1 {
		add("all", "", r.Total.Requests, "", millis(r.Total.SendLag.P99), "")
	}
	return section{
		Title: "Latency by stage", Rank: supporting, Table: withFlowRates(t, r, stages).withoutBlanks(),
		Note: joined(" ", "Latency runs from the scheduled time and includes failures. λ is the rate of sending, L the "+
			"mean number in flight, lag how late requests were sent, and gap CV² is 1 for Poisson arrivals.",
			when(probes > 0, "The search for the right rates took "+text.Plural(probes, "short stage")+"."),
			when(r.Saturation != nil, "The saturation stage is left out.")),
		Figures: func() []figure { return percentileFigures(r) },
	}
}

package report

import (
	"cmp"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

// comparison is a verdict with the runs behind it: the latest base, then the candidates.
type comparison struct {
	*verdict.Comparison
	runs    []*analysis.Report
	earlier []*analysis.Report // the other base runs
}

// Compare is the report of a comparison. runs holds each base and then each candidate.
func Compare(result *verdict.Comparison, runs []*analysis.Report) Document {
	c := comparison{result, runs[len(result.Bases)-1:], runs[:len(result.Bases)-1]}
	return Document{value: result, page: c.page, suites: c.suites, sheet: c.sheet, log: c.writeLog}
}

func (c comparison) info(run int) verdict.RunInfo {
	if run == 0 {
		return c.Base
	}
	return c.Candidates[run-1].RunInfo
}

var comparisonBadges = map[verdict.Outcome]string{verdict.Pass: "No regression", verdict.Fail: "Regression",
	verdict.Inconclusive: "Inconclusive"}

func (c comparison) page() page {
	p := page{Tone: verdictTones[c.Verdict], Badge: comparisonBadges[c.Verdict], Urgent: c.Verdict == verdict.Inconclusive}
	var rest string
	if p.Headline, rest = text.FirstSentence(c.Message); rest != "" {
		p.Lead = []string{rest}
	}
	p.Sections = []section{{Title: "p95 against rate", Figures: func() []figure { return []figure{c.p95Figure()} }}}
	var names []string
	for _, k := range c.Candidates {
		names = append(names, k.Name)
		p.Sections = append(p.Sections, c.candidateSections(k)...)
		for i, w := range k.Warnings {
			// Among several candidates, "the runs" does not say which.
			if len(c.Candidates) > 1 && i >= k.RunWarnings {
				w.Message = k.Name + " against " + c.BaseName() + ": " + w.Message
			}
			if !slices.Contains(p.Warnings, w) {
				p.Warnings = append(p.Warnings, w)
			}
		}
	}
	if len(c.Candidates) == 1 {
		p.Tiles = comparisonTiles(c.Candidates[0])
	}
	p.Title = joined(", ", names...) + " against " + c.BaseName()
	p.Sections = append(p.Sections,
		section{Title: "Latency by stage", Figures: c.percentileFigures},
		section{Title: "Inside the service", Figures: c.serviceFigures},
		c.runsSection())
	return p
}

func comparisonTiles(k verdict.Candidate) []fact {
	const most = 5
	var tiles []fact
	add := func(label string, d verdict.Difference) {
		note := "was " + d.Unit.Format(d.Base) + ", " + d.ChangeText()
		if d.Direction == verdict.Noise {
			note = "was " + d.Unit.Format(d.Base) + ", within noise"
		}
		tiles = append(tiles, fact{label, d.Unit.Format(d.Candidate), note})
	}
	for _, d := range slices.Backward(k.Differences) {
		if d.Metric == "p95" {
			add("p95 at "+verdict.PerSecond.Format(d.CandidateRate), d)
			break
		}
	}
	for _, d := range k.Differences {
		if d.Source == verdict.Fitted && len(tiles) < most {
			add(strings.ToUpper(d.Label[:1])+d.Label[1:], d)
		}
	}
	return tiles
}

func (c comparison) candidateSections(k verdict.Candidate) []section {
	several := len(c.Candidates) > 1
	whole := section{Title: "What changed" + when(several, " in "+k.Name), Rank: secondary,
		Table: differenceTable(k, verdict.Fitted)}
	if several {
		whole.Facts = []fact{{Label: comparisonBadges[k.Verdict], Text: k.Reason}}
	}
	for _, change := range k.Changes {
		whole.Facts = append(whole.Facts, fact{Label: "Change", Text: change})
	}
	return []section{whole, {
		Title: "Stage by stage" + when(several, " in "+k.Name), Rank: secondary,
		Table: differenceTable(k, verdict.Measured, verdict.Modelled),
		Note: "~ is a change that noise could explain. A regression is beyond noise and the " + verdict.Share.Format(c.Tolerance) +
			" tolerance. Intervals are widened to allow for the number of rows" + when(len(c.Bases) > 1,
			", and for the spread of the base runs") + ".",
	}, endpointChanges(k, several), c.historySection(k)}
}

// endpointChanges lists the regressions first, then the other changes, and only then those that may be noise.
func endpointChanges(k verdict.Candidate, several bool) section {
	rank := func(d verdict.Difference) int {
		if d.Regression {
			return 0
		}
		return map[verdict.Direction]int{verdict.Worse: 1, verdict.Better: 2, verdict.Noise: 3}[d.Direction]
	}
	k.Differences = slices.SortedStableFunc(slices.Values(k.Differences), func(a, b verdict.Difference) int {
		return cmp.Or(cmp.Compare(rank(a), rank(b)), cmp.Compare(b.Change, a.Change))
	})
	t := differenceTable(k, verdict.PerEndpoint)
	if len(t.Rows) == 0 {
		return section{}
	}
	return section{
		Title: "Endpoint by endpoint" + when(several, " in "+k.Name), Rank: secondary, Table: shortened(t),
		Note: "Typical latency is the geometric mean of an endpoint's successes, over the stages that the runs share.",
	}
}

// differenceTable has the rows from some sources.
func differenceTable(k verdict.Candidate, sources ...verdict.Source) table {
	t := table{Columns: []column{
		{Title: "endpoint", Words: true}, {Title: "req/s"}, {Title: "figure", Words: true}, {Title: "base"},
		{Title: "candidate"}, {Title: "change"}, {Title: "interval", Words: true}, {Words: true},
	}}
	previous := ""
	for _, d := range k.Differences {
		if !slices.Contains(sources, d.Source) || d.Base == 0 && d.Candidate == 0 {
			continue
		}
		at := verdict.Plain.Format(d.Rate)
		if other := verdict.Plain.Format(d.CandidateRate); other != at {
			at += "→" + other
		}
		mark := cell{Text: when(d.Direction != verdict.Noise, string(d.Direction))}
		if d.Regression {
			mark = cell{Text: "regression", Tone: bad}
		} else if d.Direction == verdict.Better {
			mark.Tone = good
		}
		t.Rows = append(t.Rows, append(cells(d.Endpoint, when(at != previous && d.Rate.Known(), at),
			d.Label+when(d.Source == verdict.Modelled, ", by model"),
			d.Unit.Format(d.Base), d.Unit.Format(d.Candidate), d.ChangeText(), d.IntervalText()), mark))
		previous = at
	}
	return t.withoutBlanks()
}

func (c comparison) runsSection() section {
	s := section{Title: "Runs", Rank: supporting}
	for i, r := range slices.Concat(c.earlier, c.runs) {
		info, label := c.Bases[min(i, len(c.earlier))], "Base"
		if i >= len(c.Bases) {
			info, label = c.Candidates[i-len(c.Bases)].RunInfo, "Candidate"
		}
		s.Facts = append(s.Facts, fact{Label: label, Text: info.Name + ": " + joined(", ",
			info.Target, labelList(info.Labels), text.Plural(info.Requests, "request"),
			when(info.ResponseBytes > 0, "responses of "+text.Bytes(float64(info.ResponseBytes))),
			when(len(r.Total.Redirects) > 0, "redirected "+redirectsOf(r.Total.Responses, r.Total.Sent)),
			string(r.Diagnosis.Model))})
	}
	return s
}

func (c comparison) suites() []testSuite {
	var suites []testSuite
	for _, k := range c.Candidates {
		suite := newSuite(k.Name+" against "+c.BaseName(), time.Time{}, 0, k.Labels)
		suite.add("compare", "no regression", verdictTones[k.Verdict], joined(" ", append([]string{k.Message}, k.Changes...)...))
		suites = append(suites, suite)
	}
	return suites
}

func (c comparison) sheet() sheet {
	row := func(k verdict.Candidate, d verdict.Difference) []field {
		return []field{
			textField("base_run", c.Base.Name), textField("candidate_run", k.Name), textField("verdict", k.Verdict),
			textField("source", d.Source), textField("metric", d.Metric), numberField("rate", d.Rate),
			numberField("candidate_rate", d.CandidateRate),
			textField("unit", d.Unit), numberField("base", d.Base), numberField("candidate", d.Candidate),
			numberField("change", d.Change), numberField("change_low", d.Interval[0]), numberField("change_high", d.Interval[1]),
			{"absolute", strconv.FormatBool(d.Absolute)}, textField("direction", d.Direction),
			{"regression", strconv.FormatBool(d.Regression)},
			textField("endpoint", d.Endpoint),
		}
	}
	s := sheet{blank: row(verdict.Candidate{}, verdict.Difference{})}
	for _, k := range c.Candidates {
		for _, d := range k.Differences {
			s.rows = append(s.rows, row(k, d))
		}
	}
	return s
}

// writeLog tags each run and starts them all with the base, so that a log
// viewer lays them over one another.
func (c comparison) writeLog(w io.Writer) error {
	origin := c.runs[0].Summary.Header.Start
	log, err := newIntervalLog(w, origin)
	for i := 0; i < len(c.runs) && err == nil; i++ {
		tag := "candidate" + strconv.Itoa(i)
		if i == 0 {
			tag = "base"
		}
		err = log.addRun(tag, origin, c.runs[i].Summary)
	}
	return err
}

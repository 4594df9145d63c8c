package report

import (
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

// comparison is a verdict with the runs behind it: the base, then the candidates.
type comparison struct {
	*verdict.Comparison
	runs []*analysis.Report
}

// Compare is the report of a comparison. runs holds the base and then each candidate.
func Compare(result *verdict.Comparison, runs []*analysis.Report) Document {
	c := comparison{result, runs}
	return Document{value: result, page: c.page, suites: c.suites, sheet: c.sheet, log: c.writeLog}
}

func (c comparison) info(run int) verdict.RunInfo {
	if run == 0 {
		return c.Base
	}
	return c.Candidates[run-1].RunInfo
}

var comparisonBadges = map[verdict.Outcome]string{verdict.Pass: "No regression", verdict.Fail: "Regression", verdict.Inconclusive: "Inconclusive"}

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
				w.Message = k.Name + " against " + c.Base.Name + ": " + w.Message
			}
			if !slices.Contains(p.Warnings, w) {
				p.Warnings = append(p.Warnings, w)
			}
		}
	}
	if len(c.Candidates) == 1 {
		p.Tiles = comparisonTiles(c.Candidates[0])
	}
	p.Title = joined(", ", names...) + " against " + c.Base.Name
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
	whole := section{Title: "What changed" + when(several, " in "+k.Name), Rank: secondary, Table: differenceTable(k, true)}
	if several {
		whole.Facts = []fact{{Label: comparisonBadges[k.Verdict], Text: k.Reason}}
	}
	for _, change := range k.Changes {
		whole.Facts = append(whole.Facts, fact{Label: "Change", Text: change})
	}
	return []section{whole, {
		Title: "Stage by stage" + when(several, " in "+k.Name), Rank: secondary, Table: differenceTable(k, false),
		Note: "~ is a change that noise could explain. A regression is beyond noise and the " + verdict.Share.Format(c.Tolerance) +
			" tolerance. Intervals are widened to allow for the number of rows.",
	}}
}

// differenceTable has either the fitted figures or the stages.
func differenceTable(k verdict.Candidate, fitted bool) table {
	t := table{Columns: []column{
		{Title: "req/s"}, {Title: "figure", Words: true}, {Title: "base"}, {Title: "candidate"}, {Title: "change"}, {Title: "interval", Words: true}, {Words: true},
	}}
	previous := ""
	for _, d := range k.Differences {
		if (d.Source == verdict.Fitted) != fitted || d.Base == 0 && d.Candidate == 0 {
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
		t.Rows = append(t.Rows, append(cells(when(at != previous && !fitted, at), d.Label+when(d.Source == verdict.Modelled, ", by model"),
			d.Unit.Format(d.Base), d.Unit.Format(d.Candidate), d.ChangeText(), d.IntervalText()), mark))
		previous = at
	}
	return t.withoutBlanks()
}

func (c comparison) runsSection() section {
	s := section{Title: "Runs", Rank: supporting}
	for i, r := range c.runs {
		info, label := c.info(i), "Candidate"
		if i == 0 {
			label = "Base"
		}
		s.Facts = append(s.Facts, fact{Label: label, Text: info.Name + ": " + joined(", ",
			info.Target, labelList(info.Labels), text.Plural(info.Requests, "request"), string(r.Diagnosis.Model))})
	}
	return s
}

func (c comparison) suites() []testSuite {
	var suites []testSuite
	for _, k := range c.Candidates {
		suite := newSuite(k.Name+" against "+c.Base.Name, time.Time{}, 0, k.Labels)
		suite.add("compare", "no regression", verdictTones[k.Verdict], joined(" ", append([]string{k.Message}, k.Changes...)...))
		suites = append(suites, suite)
	}
	return suites
}

func (c comparison) sheet() sheet {
	row := func(k verdict.Candidate, d verdict.Difference) []field {
		return []field{
			textField("base_run", c.Base.Name), textField("candidate_run", k.Name), textField("verdict", k.Verdict),
			textField("source", d.Source), textField("metric", d.Metric), numberField("rate", d.Rate), numberField("candidate_rate", d.CandidateRate),
			textField("unit", d.Unit), numberField("base", d.Base), numberField("candidate", d.Candidate),
			numberField("change", d.Change), numberField("change_low", d.Interval[0]), numberField("change_high", d.Interval[1]),
			{"absolute", strconv.FormatBool(d.Absolute)}, textField("direction", d.Direction), {"regression", strconv.FormatBool(d.Regression)},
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

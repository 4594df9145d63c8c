package verdict

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

const (
	// A comparison passes only if it rules out a slowdown this far past the tolerance.
	blindSpot = 0.25
	// A change this large is not waved through, however noisy it is.
	alarming = 2.0
	// Nor is a row that looks worse and whose interval reaches five times the latency, or one request in ten failing.
	disastrousLatency, disastrousErrors = 4.0, 0.1
)

// decide gives the verdict on the rows. p is the pair with the latest base, and bases names them all.
func (p pair) decide(rows []Difference, bases string) (Outcome, string) {
	cannotTell := func(reason string) (Outcome, string) {
		return Inconclusive, fmt.Sprintf("Cannot tell whether %s is worse than %s. %s", p.candidate.Name, bases, reason)
	}
	regressions := slices.DeleteFunc(slices.Clone(rows), func(d Difference) bool { return !d.Regression })
	// A candidate that broke down under the load is incomplete through its own fault.
	ending := p.candidate.Summary.Ending
	brokeDown := ending != nil && (ending.Reason == results.Collapsed || ending.Reason == results.SLOFailed) &&
		len(p.base.Summary.Invalid) == 0 && len(regressions) > 0
	if obstacle := p.obstacle(); obstacle != "" && !brokeDown {
		return cannotTell(obstacle)
	}
	if len(regressions) > 0 {
		return Fail, fmt.Sprintf("%s is worse than %s. %s", p.candidate.Name, bases, describeRegressions(regressions))
	}
	if reason := p.misgiving(rows); reason != "" {
		return cannotTell(reason)
	}

	var sharpest *Difference
	bound, underLoad := math.Inf(1), false
	for i, d := range rows {
		if !d.gates || d.Source == PerEndpoint {
			continue
		}
		if d.Unit == Millis && d.Interval[1].Known() {
			if bound = min(bound, float64(d.Interval[1])); sharpest == nil || d.highToday < sharpest.highToday {
				sharpest = &rows[i]
			}
		}
		underLoad = underLoad || d.Unit == Millis && d.Source != Fitted || d.Metric == "capacity"
	}
	most := stat.Number(p.tolerance + blindSpot)
	switch {
	case !underLoad:
		return cannotTell("They share no rate, and there is no model of each to compare them through. Run both at the same rates.")
	case sharpest != nil && sharpest.highToday > most &&
		sharpest.Interval[1]-sharpest.highToday > sharpest.highToday-sharpest.Change:
		return cannotTell(capitalise(sharpest.sentence()) +
			", but the base runs differ too much among themselves to blame the release. Add base runs.")
	case sharpest == nil || sharpest.highToday > most:
		return cannotTell("There are too few requests to rule out " + Share.Format(most) +
			" more latency. Run both for at least four times as long.")
	}
	reason := fmt.Sprintf("%s is not worse than %s beyond noise and the %s tolerance.", p.candidate.Name, bases,
		Share.Format(stat.Number(p.tolerance)))
	if bound > p.tolerance {
		reason += fmt.Sprintf(" These runs could hide a general slowdown of up to %s.", Share.Format(stat.Number(bound)))
	}
	return Pass, reason
}

// misgiving describes a row that is no regression, and yet is too bad to pass.
func (p pair) misgiving(rows []Difference) string {
	for _, d := range rows {
		remedy := "Run both for longer."
		if d.incident != "" {
			remedy = "In " + p.candidate.Name + ", " + d.incident + ". Find the cause, then run again."
		}
		switch {
		case d.doubt != "":
			return capitalise(d.sentence()) + ", but " + d.doubt
		case d.gates && d.alarming:
			return capitalise(d.sentence()) + ", which may be noise but is too large to ignore. " + remedy
		case d.gates && d.Source == Measured && p.allowsDisaster(d, rows):
			return capitalise(d.sentence()) + ", and is too noisy to rule out far worse. " + remedy
		}
	}
	return ""
}

func (p pair) allowsDisaster(d Difference, rows []Difference) bool {
	if d.Unit == Share {
		return d.Candidate > leastErrors && d.highToday > disastrousErrors
	}
	most := stat.Number(p.tolerance + blindSpot)
	// A short stage has no upper bound on p99, whatever the service does.
	if d.Metric == "p99" || d.Change <= most || d.highToday <= stat.Number(disastrousLatency+p.tolerance) {
		return false
	}
	// Latency near capacity is noisy by nature. If the queue behind it is the same, that noise is all there is to it.
	same := func(metric string, holds func(Difference) bool) bool {
		return slices.ContainsFunc(rows, func(fit Difference) bool { return fit.gates && fit.Metric == metric && holds(fit) })
	}
	return d.incident != "" || !same("unloaded_latency", func(fit Difference) bool { return fit.highToday <= most }) ||
		!same("capacity", func(fit Difference) bool { return fit.Change >= -most })
}

// describeRegressions names one row of each kind (errors, capacity, latency and an endpoint), and the incident behind it.
func describeRegressions(regressions []Difference) string {
	size := func(a, b Difference) int {
		return cmp.Compare(math.Abs(float64(a.Change)), math.Abs(float64(b.Change)))
	}
	only := func(rows []Difference, keep func(Difference) bool) []Difference {
		return slices.DeleteFunc(slices.Clone(rows), func(d Difference) bool { return !keep(d) })
	}
	var sentences []string
	told := "" // the last incident
	for _, unit := range []Unit{Share, PerSecond, Millis} {
		rows := only(regressions, func(d Difference) bool { return d.Unit == unit && d.Source != PerEndpoint })
		// p95 is the figure that readers know, unless an incident has hit another much harder.
		if p95 := only(rows, func(d Difference) bool {
			return d.Metric == "p95" && (d.incident == "" || d.alarming)
		}); len(p95) > 0 {
			rows = p95
		}
		if len(rows) > 0 {
			worst := slices.MaxFunc(rows, size)
			sentence := capitalise(worst.sentence())
			if worst.incident != "" && worst.incident != told {
				sentence, told = sentence+": "+worst.incident, worst.incident
			}
			sentences = append(sentences, sentence+".")
		}
		// Where the whole service got worse, naming one of many endpoints would mislead.
		const few = 3
		endpoints := only(regressions, func(d Difference) bool { return d.Unit == unit && d.Source == PerEndpoint })
		if len(endpoints) > 0 && (len(rows) == 0 || len(endpoints) <= few) {
			sentence := capitalise(slices.MaxFunc(endpoints, size).sentence())
			if len(endpoints) > 1 {
				sentence += fmt.Sprintf(", the most of %d endpoints that got worse", len(endpoints))
			}
			sentences = append(sentences, sentence+".")
		}
	}
	return strings.Join(sentences, " ")
}

// capitalise leaves names such as p95 as they are.
func capitalise(sentence string) string {
	if sentence[1] >= '0' && sentence[1] <= '9' {
		return sentence
	}
	return strings.ToUpper(sentence[:1]) + sentence[1:]
}

package verdict

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/incident"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Gate is the verdict on a run's SLOs.
type Gate struct {
	Verdict Outcome `json:"verdict"`
	Message string  `json:"message"` // the verdict and its chief reason
	Checks  []Check `json:"checks"`
	Highest Highest `json:"highest_rate"`

	// Lead is Message as it opens a report, where the first sentence is a headline and has no room for a remedy.
	Lead string `json:"-"`
	// Chief is the SLO whose message is the gate's, or is empty if several pass.
	Chief string `json:"-"`
}

// Check is the verdict on one SLO.
type Check struct {
	SLO      string      `json:"slo"`
	Metric   string      `json:"metric"` // "p95", "mean", "max" or "errors"
	Endpoint string      `json:"endpoint,omitempty"`
	Unit     Unit        `json:"unit"` // of the limit and of what was observed
	Limit    stat.Number `json:"limit"`
	UpTo     stat.Number `json:"up_to_rate"`
	Verdict  Outcome     `json:"verdict"`
	Message  string      `json:"message"`
	// Stages has the stages of the run in order, less the probes.
	Stages []StageCheck `json:"stages"`

	Source SLO `json:"-"`

	lead string // Message with its remedy as a sentence apart, if it has one
}

// StageCheck is one SLO at one stage.
type StageCheck struct {
	Stage int         `json:"stage"`
	Rate  stat.Number `json:"rate"`
	// Applies is false above the SLO's stated rate, where a stage cannot fail it.
	Applies bool `json:"applies"`
	// StandsIn marks the next stage above a stated rate that no stage ran at.
	// The SLO passes only if this stage does.
	StandsIn bool           `json:"stands_in"`
	Requests int64          `json:"requests"`
	Observed stat.Number    `json:"observed"`
	Interval [2]stat.Number `json:"ci"` // the upper end may be +Inf
	Verdict  Outcome        `json:"verdict"`
	// Reason is a clause that explains any verdict that the interval does not.
	Reason string `json:"reason,omitempty"`
	// Needs is the length of stage that should settle an inconclusive check.
	Needs stat.Number `json:"needs_duration_ms"`

	// Transient says where the stage was, if it has no steady state. The Rate of a ramp is its top.
	Transient string `json:"-"`

	// imprecise says that more requests are all that the check lacks.
	imprecise bool
	// blamed says that Reason tells of an incident, which a report has told of before it comes to the SLOs.
	blamed bool
}

// Evaluate judges a run by its SLOs, and returns nil if there are none. The
// summary must have been recorded with Endpoints(slos) in focus. The fit may be nil.
func Evaluate(slos []SLO, run *measure.Summary, fitted *fit.Result) *Gate {
	if len(slos) == 0 {
		return nil
	}
	if fitted == nil {
		fitted = new(fit.Result)
	}
	slos = InRequests(slos, run.Header)
	j := judge{slos, run, fitted, incident.Merged(incident.Find(run))}
	g := &Gate{Verdict: Pass}
	for _, slo := range slos {
		check := j.check(slo)
		g.Checks = append(g.Checks, check)
		g.Verdict = g.Verdict.and(check.Verdict)
	}
	g.Highest = j.highest(g.Checks)
	g.summarise()
	return g
}

func (g *Gate) summarise() {
	deciding := slices.DeleteFunc(slices.Clone(g.Checks), func(c Check) bool { return c.Verdict != g.Verdict })
	if len(deciding) > 1 && g.Verdict == Pass {
		g.Message = allMet(deciding)
		g.Lead = g.Message
		return
	}
	chief, tally := deciding[0], ""
	if len(deciding) > 1 {
		word := map[Outcome]string{Fail: "fail", Inconclusive: "are undecided"}[g.Verdict]
		tally = fmt.Sprintf(" In all, %d of %d SLOs %s.", len(deciding), len(g.Checks), word)
	}
	g.Chief, g.Message, g.Lead = chief.SLO, chief.Message+tally, "SLO "+cmp.Or(chief.lead, chief.Message)+tally
}

func allMet(checks []Check) string {
	var names []string
	for _, c := range checks {
		names = append(names, c.SLO)
	}
	if len(names) == 2 {
		return fmt.Sprintf("Both SLOs are met: %s and %s.", names[0], names[1])
	}
	return fmt.Sprintf("All %d SLOs are met: %s.", len(names), strings.Join(names, ", "))
}

type judge struct {
	slos      []SLO
	run       *measure.Summary
	fitted    *fit.Result
	incidents []incident.Incident
}

// slack is the share by which a stage's rate may differ from a stated rate and
// still be that rate. A rate that was counted, not offered, has Poisson noise.
func slack(st measure.Stage) float64 {
	if st.Plan.Rate > 0 {
		return 0.01
	}
	return min(max(3/math.Sqrt(float64(st.Sent)), 0.01), 0.1)
}

func (j judge) check(slo SLO) Check {
	c := Check{
		SLO: slo.String(), Metric: slo.Name(), Endpoint: slo.Endpoint, Unit: slo.unit(), Limit: slo.unit().of(slo.Limit),
		UpTo: none, Stages: []StageCheck{}, Source: slo,
	}
	if slo.UpTo > 0 {
		c.UpTo = stat.Number(slo.UpTo)
	}
	for _, st := range j.run.Stages {
		if !st.Plan.Probe {
			c.Stages = append(c.Stages, j.checkStage(slo, st))
		}
	}
	inferFromHigherRates(c.Stages)

	byRate := sortedByRate(c.Stages)
	reaching := slices.IndexFunc(byRate, func(s StageCheck) bool {
		return s.Transient == "" && float64(s.Rate) >= slo.UpTo*(1-slack(j.run.Stages[s.Stage]))
	})
	for i, s := range c.Stages {
		c.Stages[i].StandsIn = !s.Applies && reaching >= 0 && s.Stage == byRate[reaching].Stage
	}
	first := func(verdict Outcome) int {
		return slices.IndexFunc(byRate, func(s StageCheck) bool { return s.Applies && s.Verdict == verdict })
	}
	if i := first(Fail); i >= 0 {
		c.Verdict, c.Message = Fail, fmt.Sprintf("%s fails %s: %s.%s", c.SLO, byRate[i].where(), c.describe(byRate[i]),
			holdsBelow(byRate))
		if s := byRate[i]; s.blamed {
			s.Reason = ""
			c.lead = fmt.Sprintf("%s fails %s: %s.%s", c.SLO, s.where(), c.describe(s), holdsBelow(byRate))
		}
		return c
	}
	c.Verdict = Inconclusive
	if obstacle := j.obstacle(slo); obstacle != "" {
		c.Message = fmt.Sprintf("%s cannot pass. %s", c.SLO, obstacle)
		return c
	}
	// No length of run would settle a rate that it never reaches.
	if slo.UpTo > 0 && reaching < 0 {
		reached := "no stage held that rate steadily"
		if top := byRate[len(byRate)-1]; top.Transient == "" {
			reached = "the highest rate was " + PerSecond.Format(top.Rate)
		}
		c.Message = fmt.Sprintf("%s was not tested: %s. %s", c.SLO, reached, addStage(slo))
		return c
	}
	if first(Inconclusive) >= 0 {
		open := hardestToSettle(byRate)
		c.Message = fmt.Sprintf("%s is undecided %s: %s.%s", c.SLO, open.where(), c.describe(open), holdsBelow(byRate))
		if remedy := open.Reason; open.Needs.Known() || open.blamed {
			if open.blamed {
				remedy = incidentAdvice
			}
			open.Reason = ""
			c.lead = fmt.Sprintf("%s is undecided %s: %s. %s.%s", c.SLO, open.where(), c.describe(open),
				capitalise(remedy), holdsBelow(byRate))
		}
		return c
	}
	c.Verdict, c.Message = c.checkReach(byRate, reaching)
	return c
}

// checkReach decides an SLO that passed at every stage to which it applies. The
// first stage to reach a stated rate must have passed too.
func (c Check) checkReach(byRate []StageCheck, reaching int) (Outcome, string) {
	if c.Source.UpTo == 0 {
		top := byRate[len(byRate)-1]
		if top.Transient != "" {
			return Pass, fmt.Sprintf("%s is met at every stage; %s, %s.", c.SLO, top.where(), c.describe(top))
		}
		return Pass, fmt.Sprintf("%s is met at every stage, up to %s, where %s.", c.SLO, PerSecond.Format(top.Rate),
			c.describe(top))
	}
	s := byRate[reaching]
	if s.Verdict != Pass {
		return Inconclusive, fmt.Sprintf("%s was not tested at %s, and did not pass at %s, the next rate above.%s %s",
			c.SLO, text.Rate(c.Source.UpTo), PerSecond.Format(s.Rate), holdsBelow(byRate), addStage(c.Source))
	}
	return Pass, fmt.Sprintf("%s is met: at %s, %s.", c.SLO, PerSecond.Format(s.Rate), c.describe(s))
}

func addStage(slo SLO) string { return "Add a stage with --rates " + slo.statedRate() + "." }

// obstacle gives the reason, if any, that no figures could pass the SLO.
func (j judge) obstacle(slo SLO) string {
	if invalid := j.run.Invalid; len(invalid) > 0 {
		return invalid[0].Message
	}
	caveats := j.run.Header.Caveats
	switch {
	case !slices.ContainsFunc(j.run.Stages, func(st measure.Stage) bool { return !st.Plan.Probe }):
		return "The sweep ended before it held any rate for long. Give --rates, or more time."
	case slo.FirstByte && j.run.FirstByte.Count == 0:
		return "This run does not have the time to the first byte, which only loadfit run records."
	case slo.Endpoint != "" && !slices.ContainsFunc(j.run.Stages, func(st measure.Stage) bool {
		return st.Focus[slo.focus()].Sent > 0
	}):
		return fmt.Sprintf("No measured request went to %q. %s", slo.Endpoint, j.knownEndpoints())
	case slo.Metric == Errors && caveats.OmitsFailures:
		return "This format leaves out requests that got no response, so it cannot show that errors are rare."
	case slo.UpTo > 0 && caveats.Sampled:
		return "The log is a sample, so its rates are not the real ones. Leave the rate out of the SLO."
	case slo.UpTo > 0 && caveats.ClosedLoop:
		return "Closed-loop load eases off whenever the service slows, so it cannot show what happens at a stated rate. " +
			"Use loadfit run."
	}
	return ""
}

func (j judge) knownEndpoints() string {
	const most = 5
	var names []string
	known := slices.Concat(j.run.Flows, j.run.Endpoints)
	for _, e := range known[:min(most, len(known))] {
		names = append(names, fmt.Sprintf("%q", e.Name))
	}
	switch {
	case len(names) == 0:
		return "The run does not name its endpoints."
	case len(known) > most:
		return fmt.Sprintf("The run has %s and %d more.", strings.Join(names, ", "), len(known)-most)
	}
	return "The run has " + strings.Join(names, ", ") + "."
}

// inferFromHigherRates passes a stage that is within the limit, and merely too
// short to prove it, if a stage under at least as much load did prove it.
func inferFromHigherRates(stages []StageCheck) {
	var proof *StageCheck
	for i, s := range stages {
		if s.Verdict == Pass && s.Transient == "" && (proof == nil || s.Rate > proof.Rate) {
			proof = &stages[i]
		}
	}
	for i := range stages {
		if s := &stages[i]; s.imprecise && s.Transient == "" && proof != nil && s.Rate <= proof.Rate {
			s.Verdict, s.Needs, s.Reason = Pass, none, "it passed outright at "+PerSecond.Format(proof.Rate)
		}
	}
}

func sortedByRate(stages []StageCheck) []StageCheck {
	return slices.SortedStableFunc(slices.Values(stages), func(a, b StageCheck) int { return cmp.Compare(a.Rate, b.Rate) })
}

// hardestToSettle picks the undecided stage to speak of: one that more time
// would not settle if there is one, and otherwise the one at the highest rate,
// since a pass there carries the lower ones with it.
func hardestToSettle(byRate []StageCheck) StageCheck {
	var open StageCheck
	for _, s := range byRate {
		if s.Applies && s.Verdict == Inconclusive {
			if open = s; !s.Needs.Known() {
				break
			}
		}
	}
	return open
}

// passingRate is the highest rate at and below which every stage passed, or NaN.
func passingRate(byRate []StageCheck) float64 {
	rate, byRate := math.NaN(), steadyOnly(byRate)
	end := slices.IndexFunc(byRate, func(s StageCheck) bool { return s.Verdict != Pass && s.Rate.Known() })
	for _, s := range byRate {
		if s.Verdict == Pass && (end < 0 || s.Rate < byRate[end].Rate) {
			rate = float64(s.Rate)
		}
	}
	return rate
}

func holdsBelow(byRate []StageCheck) string {
	if rate := passingRate(byRate); rate > 0 {
		return " It holds up to " + text.Rate(rate) + "."
	}
	return ""
}

// describe is a clause such as "p95 is 145 ms (95% interval 120–190 ms)".
func (c Check) describe(s StageCheck) string {
	if s.Requests == 0 {
		return s.Reason
	}
	clause := fmt.Sprintf("%s is %s", c.Metric, c.Unit.Format(s.Observed))
	if c.Source.Metric == Errors {
		clause = fmt.Sprintf("%s of %s failed", c.Unit.Format(s.Observed), text.Plural(s.Requests, "request"))
	}
	if s.Interval[0] != s.Interval[1] && s.Interval[0].Known() {
		clause += fmt.Sprintf(" (95%% interval %s)", c.Unit.FormatRange(s.Interval))
	}
	if s.Reason != "" {
		clause += "; " + s.Reason
	}
	return clause
}

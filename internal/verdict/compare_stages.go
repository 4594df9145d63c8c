package verdict

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

const (
	matchingRates = 0.9 // stages match if the lower rate is at least this share of the higher
	mostForecasts = 3
	leastErrors   = 0.01 // the share of failures that is worth withholding a pass for, though it may be noise
)

var comparedLatencies = []SLO{{Metric: Mean}, {Metric: Percentile, Quantile: 0.5}, {Metric: Percentile, Quantile: 0.95},
	{Metric: Percentile, Quantile: 0.99}}

type match struct{ base, candidate measure.Stage }

func (p pair) closedLoop() bool {
	return p.base.Summary.Header.Caveats.ClosedLoop && p.candidate.Summary.Header.Caveats.ClosedLoop
}

// load is what two stages must share to be compared. In a closed loop the rate
// is a result, and the number of callers is the load.
func (p pair) load(st measure.Stage) float64 {
	if p.closedLoop() {
		return st.InFlight
	}
	return st.Rate
}

func measuredStages(run Run) []measure.Stage {
	stages := slices.DeleteFunc(slices.Clone(run.Summary.Stages), func(st measure.Stage) bool {
		return st.Plan.Probe || !st.Plan.Steady() || st.Sent == 0 || !(st.Rate > 0)
	})
	slices.SortStableFunc(stages, func(a, b measure.Stage) int { return cmp.Compare(a.Rate, b.Rate) })
	return stages
}

// matchStages pairs each candidate stage with the base stage nearest in load.
// Among equals it prefers one that has no partner yet.
func (p pair) matchStages() (matches []match, baseOnly, candidateOnly []measure.Stage) {
	bases := measuredStages(p.base)
	partners := make([]int, len(bases))
	for _, st := range measuredStages(p.candidate) {
		best, nearest := -1, 1e-9-math.Log(matchingRates)
		for i, base := range bases {
			gap := math.Abs(math.Log(p.load(st) / p.load(base)))
			if gap < nearest || gap == nearest && best >= 0 && partners[i] < partners[best] {
				best, nearest = i, gap
			}
		}
		if best < 0 {
			candidateOnly = append(candidateOnly, st)
			continue
		}
		partners[best]++
		matches = append(matches, match{bases[best], st})
	}
	for i, base := range bases {
		if partners[i] == 0 {
			baseOnly = append(baseOnly, base)
		}
	}
	return matches, baseOnly, candidateOnly
}

func (p pair) stageDifferences() (rows []Difference, warnings text.Warnings) {
	matches, baseOnly, candidateOnly := p.matchStages()
	forecasts := p.forecastRates(slices.Concat(baseOnly, candidateOnly))
	latency := p.share * latencyRisk / float64(len(matches)*len(comparedLatencies)+len(forecasts))
	errors := p.share * errorsRisk / float64(len(matches)+len(candidateOnly))

	shifted := 0
	for _, m := range matches {
		explained := p.rateEffect(m)
		for _, metric := range comparedLatencies {
			// How fast a service fails says nothing of how fast it serves.
			if m.base.OK > 0 && m.candidate.OK > 0 {
				rows = append(rows, p.latencyDifference(m, metric, explained(metric), latency))
			}
		}
		rows = append(rows, p.errorDifference(m, errors))
		if p.rateShift(m) != 0 {
			shifted++
		}
	}
	for _, rate := range forecasts {
		if d, ok := p.forecastDifference(rate, latency); ok {
			rows = append(rows, d)
		}
	}
	rows = append(rows, p.unmatchedErrors(candidateOnly, errors)...)
	slices.SortStableFunc(rows, func(a, b Difference) int { return cmp.Compare(a.CandidateRate, b.CandidateRate) })

	if shifted > 0 {
		remedy := "The changes shown there are corrected for the difference in rate, using the base's model."
		if p.base.Fit.Model == nil {
			remedy = "With no model to correct for that, the intervals there are widened."
		}
		warnings.Add("rates-differ", "The rates of %s are close but not equal, which matters near capacity. %s",
			text.Plural(shifted, "matched stage"), remedy)
	}
	if alone := len(baseOnly) + len(candidateOnly); alone > 0 {
		remedy := "No model covers those rates, so latency there was not compared."
		if len(forecasts) > 0 {
			remedy = "Latency at such rates is compared through the models."
		}
		warnings.Add("stages-unmatched", "The other run has nothing within 10%% of the load of %s. %s",
			text.Plural(alone, "stage"), remedy)
	}
	return rows, warnings
}

// rateShift is the log of the ratio of two matched rates, or 0 if they are the same.
func (p pair) rateShift(m match) float64 {
	shift := math.Log(m.candidate.Rate / m.base.Rate)
	if p.closedLoop() || math.Abs(shift) <= math.Hypot(slack(m.base), slack(m.candidate))/math.Sqrt2 {
		return 0
	}
	return shift
}

// rateEffect gives, for a metric, the log of the factor by which the base
// itself would have changed at the candidate's rate.
func (p pair) rateEffect(m match) func(SLO) stat.Interval {
	shift := p.rateShift(m)
	if model := p.base.Fit.Model; shift != 0 && model != nil {
		const requests = 60_000
		from, to := model.System.Predict(m.base.Rate, requests, 1), model.System.Predict(m.candidate.Rate, requests, 1)
		return func(metric SLO) stat.Interval {
			if !from.Stable || !to.Stable {
				return between(0, 0, math.Copysign(math.Inf(1), shift))
			}
			effect := math.Log(predicted(metric, to) / predicted(metric, from))
			return between(effect/2, effect, 2*effect)
		}
	}
	// Latency in M/M/1 at 85% load moves about 6 times as fast as the rate.
	// A run that the fit found no queueing in is far from there.
	elasticity := 6.0
	if q := p.base.Fit.Queue; q.Mu.Value > 0 && q.Servers == 0 {
		elasticity = 1
	}
	return func(SLO) stat.Interval { return between(0, 0, elasticity*shift) }
}

func between(oneEnd, value, otherEnd float64) stat.Interval {
	return stat.Interval{Value: value, Low: min(oneEnd, otherEnd), High: max(oneEnd, otherEnd)}
}

func predicted(metric SLO, p queue.Prediction) float64 {
	if metric.Metric == Mean {
		return p.Mean
	}
	return p.Quantile(metric.Quantile)
}

// discount takes from a change the part that has another explanation. That
// part's range is a bias, not noise, so it adds in full.
func discount(change, explained stat.Interval) stat.Interval {
	return stat.Interval{Value: change.Value - explained.Value, Low: change.Low - explained.High, High: change.High - explained.Low}
}

func (p pair) observe(m match, metric SLO, risk float64) (d Difference, base, candidate stat.Interval) {
	base = metric.observe(m.base.Group, p.base.Summary.Header.Caveats.LatencyStep, 1-2*risk)
	candidate = metric.observe(m.candidate.Group, p.candidate.Summary.Header.Caveats.LatencyStep, 1-2*risk)
	// An incident is one observation to an interval, which then spans almost anything. But it did happen, so only the
	// count of requests limits what it shows. The same goes for a figure far beyond all that the base allows.
	var clause string
	in := incidentIn(p.candidate.incidents, m.candidate, metric.Metric)
	if in != nil {
		clause = in.Clause()
	}
	if in != nil && candidate.Value > base.High || candidate.Value > (1+alarming)*base.High {
		plain := metric.observe(m.candidate.Unordered(), p.candidate.Summary.Header.Caveats.LatencyStep, 1-2*risk)
		candidate.Low = max(candidate.Low, plain.Low)
	}
	unit := metric.unit()
	return Difference{
		Source: Measured, Metric: metric.Name(), Label: metric.Name(), Rate: stat.Number(m.base.Rate),
		CandidateRate: stat.Number(m.candidate.Rate),
		Unit:          unit, Base: unit.of(base.Value), Candidate: unit.of(candidate.Value), gates: true,
		stage: m.candidate.Plan.Index, incident: clause,
	}, base, candidate
}

func (p pair) latencyDifference(m match, metric SLO, explained stat.Interval, risk float64) Difference {
	d, base, candidate := p.observe(m, metric, risk)
	change := discount(subtract(logOf(base), logOf(candidate)), explained)
	// Latency includes the generator's own delay, which is not the release's doing.
	if extra := sendLag(m.candidate, metric) - sendLag(m.base, metric); extra > 0 && base.Value > 0 {
		change = discount(change, between(0, 0, math.Log1p(extra/base.Value)))
	}
	d.alarming = math.Expm1(change.Value) > alarming+p.tolerance
	return d.settle(change, risk, p.tolerance)
}

func (p pair) errorDifference(m match, risk float64) Difference {
	d, base, candidate := p.observe(m, SLO{Metric: Errors}, risk)
	d.Absolute = true
	change := subtract(base, candidate)
	if m.base.Failed > 0 {
		// A service that already fails requests may fail all of the extra ones.
		change = discount(change, between(0, 0, -math.Expm1(-p.rateShift(m))))
	}
	const fewest = 5
	d.alarming = m.candidate.Failed >= fewest && change.Value > leastErrors && candidate.Value > (1+alarming+p.tolerance)*base.Value
	return d.settle(change, risk, p.tolerance)
}

// unmatchedErrors compares a stage that has failures and no partner with the
// base at the next rate above, which is more than fair to the candidate.
func (p pair) unmatchedErrors(stages []measure.Stage, risk float64) []Difference {
	var rows []Difference
	bases := measuredStages(p.base)
	for _, st := range stages {
		if st.Failed == 0 || len(bases) == 0 {
			continue
		}
		above := slices.IndexFunc(bases, func(base measure.Stage) bool { return p.load(base) >= p.load(st) })
		partner := bases[len(bases)-1]
		if above >= 0 {
			partner = bases[above]
		}
		d, base, candidate := p.observe(match{partner, st}, SLO{Metric: Errors}, risk)
		d.Absolute = true
		if d = d.settle(subtract(base, candidate), risk, p.tolerance); d.Direction != Worse {
			continue
		}
		if above < 0 {
			// Failures near the base's own capacity are no news.
			capacity := p.base.Fit.Queue.Capacity.Value
			d.Regression = d.Regression && !(capacity > 0 && st.Rate > 0.9*capacity)
			d = d.doubted(p.base.Name + " never reached that rate. Run both at the same rates.")
		}
		rows = append(rows, d)
	}
	return rows
}

// forecastRates picks, from the rates that only one run tested, a few that
// both models can reach.
func (p pair) forecastRates(unmatched []measure.Stage) []float64 {
	base, candidate := p.base.Fit.Model, p.candidate.Fit.Model
	if base == nil || candidate == nil {
		return nil
	}
	reach := min(1.5*base.TopRate, 1.5*candidate.TopRate, 0.95*base.System.Capacity(), 0.95*candidate.System.Capacity())
	var rates []float64
	for _, st := range unmatched {
		if st.Rate <= reach {
			rates = append(rates, st.Rate)
		}
	}
	slices.Sort(rates)
	if rates = slices.Compact(rates); len(rates) <= mostForecasts {
		return rates
	}
	return []float64{rates[0], rates[len(rates)/2], rates[len(rates)-1]}
}

func (p pair) forecastDifference(rate, risk float64) (Difference, bool) {
	base, candidate := p.base.Fit.Model.Forecast(rate).Quantile(0.95), p.candidate.Fit.Model.Forecast(rate).Quantile(0.95)
	d := Difference{Source: Modelled, Metric: "p95", Label: "p95", Unit: Millis, gates: true}
	d, ok := p.ratio(d, base, candidate, risk)
	d.Rate, d.CandidateRate = stat.Number(rate), stat.Number(rate)
	return d, ok
}

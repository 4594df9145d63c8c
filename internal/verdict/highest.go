package verdict

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Highest is the highest rate that meets all the SLOs.
type Highest struct {
	// Measured is the highest stage that passed, as did all below it.
	Measured stat.Number `json:"measured"`
	// Forecast is where the model reaches a limit.
	Forecast      stat.Number    `json:"forecast"`
	ForecastRange [2]stat.Number `json:"forecast_ci"`
	// Required is the highest rate that an SLO states, or else the top stage.
	Required stat.Number `json:"required"`
	// Headroom is the share by which load can grow past Required: by the
	// forecast if there is one. It is negative if Required is too much.
	Headroom stat.Number `json:"headroom"`
	Message  string      `json:"message"` // empty if there is nothing to say
}

func (j judge) highest(checks []Check) Highest {
	h := Highest{Measured: none, Forecast: none, ForecastRange: [2]stat.Number{none, none}, Required: none, Headroom: none}
	caveats := j.run.Header.Caveats
	lost := slices.ContainsFunc(j.run.Events, func(e results.Event) bool { return e.Kind == results.FellShort })
	blind := caveats.OmitsFailures && slices.ContainsFunc(j.slos, func(s SLO) bool { return s.Metric == Errors })
	if len(checks[0].Stages) == 0 || j.run.Total.OK == 0 || j.run.Total.TurnedAway() || caveats.Sampled ||
		caveats.ClosedLoop || lost || blind {
		return h
	}

	// The SLOs for the busiest hour go on applying above it. Stricter ones for
	// quieter times do not.
	stated := 0.0
	for _, slo := range j.slos {
		stated = max(stated, slo.UpTo)
	}
	combined := slices.Clone(checks[0].Stages)
	for i := range combined {
		combined[i].Verdict = Pass
		for _, c := range checks {
			if c.Stages[i].Applies || c.Source.UpTo == stated {
				combined[i].Verdict = combined[i].Verdict.and(c.Stages[i].Verdict)
			}
		}
	}
	byRate := steadyOnly(sortedByRate(combined))
	if len(byRate) == 0 {
		return h
	}
	h.Measured, h.Required = stat.Number(passingRate(byRate)), byRate[len(byRate)-1].Rate
	if stated > 0 {
		h.Required = stat.Number(stated)
	}
	failing := math.Inf(1)
	if i := slices.IndexFunc(byRate, func(s StageCheck) bool { return s.Verdict == Fail }); i >= 0 {
		failing = float64(byRate[i].Rate)
	}

	lasting := slices.DeleteFunc(slices.Clone(j.slos), func(s SLO) bool { return s.UpTo > 0 && s.UpTo < stated })
	note := h.forecast(lasting, j.fitted.Model, failing)
	switch {
	case h.Forecast.Known():
		h.Headroom = h.Forecast/h.Required - 1
	case h.Measured >= h.Required || stat.Number(failing) <= h.Required:
		h.Headroom = h.Measured/h.Required - 1
	}
	h.Message = h.describe(stated > 0) + note
	return h
}

// forecast fills in the forecast, or returns a sentence that says why not.
func (h *Highest) forecast(slos []SLO, model *fit.Model, failing float64) string {
	if model == nil {
		return ""
	}
	if i := slices.IndexFunc(slos, func(s SLO) bool { return s.Metric == Max || s.focus() != "" }); i >= 0 {
		return fmt.Sprintf(" There is no forecast, since the model does not predict %s.", slos[i])
	}
	rate := highestRate(slos, model.System)
	low, high := rate, rate
	for _, draw := range extremeDraws(slos, model, rate) {
		other := highestRate(slos, draw)
		low, high = min(low, other), max(high, other)
	}
	// What was measured outranks what is forecast. The allowance is for the
	// noise of the short simulations.
	const allowance = 1.05
	passing := h.Measured.Or(0)
	switch {
	case low > failing*allowance || high*allowance < passing:
		return " There is no forecast, since the model disagrees with what was measured."
	case rate == 0 && passing == 0:
		return " By the model, even an idle service misses the limit."
	}
	confine := func(v float64) stat.Number { return stat.Number(min(max(v, passing), failing)) }
	h.Forecast, h.ForecastRange = confine(rate), [2]stat.Number{confine(low), confine(high)}
	if rate > 1.5*model.TopRate {
		return " That is far beyond the rates tested, where the service may meet a limit that this run never showed."
	}
	return ""
}

func (h Highest) describe(rateIsStated bool) string {
	sentence := "No tested rate was shown to meet the SLOs"
	if h.Measured.Known() {
		sentence = "The highest rate shown to meet the SLOs is " + PerSecond.Format(h.Measured)
	}
	if h.Forecast.Known() {
		sentence += fmt.Sprintf("; the model forecasts %s (%s)", PerSecond.Format(h.Forecast),
			text.Range(float64(h.ForecastRange[0]), float64(h.ForecastRange[1])))
	}
	switch {
	case h.Headroom > 0.005 && !h.Forecast.Known():
		sentence += fmt.Sprintf(", which leaves at least %s headroom over %s", Share.Format(h.Headroom),
			PerSecond.Format(h.Required))
	case h.Headroom > 0.005:
		sentence += fmt.Sprintf(", which leaves %s headroom over %s", Share.Format(h.Headroom), PerSecond.Format(h.Required))
	case h.Headroom < -0.005 && rateIsStated:
		sentence += fmt.Sprintf(", which is %s short of %s", Share.Format(-h.Headroom), PerSecond.Format(h.Required))
	}
	return sentence + "."
}

// Near a limit latency is steep in the rate, so short simulations place the
// rate far more precisely than they place the latency.
const (
	searchRequests  = 24_000
	rankingRequests = 3_000
	searchHalvings  = 9
)

// strain is the largest ratio of a predicted metric to its limit.
func strain(slos []SLO, system queue.System, rate float64, requests int) float64 {
	p := system.Predict(rate, requests, 1)
	worst := 0.0
	limitsErrors := slices.ContainsFunc(slos, func(slo SLO) bool { return slo.Metric == Errors })
	for _, slo := range slos {
		// As in a measured stage, shedding load is no way to meet a limit on latency.
		if !limitsErrors && p.Rejected > 0 {
			worst = max(worst, p.Rejected/roomForErrors(slo))
		}
		switch {
		case slo.Metric == Percentile:
			worst = max(worst, p.Quantile(slo.Quantile)/slo.Limit)
		case slo.Metric == Mean:
			worst = max(worst, p.Mean/slo.Limit)
		case p.Rejected > 0:
			worst = max(worst, p.Rejected/slo.Limit)
		}
	}
	return worst
}

// highestRate is 0 if no rate meets the SLOs, and never above capacity.
func highestRate(slos []SLO, system queue.System) float64 {
	rate, _ := stat.Bisect(0, system.Capacity(), searchHalvings, func(rate float64) bool {
		return !(strain(slos, system, rate, searchRequests) <= 1)
	})
	return rate
}

// extremeDraws returns the most and the least strained of the model's draws,
// which spares searching through them all.
func extremeDraws(slos []SLO, model *fit.Model, rate float64) []queue.System {
	if len(model.Draws) == 0 {
		return nil
	}
	draws := slices.SortedFunc(slices.Values(model.Draws), func(a, b queue.System) int {
		return cmp.Compare(a.Capacity(), b.Capacity())
	})
	// Below the weakest draw's capacity all of them have a steady state.
	weakest, strongest := draws[0], draws[len(draws)-1]
	rate = min(max(rate, 0.05*weakest.Capacity()), 0.98*weakest.Capacity())
	most, least := strain(slos, weakest, rate, rankingRequests), strain(slos, strongest, rate, rankingRequests)
	for _, draw := range draws {
		switch s := strain(slos, draw, rate, rankingRequests); {
		case s > most:
			most, weakest = s, draw
		case s < least:
			least, strongest = s, draw
		}
	}
	return []queue.System{weakest, strongest}
}

package calculator

import (
	"cmp"
	"math"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Forecast predicts how the service of a run behaves at a rate.
func Forecast(run fitted.Run, rate float64, surge Surge) (*Steady, error) {
	if err := cmp.Or(checkRate("--lambda", rate), surge.check()); err != nil {
		return nil, err
	}
	a := &Steady{Summary: newSummary(), Method: "fitted", Lambda: rate}
	a.Warnings, a.Inconclusive = append(a.Warnings, run.Warnings...), run.Model == nil || run.Flawed
	run.WarnOfFlows(&a.Warnings, "--lambda", rate)
	if run.Model == nil {
		a.Headline = "Cannot tell what happens at " + text.Rate(rate) + ". " + run.Doubt
		return a, nil
	}
	model, system := run.Model, run.Model.System
	a.describe(model.Name, rate, 1/(system.Service.Mean()*(1-system.Route.Skip)), max(system.Pods, 1)*system.Workers,
		system.Capacity(), system.Limit > 0)
	if *a.Rho > 100 && *a.Stable {
		a.Inconclusive, a.Headline = true, "Cannot tell what happens at "+text.Rate(rate)+
			", over 100 times the capacity. Check the unit of --lambda."
		return a, nil
	}
	forecast := model.Forecast(rate)
	span := func(i stat.Interval) [2]*float64 { return [2]*float64{millis(i.Low), millis(i.High)} }
	mean := forecast.Mean()
	if *a.Stable {
		a.LatencyMS = latencyMS(mean.Value, func(p float64) float64 { return forecast.Quantile(p).Value })
		a.LatencyRangeMS = &Latency[[2]*float64]{span(mean), span(forecast.Quantile(0.5)),
			span(forecast.Quantile(0.95)), span(forecast.Quantile(0.99))}
		a.countSimulated(system.Predict(rate, simulatedRequests/5, 1), system)
	}
	a.assessOverload(system, variability(system.Service), surge)

	if forecast.Far {
		a.Warnings.Add("far-beyond-data", "%s is far beyond the %s that the run reached, so the service may meet a "+
			"limit that the run never showed. Measure nearer to it.", text.Rate(rate), text.Rate(model.TopRate))
	}
	if math.IsInf(mean.High, 1) && !math.IsInf(mean.Low, 1) {
		a.Warnings.Add("near-capacity", "%s is within the fit's range for the capacity, so the service may or may not "+
			"keep up. A run with a longer --duration would narrow the range.", text.Rate(rate))
	}
	a.basis = "Fitted on rates up to " + text.Rate(model.TopRate) + "."
	if h := model.Holdout; h != nil {
		a.basis += " From the lower stages alone it put p95 at " + text.Rate(h.Rate) + " at " +
			text.Millis(1e3*h.Predicted.Value) + ", where " + text.Millis(1e3*h.Observed) + " was measured."
	}
	if a.Headline = a.headline(); run.Flawed {
		a.Headline = "Inconclusive, since the run is flawed. " + a.Headline
	}
	return a, nil
}

// variability is a distribution's squared coefficient of variation, roughly.
func variability(d queue.Distribution) float64 {
	const points = 10_000
	var sum float64
	for i := range points {
		deviation := d.Quantile((float64(i)+0.5)/points)/d.Mean() - 1
		sum += deviation * deviation
	}
	return sum / points
}

package main

import (
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
)

func init() { studies = append(studies, study{name: "forecast", run: studyForecast}) }

type forecastTrial struct {
	made, covered     bool
	error, plainError float64
	width             float64 // high over low
	workers           int
}

// forecastOnce fits stages up to 70% load and forecasts p95 at 85%.
func forecastOnce(cause fit.Cause, seed uint64, s scale) forecastTrial {
	sweep := plant(cause, seed, 0.3, 0.5, 0.6, 0.7).sweep
	result, rate := fitOf(sweep), 0.85*sweep.System.Capacity()
	trial := forecastTrial{workers: max(sweep.System.Pods, 1) * sweep.System.Workers}
	if result.Model == nil {
		return trial
	}
	truth := sweep.System.Predict(rate, s.size(3_000_000, 500_000), 999).Quantile(0.95)
	p95, q := result.Model.Forecast(rate).Quantile(0.95), result.Queue
	plain := queue.MMC{Lambda: rate, Mu: q.Mu.Value, Servers: max(q.Servers, q.MinServers)}.Quantile(0.95) + q.Delay.Value
	trial.made, trial.covered, trial.width = true, inside(p95, truth), p95.High/p95.Low
	trial.error, trial.plainError = math.Abs(p95.Value/truth-1), math.Abs(plain/truth-1)
	return trial
}

func studyForecast(w io.Writer, s scale) error {
	fmt.Fprintln(w, "| planted | forecast made | median error | 90th percentile of error | interval covers | median "+
		"high ÷ low | plain M/M/c's median error |")
	fmt.Fprintln(w, "|---|--:|--:|--:|--:|--:|--:|")
	var all []forecastTrial
	for row, cause := range plantedCauses[:7] {
		trials := inParallel(s.trials(50, 2),
			func(trial int) forecastTrial { return forecastOnce(cause, uint64(200_000+10_000*row+trial), s) })
		printForecasts(w, string(cause), trials)
		all = append(all, trials...)
	}
	median, covered := printForecasts(w, "**all**", all)
	var small, large tally
	for _, trial := range all {
		if trial.workers <= 16 {
			small.add(trial.made)
		} else {
			large.add(trial.made)
		}
	}
	fmt.Fprintf(w, "\nA forecast is made for %v of services with up to 16 workers, and for %v of larger ones.\n", small, large)
	missed := errors.Join(covered.atLeast(0.9, "the interval covers the true p95", s),
		small.atLeast(0.9, "a forecast is made with up to 16 workers", s))
	if !(median < 0.1) {
		missed = errors.Join(missed, fmt.Errorf("the median error is %.1f%%, and the target is under 10%%", 100*median))
	}
	return missed
}

func printForecasts(w io.Writer, name string, trials []forecastTrial) (medianError float64, covered tally) {
	var made tally
	var misses, plainMisses, widths []float64
	for _, trial := range trials {
		if made.add(trial.made); trial.made {
			covered.add(trial.covered)
			misses, plainMisses, widths = append(misses, trial.error), append(plainMisses, trial.plainError),
				append(widths, trial.width)
		}
	}
	medianError = quantileOf(misses, 0.5)
	fmt.Fprintf(w, "| %s | %d/%d | %.1f%% | %.0f%% | %v | %.2f | %.0f%% |\n", name, made.yes, made.of,
		100*medianError, 100*quantileOf(misses, 0.9), covered, quantileOf(widths, 0.5), 100*quantileOf(plainMisses, 0.5))
	return medianError, covered
}

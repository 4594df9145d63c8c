package analysis

import (
	"fmt"
	"math"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/recovery"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// Recovery is how long the service took to get over a spike.
type Recovery struct {
	Stage     int         `json:"stage"`
	PeakRate  stat.Number `json:"peak_rate"`
	Rate      stat.Number `json:"rate"`
	Backlog   int         `json:"backlog"`
	Recovered bool        `json:"recovered"`
	// These times are +Inf where they are longer than Watched, and the predicted ones NaN without a model.
	Time           stat.Number `json:"recovery_ms"`
	Watched        stat.Number `json:"watched_ms"`
	Predicted      stat.Number `json:"predicted_ms"`
	PredictedRange Range       `json:"predicted_band_ms"`
}

func newRecoveries(s *measure.Summary, model *fit.Model) []Recovery {
	// Until the end, the requests that make up a backlog have no records.
	if s.Ending == nil || s.Ending.Reason == results.Truncated {
		return []Recovery{}
	}
	var models []recovery.Model
	if model != nil {
		models = listOf(append([]queue.System{model.System}, model.Draws...), func(s queue.System) recovery.Model { return s })
	}
	return listOf(s.Spikes.Recoveries(models, s.Header.Timeout), func(r recovery.Recovery) Recovery {
		return Recovery{
			Stage: r.Stage, PeakRate: stat.Number(s.Header.RequestRate(r.Peak)), Rate: stat.Number(s.Header.RequestRate(r.Rate)),
			Backlog: r.Backlog, Recovered: stat.Finite(r.Seconds), Time: millis(r.Seconds), Watched: millis(r.Watched),
			Predicted: millis(r.Predicted.Value), PredictedRange: millisRange(r.Predicted),
		}
	})
}

// HasPrediction reports whether there was a model to replay the spike through.
func (r Recovery) HasPrediction() bool { return !math.IsNaN(float64(r.Predicted)) }

// Words gives one of the recovery's times.
func (r Recovery) Words(ms stat.Number) string {
	if math.IsInf(float64(ms), 1) {
		return "over " + text.Millis(float64(r.Watched))
	}
	return text.Millis(float64(ms))
}

// recoveryFinding speaks of the slowest recovery, and is empty if there was no spike.
func (r *Report) recoveryFinding() string {
	if len(r.Recoveries) == 0 {
		return ""
	}
	slowest := r.Recoveries[0]
	for _, other := range r.Recoveries {
		if other.Time > slowest.Time {
			slowest = other
		}
	}
	fall := fmt.Sprintf("the load fell from %s to %s", text.Number(float64(slowest.PeakRate)), text.Rate(float64(slowest.Rate)))
	finding := fmt.Sprintf("The service recovered %s after %s", slowest.Words(slowest.Time), fall)
	switch {
	case slowest.Time == 0:
		finding = "The service had no backlog to clear when " + fall
	case !slowest.Recovered:
		finding = fmt.Sprintf("The service had not recovered %s after %s", slowest.Words(slowest.Watched), fall)
	}
	if slowest.HasPrediction() && slowest.Time > 0 {
		finding += "; the model predicts " + slowest.Words(slowest.Predicted)
	}
	return finding + "."
}

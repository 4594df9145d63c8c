// Package synth writes the run that a simulated service would have produced,
// for tests and studies that need to know the right answer.
package synth

import (
	"cmp"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/results"
)

// Sweep is a run of Poisson stages against a simulated service.
type Sweep struct {
	System   queue.System
	Rates    []float64
	Requests int           // expected in each stage, after a warm-up of a tenth as many
	Timeout  time.Duration // 0 for none
	Seed     uint64

	// Alter, if set, may change a stage's records, in order of arrival,
	// before they are written.
	Alter func(stage results.Stage, records []results.Record)
}

// Loads returns the rates that put the system at the given utilisations.
func Loads(system queue.System, utilisations ...float64) []float64 {
	rates := make([]float64, len(utilisations))
	for i, rho := range utilisations {
		rates[i] = rho * system.Capacity()
	}
	return rates
}

// Write sends the whole run to the sink.
func (s Sweep) Write(sink results.Sink) error {
	header := results.Header{Start: time.Unix(1_800_000_000, 0).UTC(), Tool: "loadfit", Engine: "simulated",
		Target: "simulation", Seed: s.Seed, Timeout: s.Timeout}
	if err := sink.Begin(header); err != nil {
		return err
	}
	var now time.Duration
	for i, rate := range s.Rates {
		length := seconds(float64(s.Requests) / rate)
		stage := results.Stage{Index: i, Rate: rate, Start: now, Warmup: length / 10, Duration: length}
		var err error
		if now, err = s.WriteStage(sink, stage); err != nil {
			return err
		}
	}
	return sink.End(results.Ending{At: now, Reason: results.Completed})
}

// WriteStage sends one stage to the sink and returns when it has drained.
func (s Sweep) WriteStage(sink results.Sink, stage results.Stage) (time.Duration, error) {
	if err := sink.Stage(stage); err != nil {
		return 0, err
	}
	records := s.Records(stage)
	slices.SortFunc(records, func(a, b results.Record) int { return cmp.Compare(a.Finished, b.Finished) })
	end := stage.Start + stage.Warmup + stage.Duration
	for _, r := range records {
		end = max(end, r.Finished)
		if err := sink.Record(r); err != nil {
			return 0, err
		}
	}
	return end, nil
}

// Records simulates one stage and returns its records in order of arrival.
func (s Sweep) Records(stage results.Stage) []results.Record {
	rng := rand.New(rand.NewPCG(s.Seed, 1000+uint64(stage.Index)))
	var arrivals []float64
	for at := rng.ExpFloat64() / stage.Rate; at < (stage.Warmup + stage.Duration).Seconds(); at += rng.ExpFloat64() / stage.Rate {
		arrivals = append(arrivals, at)
	}
	records := make([]results.Record, len(arrivals))
	for i, latency := range s.System.Replay(arrivals, rng.Uint64()) {
		sent := stage.Start + seconds(arrivals[i])
		r := results.Record{Stage: stage.Index, Scheduled: sent, Sent: sent, Status: http.StatusOK, Endpoint: "GET /"}
		switch {
		case math.IsNaN(latency):
			r.Outcome, r.Status, r.Finished = results.BadStatus, http.StatusServiceUnavailable, sent+seconds(s.System.Delay)
		case s.Timeout > 0 && latency > s.Timeout.Seconds():
			r.Outcome, r.Status, r.Error, r.Finished = results.TimedOut, 0, "timeout", sent+s.Timeout
		default:
			r.Finished = stage.Start + seconds(arrivals[i]+latency)
		}
		records[i] = r
	}
	if s.Alter != nil {
		s.Alter(stage, records)
	}
	return records
}

func seconds(s float64) time.Duration { return time.Duration(math.Round(s*1e6)) * time.Microsecond }

package sim

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Sweep is a run against a simulated service. Each stage finds the service idle
// but for other clients, and depends only on the seed and on the stage itself.
// Making a stage longer leaves what was sent in its first part as it was.
type Sweep struct {
	Service  Service
	Rates    []float64     // of the Poisson stages that Write sends
	Requests int           // expected in each of them, after a warm-up of a tenth as many
	Timeout  time.Duration // 0 for none; the service still does the work of a request that timed out
	Seed     uint64
}

// Header describes the run.
func (s Sweep) Header() results.Header {
	return results.Header{
		Start: time.Unix(1_800_000_000, 0).UTC(), Tool: "loadfit", Engine: "simulated", Target: "simulation",
		Seed: s.Seed, Timeout: s.Timeout,
	}
}

// Write sends the whole run to the sink.
func (s Sweep) Write(sink results.Sink) error {
	if err := sink.Begin(s.Header()); err != nil {
		return err
	}
	var now time.Duration
	for i, rate := range s.Rates {
		length := duration(float64(s.Requests) / rate)
		stage := results.Stage{Index: i, Rate: rate, Start: now, Warmup: length / 10, Duration: length}
		var err error
		if now, err = WriteStage(sink, stage, s.Records(stage)); err != nil {
			return err
		}
	}
	return sink.End(results.Ending{At: now, Reason: results.Completed})
}

// WriteStage sends a stage to the sink, with its records as they finished, and
// returns when it had drained.
func WriteStage(sink results.Sink, stage results.Stage, records []results.Record) (time.Duration, error) {
	if err := sink.Stage(stage); err != nil {
		return 0, err
	}
	order := make([]int, len(records))
	for i := range order {
		order[i] = i
	}
	slices.SortFunc(order, func(a, b int) int { return cmp.Compare(records[a].Finished, records[b].Finished) })
	end := stageEnd(stage)
	for _, i := range order {
		end = max(end, records[i].Finished)
		if err := sink.Record(records[i]); err != nil {
			return 0, err
		}
	}
	return end, nil
}

func stageEnd(stage results.Stage) time.Duration { return stage.Start + stage.Warmup + stage.Duration }

// Records simulates a Poisson stage, and returns its records in order of arrival.
func (s Sweep) Records(stage results.Stage) []results.Record {
	return s.records(stage, s.poisson(stage))
}

func (s Sweep) poisson(stage results.Stage) []trip {
	e := s.engine(stage)
	rng := rand.New(rand.NewPCG(s.Seed, 2*uint64(stage.Index)+1))
	at, end := stage.Start.Seconds(), stageEnd(stage).Seconds()
	e.onSend = func() {
		if at += rng.ExpFloat64() / stage.Rate; at < end {
			e.sendAt(at)
		}
	}
	e.onSend()
	e.run()
	return e.trips
}

// Open simulates a stage whose requests arrive at the given rising offsets from
// its start, and returns their records in that order.
func (s Sweep) Open(stage results.Stage, arrivals []time.Duration) []results.Record {
	e := s.engine(stage)
	e.onSend = func() {
		if sent := len(e.trips); sent < len(arrivals) {
			e.sendAt((stage.Start + arrivals[sent]).Seconds())
		}
	}
	e.onSend()
	e.run()
	return s.records(stage, e.trips)
}

// Closed simulates a stage that keeps inFlight requests in flight until its end,
// and returns its records in order of arrival. If maxRate is positive, sends are
// at least 1/maxRate apart. A request that times out keeps its place until the
// service has answered it.
func (s Sweep) Closed(stage results.Stage, inFlight int, maxRate float64) []results.Record {
	e := s.engine(stage)
	earliest, end := stage.Start.Seconds(), stageEnd(stage).Seconds()
	e.onReply = func(at float64) {
		if at = max(at, earliest); at < end {
			e.sendAt(at)
			if maxRate > 0 {
				earliest = at + 1/maxRate
			}
		}
	}
	for range inFlight {
		e.onReply(earliest)
	}
	e.run()
	return s.records(stage, e.trips)
}

func (s Sweep) engine(stage results.Stage) *engine {
	return newEngine(s.Service, stage.Start.Seconds(), s.Seed, uint64(stage.Index))
}

func (s Sweep) records(stage results.Stage, trips []trip) []results.Record {
	pods := make([]string, len(s.Service.pods()))
	if s.Service.NamePods {
		for i := range pods {
			pods[i] = "pod-" + strconv.Itoa(i+1)
		}
	}
	records := make([]results.Record, len(trips))
	for i, t := range trips {
		sent := max(duration(t.sent), stage.Start)
		r := results.Record{
			Stage: stage.Index, Scheduled: sent, Sent: sent, Finished: max(duration(t.finished), sent),
			Status: http.StatusOK, Endpoint: s.Service.Endpoints[t.endpoint].Name, Backend: pods[t.pod],
		}
		timeOut(&r, s.Timeout)
		records[i] = r
	}
	return records
}

// SteadyP95 is the p95 of a long Poisson stage of about that many requests, after
// a warm-up. The rate must be below Capacity.
func (s Service) SteadyP95(rate float64, requests int, seed uint64) time.Duration {
	latencies := s.steadyLatencies(rate, requests, seed)
	slices.Sort(latencies)
	return duration(latencies[len(latencies)*95/100])
}

// steadyStream is a stage index that no run reaches, so that the truth is independent of a sweep with the same seed.
const steadyStream = 1 << 20

func (s Service) steadyLatencies(rate float64, requests int, seed uint64) []float64 {
	length := duration(float64(requests) / rate)
	stage := results.Stage{Index: steadyStream, Rate: rate, Warmup: length / 20, Duration: length}
	latencies := make([]float64, 0, requests)
	for _, t := range (Sweep{Service: s, Seed: seed}).poisson(stage) {
		if t.sent >= stage.Warmup.Seconds() {
			latencies = append(latencies, t.finished-t.sent)
		}
	}
	return latencies
}

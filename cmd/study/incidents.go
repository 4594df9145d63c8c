package main

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"slices"
	"time"

	"github.com/loadfit/loadfit/internal/incident"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

func init() { studies = append(studies, study{name: "incidents", run: incidentStudy}) }

// gateSeeds is where the seeds of the studies of incidents, endpoints and drift begin.
const gateSeeds = 100_000_000

// workerPool is a service of so many workers, whose work takes 20 ms times the given factor on average.
func workerPool(workers int, cv2, factor float64) sim.Service {
	mean := time.Duration(factor * float64(20*time.Millisecond))
	return sim.Serve(sim.Hold(&sim.Pool{Size: workers}, sim.Call(sim.Gamma(mean, math.Sqrt(cv2)))))
}

func measured(sweep sim.Sweep, mishaps ...sim.Mishap) *measure.Summary {
	var recorder measure.Recorder
	if err := sweep.WriteWith(&recorder, mishaps...); err != nil {
		panic(err) // a simulated run is always well formed
	}
	return recorder.Summary()
}

// trouble is a span of a stage, at a given load, for a mishap to fill.
type trouble struct {
	start, from, until, end time.Duration
	load                    float64
	rng                     *rand.Rand
}

func (t trouble) uniform(low, high float64) float64 { return low + (high-low)*t.rng.Float64() }

func (t trouble) delay() time.Duration {
	return time.Duration(t.uniform(0.4, 3) * float64(time.Second))
}

// breakages lists what goes wrong. Those that are steady have no span to find.
var breakages = []struct {
	name            string
	atStart, steady bool
	mishap          func(trouble) sim.Mishap
}{
	{name: "outage: 500, 503 or refused", mishap: func(t trouble) sim.Mishap {
		return sim.During(t.from, t.until, sim.Answering([]int{500, 503, 0}[t.rng.IntN(3)]))
	}},
	{name: "outage of 20–80% of requests", mishap: func(t trouble) sim.Mishap {
		return sim.During(t.from, t.until,
			sim.Striking(t.uniform(0.2, 0.8), t.rng, sim.Answering([]int{500, 502, 0}[t.rng.IntN(3)])))
	}},
	{name: "stall, with a 10 s timeout", mishap: func(t trouble) sim.Mishap { return sim.Stalling(t.from, t.until, t.load) }},
	{name: "bad start: 503", atStart: true, mishap: func(t trouble) sim.Mishap {
		return sim.During(0, t.until, sim.Answering(http.StatusServiceUnavailable))
	}},
	{name: "bad start: 0.4–3 s slower", atStart: true, mishap: func(t trouble) sim.Mishap {
		return sim.During(0, t.until, sim.Delaying(t.delay()))
	}},
	{name: "leak: 2–10% fail throughout", steady: true, mishap: func(t trouble) sim.Mishap {
		return sim.Striking(t.uniform(0.02, 0.1), t.rng, sim.Answering(http.StatusInternalServerError))
	}},
	{name: "leak: ever slower, by 0.4–3 s", steady: true, mishap: func(t trouble) sim.Mishap {
		slope := float64(t.delay()) / float64(t.end-t.from)
		return func(r *results.Record) { r.Finished += time.Duration(slope * float64(max(r.Sent-t.from, 0))) }
	}},
}

type brokenRun struct {
	gate, compare verdict.Outcome
	placed        bool
}

// breakRun draws runs until the breakage puts one at twice a limit.
func breakRun(kind int, seed uint64) brokenRun {
	slos := []verdict.SLO{{Metric: verdict.Errors, Limit: 0.01}, {Metric: verdict.Percentile, Quantile: 0.95, Limit: 0.2}}
	b, t := breakages[kind], trouble{rng: rand.New(rand.NewPCG(seed, 0))}
	for {
		t.load = t.uniform(0.25, 0.7)
		sweep := sim.Sweep{Service: workerPool(4, 1, 1), Rates: []float64{200 * t.load}, Timeout: 10 * time.Second,
			Seed: t.rng.Uint64()}
		sweep.Requests = int(40 * sweep.Rates[0])
		t.start, t.end = 4*time.Second, 44*time.Second
		// Short ones are the hardest, so the length is skewed towards them.
		length := time.Duration(t.uniform(0.1, 1) * t.uniform(0.1, 1) * float64(30*time.Second))
		if t.from = t.start; !b.atStart {
			t.from += time.Duration(t.uniform(0, 0.95) * float64(t.end-t.start))
		}
		t.until = t.from + length
		run := measured(sweep, b.mishap(t))
		if st := run.Stages[0]; float64(st.Failed) < 2*slos[0].Limit*float64(st.Sent) && st.Latency.P95 < 2*slos[1].Limit {
			continue
		}
		sweep.Seed++
		return brokenRun{
			gate:    verdict.Evaluate(slos, run, nil).Verdict,
			compare: verdict.Compare([]verdict.Run{{Summary: measured(sweep)}}, []verdict.Run{{Summary: run}}, 0.05).Verdict,
			placed: slices.ContainsFunc(incident.Find(run),
				func(in incident.Incident) bool { return (in.From - t.from).Abs() < time.Second }),
		}
	}
}

func countOf[T any](outcomes []T, holds func(T) bool) (n int) {
	for _, o := range outcomes {
		if holds(o) {
			n++
		}
	}
	return n
}

func incidentStudy(w io.Writer, s scale) error {
	trials := s.trials(200, 8)
	fmt.Fprintf(w, "Runs of 40 s at twice a limit or more (errors<1%%, p95<200ms), %d a row. M/M/4 at 25–70%% load.\n\n", trials)
	fmt.Fprintln(w, "| What went wrong | Gate fails | `compare` fails | Either passes | Start placed within 1 s "+
		"|\n|---|---|---|---|---|")
	var missed []error
	for kind, b := range breakages {
		runs := inParallel(trials, func(i int) brokenRun { return breakRun(kind, uint64(gateSeeds+1e6*kind+i)) })
		gate := countOf(runs, func(r brokenRun) bool { return r.gate == verdict.Fail })
		compare := countOf(runs, func(r brokenRun) bool { return r.compare == verdict.Fail })
		passed := countOf(runs, func(r brokenRun) bool { return r.gate == verdict.Pass || r.compare == verdict.Pass })
		placed := "–"
		if !b.steady {
			placed = percentOf(countOf(runs, func(r brokenRun) bool { return r.placed }), trials)
		}
		fmt.Fprintf(w, "| %s | %s | %s | %d | %s |\n", b.name, percentOf(gate, trials), percentOf(compare, trials), passed, placed)
		if passed > 0 || s.tooOften(trials-gate, trials, 0.01) || s.tooOften(trials-compare, trials, 0.05) {
			missed = append(missed, fmt.Errorf("%s: the targets are 99%% for the gate, 95%% for compare, and no pass", b.name))
		}
	}
	return errors.Join(append(missed, falseIncidents(w, s))...)
}

// falseIncidents counts the incidents that are found where a queue only does what queues do.
func falseIncidents(w io.Writer, s scale) error {
	trials := s.trials(100, 4)
	var pauses []sim.Mishap
	for at := 5 * time.Second; at < time.Minute; at += 9 * time.Second {
		pauses = append(pauses, sim.Stalling(at, at+1500*time.Millisecond, 0.25))
	}
	fmt.Fprintf(w, "\nRuns with nothing but queueing, %d a row, of 2,000 requests with a 2 s timeout.\n\n", trials)
	fmt.Fprintln(w, "| Service | An incident is reported |\n|---|---|")
	var missed []error
	for row, c := range []struct {
		name    string
		service sim.Service
		load    float64
		mishaps []sim.Mishap
	}{
		{"M/M/4 at 95% load", workerPool(4, 1, 1), 0.95, nil},
		{"M/M/1 at 90% load", workerPool(1, 1, 1), 0.9, nil},
		{"1 worker, CV² 4, at 30% load", workerPool(1, 4, 1), 0.3, nil},
		{"1 worker, CV² 4, at 85% load", workerPool(1, 4, 1), 0.85, nil},
		{"M/M/4 at 105% load", workerPool(4, 1, 1), 1.05, nil},
		{"M/M/4 at 140% load", workerPool(4, 1, 1), 1.4, nil},
		{"a pause of 1.5 s every 9 s", workerPool(4, 1, 1), 0.25, pauses},
	} {
		found := countOf(inParallel(trials, func(i int) int {
			sweep := sim.Sweep{Service: c.service, Rates: []float64{c.load * c.service.Capacity()}, Requests: 2000,
				Timeout: 2 * time.Second}
			sweep.Seed = uint64(gateSeeds + 1e6*row + i)
			return len(incident.Find(measured(sweep, c.mishaps...)))
		}), func(n int) bool { return n > 0 })
		fmt.Fprintf(w, "| %s | %s |\n", c.name, percentOf(found, trials))
		if s.tooOften(found, trials, 0.05) {
			missed = append(missed, fmt.Errorf("%s: an incident in %s of runs, and the target is 5%%", c.name,
				percentOf(found, trials)))
		}
	}
	return errors.Join(missed...)
}

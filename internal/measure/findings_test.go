package measure

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

func codes(warnings text.Warnings) string {
	var names []string
	for _, w := range warnings {
		names = append(names, w.Code)
	}
	return strings.Join(names, " ")
}

func TestFindings(t *testing.T) {
	answer := func(outcome results.Outcome, status int) func(int, *results.Record) {
		return func(_ int, r *results.Record) { r.Outcome, r.Status = outcome, status }
	}
	lose := func(outcome results.Outcome) func(int, *results.Record) {
		return func(i int, r *results.Record) {
			if i%100 == 0 {
				r.Outcome, r.Finished = outcome, r.Scheduled
			}
		}
	}
	late := func(lag time.Duration) func(int, *results.Record) {
		return func(_ int, r *results.Record) { r.Sent, r.Finished = r.Sent+lag, r.Finished+lag }
	}
	for name, c := range map[string]struct {
		script
		codes, says string
		invalid     bool
	}{
		"clean": {},
		"drops": {script{request: lose(results.Dropped)}, "generator-dropped",
			"1,000 scheduled, 990 sent, 10 dropped", true},
		"no descriptors": {script{request: lose(results.Unsent)}, "generator-unsent", "ulimit", true},
		"starved":        {script{request: late(50 * ms)}, "generator-lag", "more CPU", true},
		"busy machine":   {script{request: late(4 * ms)}, "send-lag", "quieter", false},
		"half the load":  {script{stage: results.Stage{Rate: 200}}, "generator-thin", "200 req/s", true},
		"lost shard": {script{events: []results.Event{{Kind: results.FellShort, Code: "shard-lost",
			Message: "Shard 1 was lost."}}}, "shard-lost", "Shard 1", true},
		"interrupted": {script{ending: results.Interrupted}, "incomplete", "interrupted", true},
		"cut":         {script{ending: results.Truncated}, "incomplete", "file stops", true},
		"login page": {script{request: answer(results.BadStatus, http.StatusFound)}, "only-redirects",
			"login page", true},
		"asked-for redirects": {script: script{header: results.Header{Tool: "loadfit"},
			request: answer(results.OK, http.StatusFound)}},
		"cause from the generator": {script{request: lose(results.Unsent),
			events: []results.Event{{Kind: results.FellShort, Code: "ports", Message: "no ports"}}}, "generator-unsent",
			"10 dropped. No ports.", true},
		"vegeta's redirects": {script{request: answer(results.OK, http.StatusFound)}, "only-redirects", "1000 of 1000", true},
		"not modified":       {script: script{request: answer(results.OK, http.StatusNotModified)}},
		"unauthorized": {script{request: answer(results.BadStatus, http.StatusUnauthorized)},
			"only-unauthorized", "credentials", true},
		"all errors": {script{request: answer(results.BadStatus, http.StatusBadGateway)}, "no-successes",
			"All 1000", false},
		"hey": {script{header: results.Header{Caveats: results.Caveats{ClosedLoop: true,
			OmitsFailures: true}}}, "closed-loop omits-failures", "closed-loop", false},
		"whole seconds": {script{header: results.Header{Caveats: results.Caveats{TimeStep: time.Second}}},
			"coarse-timestamps", "1 s", false},
		"two hours": {script{request: func(i int, r *results.Record) {
			if i == 500 {
				r.Finished += 2 * time.Hour
			}
		}}, "clamped", "an hour", false},
	} {
		t.Run(name, func(t *testing.T) {
			c.requests = 1000
			s := c.summary(t)
			if codes(s.Warnings) != c.codes || len(s.Invalid) > 0 != c.invalid || c.says != "" &&
				!strings.Contains(s.Warnings[0].Message, c.says) {
				t.Errorf("warnings = %+v, want %q saying %q, invalid %v", s.Warnings, c.codes, c.says, c.invalid)
			}
		})
	}
	if got := codes(new(Recorder).Summary().Invalid); got != "incomplete no-samples" {
		t.Errorf("an empty run is invalid for %q", got)
	}
}

// simulatedPod is a single worker behind a random balancer.
type simulatedPod struct {
	weight, service float64
	joins           float64 // seconds into the run
}

func balance(t *testing.T, seed int, pods ...simulatedPod) *Summary {
	t.Helper()
	const seconds, rate = 120, 30
	r, rng := new(Recorder), rand.New(rand.NewPCG(uint64(seed), 0))
	must(t, r.Stage(results.Stage{Duration: seconds * time.Second}))
	for i, p := range pods {
		var arrivals []float64
		for at := p.joins; at < seconds; at += rng.ExpFloat64() / (rate * p.weight) {
			arrivals = append(arrivals, at)
		}
		for j, latency := range (queue.System{Workers: 1, Service: queue.Service(p.service, 1)}).Replay(arrivals, rng.Uint64()) {
			at := time.Duration(arrivals[j] * 1e9)
			must(t, r.Record(results.Record{Scheduled: at, Sent: at, Finished: at + time.Duration(latency*1e9),
				Backend: fmt.Sprint("pod-", i)}))
		}
	}
	must(t, r.End(results.Ending{Reason: results.Completed}))
	return r.Summary()
}

func TestEqualPodsAreSeldomAccused(t *testing.T) {
	// At 84% load, chance alone makes the pods' mean latencies differ widely.
	const trials = 100
	busy, accused := simulatedPod{weight: 1, service: 0.028}, 0
	for seed := range trials {
		s := balance(t, seed, busy, busy, busy, simulatedPod{1, 0.028, 60})
		if slices.ContainsFunc(s.Pods, func(b Pod) bool { return b.Slow || b.Uneven }) {
			accused++
		}
	}
	if accused > trials/20 {
		t.Errorf("a pod was accused in %d of %d runs", accused, trials)
	}
}

func TestOddPodIsNamed(t *testing.T) {
	usual := simulatedPod{weight: 1, service: 0.01}
	for seed := range 10 {
		for want, odd := range map[string]simulatedPod{"backend-slow": {weight: 1, service: 0.015},
			"backend-imbalance": {weight: 0.5, service: 0.01}} {
			s := balance(t, seed, usual, usual, odd, usual)
			if codes(s.Warnings) != want || !strings.Contains(s.Warnings[0].Message, "pod-2") {
				t.Errorf("seed %d: warnings = %+v, want %s of pod-2", seed, s.Warnings, want)
			}
		}
	}
}

package loadgen

import (
	"context"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/results"
)

// scripted is a Sender of evenly spaced requests, each of which ends at once.
type scripted struct {
	sink  results.Sink
	start time.Time
	fate  func(i int, at time.Duration) (results.Outcome, int)
}

func (s *scripted) InFlight() int { return 0 }

func (s *scripted) Begin(_ context.Context, sink results.Sink) error {
	s.sink, s.start = sink, time.Now()
	return sink.Begin(results.Header{Start: s.start})
}

func (s *scripted) Send(_ context.Context, stage results.Stage, stop <-chan struct{}) error {
	stage.Start = time.Since(s.start)
	_ = s.sink.Stage(stage)
	for i := range int(stage.Rate * stage.Duration.Seconds()) {
		select {
		case <-stop:
			return nil
		case <-time.After(time.Duration(float64(time.Second) / stage.Rate)):
		}
		at := time.Since(s.start)
		outcome, status := s.fate(i, at)
		_ = s.sink.Record(results.Record{Stage: stage.Index, Sent: at - ms, Finished: at, Outcome: outcome, Status: status})
	}
	return nil
}

func TestStopRule(t *testing.T) {
	const s = time.Second
	always := func(int, time.Duration) bool { return true }
	after10s := func(_ int, at time.Duration) bool { return at > 10*s }
	cases := []struct {
		name         string
		rate         float64
		fails        func(i int, at time.Duration) bool
		outcome      results.Outcome
		status       int
		after, until time.Duration // when it must stop; zero if it must not
	}{
		{name: "every tenth hangs", rate: 50, fails: func(i int, _ time.Duration) bool { return i%10 == 0 },
			outcome: results.TimedOut},
		{name: "a restart of 2 s", rate: 50,
			fails: func(_ int, at time.Duration) bool { return at > 10*s && at < 12*s }, outcome: results.Broken},
		{name: "sheds nine in ten", rate: 50, fails: func(i int, _ time.Duration) bool { return i%10 > 0 },
			outcome: results.BadStatus, status: 503},
		{name: "rate limited", rate: 50, fails: always, outcome: results.BadStatus, status: 429},
		{name: "application errors", rate: 50, fails: always, outcome: results.BadStatus, status: 500},
		{name: "expected 502", rate: 50, fails: always, outcome: results.OK, status: 502},
		{name: "the generator drops", rate: 50, fails: always, outcome: results.Dropped},
		{name: "disappears", rate: 50, fails: after10s, outcome: results.Broken, after: 12 * s, until: 13 * s},
		{name: "gateway loses it", rate: 50, fails: after10s, outcome: results.BadStatus, status: 502, after: 12 * s,
			until: 13 * s},
		{name: "no healthy pod", rate: 50, fails: after10s, outcome: results.BadStatus, status: 503, after: 15 * s, until: 16 * s},
		{name: "disappears at a low rate", rate: 1, fails: after10s, outcome: results.Broken, after: 15 * s, until: 17 * s},
	}
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				sender := &scripted{fate: func(i int, at time.Duration) (results.Outcome, int) {
					if c.fails(i, at) {
						return c.outcome, c.status
					}
					return results.OK, 200
				}}
				plan, _ := Fixed([]float64{c.rate, c.rate}, 0, 30*s)
				ending, err := Run(t.Context(), sender, plan, new(memory))
				want := results.Collapsed
				if c.until == 0 {
					want, c.after, c.until = results.Completed, 60*s, 60*s
				}
				if err != nil || ending.Reason != want || ending.At < c.after || ending.At > c.until {
					t.Errorf("got %+v, %v", ending, err)
				}
			})
		})
	}
}

func TestPlannerSeesProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fates := []results.Outcome{results.OK, results.OK, results.BadStatus, results.Dropped}
		sender := &scripted{fate: func(i int, _ time.Duration) (results.Outcome, int) { return fates[i%4], 0 }}
		var last Progress
		asked := 0
		plan := &until{rate: 4.1, done: func(p Progress) bool { last = p; asked++; return p.Elapsed >= 2*time.Second }}
		if _, err := Run(t.Context(), sender, plan, new(memory)); err != nil {
			t.Fatal(err)
		}
		want := Progress{Stage: last.Stage, Elapsed: 2 * time.Second, Sent: 6, Finished: 6, Failed: 2, Dropped: 2, Latency: ms}
		if last.Latency = last.Latency.Round(time.Microsecond); last != want || asked != 10 {
			t.Errorf("asked %d times, last with %+v", asked, last)
		}
	})
}

func TestFixedRefusesWhatCannotRun(t *testing.T) {
	for _, c := range []struct {
		rates            []float64
		warmup, duration time.Duration
		want             string
	}{
		{nil, 0, ms, "no rates"},
		{make([]float64, MaxStages+1), 0, ms, "at most 1000 stages"},
		{[]float64{1, 0}, 0, ms, "rate 0"},
		{[]float64{math.NaN()}, 0, ms, "rate NaN"},
		{[]float64{MaxRate + 1}, 0, ms, "at most 10000000"},
		{[]float64{1}, 0, 0, "duration"},
		{[]float64{1}, -1, ms, "warmup"},
	} {
		if _, err := Fixed(c.rates, c.warmup, c.duration); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

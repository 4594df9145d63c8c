package analysis

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/sim"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// twoWorkers serves 100 requests a second with each pod.
var twoWorkers = sim.Serve(sim.Hold(&sim.Pool{Size: 2}, sim.Call(sim.Exponential(20*time.Millisecond))))

// stageTap notes the index of each stage, and fails a count if told to.
type stageTap struct {
	results.Sink
	indexes []int
	failAt  int // pods
}

func (s *stageTap) Stage(stage results.Stage) error {
	s.indexes = append(s.indexes, stage.Index)
	err := s.Sink.Stage(stage)
	if stage.Pods == s.failAt {
		check(s.Event(results.Event{At: stage.Start, Kind: results.FellShort, Code: "shard-lost", Message: "A shard was lost."}))
	}
	return err
}

func TestEachPodCountIsFittedByItself(t *testing.T) {
	tap := &stageTap{Sink: New(Options{})}
	a := New(Options{Tap: tap})
	check(sim.Series{Service: twoWorkers, Pods: []int{1, 3}, Loads: []float64{0.4, 0.8}, Requests: 2500, Seed: 1}.Write(a))
	r := a.Report()
	if len(r.PodCounts) != 2 || r.Scaling.Law != scaling.Linear || !strings.HasPrefix(r.Headline, "Capacity grows in proportion") ||
		r.Run.Workload.Pods != 3 || r.ExitStatus() != 0 || tap.indexes[3] != 3 {
		t.Fatalf("got %d counts, %d pods, the stages %v and %q", len(r.PodCounts), r.Run.Workload.Pods, tap.indexes, r.Headline)
	}
	for i, c := range r.PodCounts {
		pods := 1 + 2*i
		if c.Pods != pods || len(c.Stages) != 2 || !c.Report.Complete || len(c.Report.Changes) > 0 ||
			math.Abs(float64(c.Fit.Capacity)/float64(100*pods)-1) > 0.06 {
			t.Errorf("with %d pods: %d stages, capacity %v, %q", c.Pods, len(c.Stages), c.Fit.Capacity, c.Headline)
		}
	}
}

func TestAFaultAtAnEarlierCountSpoilsTheRun(t *testing.T) {
	a := New(Options{SLOs: must(verdict.ParseSLOs([]string{"p95<1s"}))})
	check(sim.Series{Service: twoWorkers, Pods: []int{1, 2}, Loads: []float64{0.5}, Requests: 500,
		Seed: 1}.Write(&stageTap{Sink: a, failAt: 1}))
	if r := a.Report(); r.ExitStatus() != 3 || r.Fault() == "" || !strings.HasPrefix(r.Headline, "With 1 pod: ") ||
		r.Scaling.Law != scaling.Unknown || len(r.Events) != 1 {
		t.Errorf("got exit %d, %d events and %q", r.ExitStatus(), len(r.Events), r.Headline)
	}
	if events := a.Live().Events; len(events) != 1 {
		t.Errorf("a display would see the events %v, want the one from the first count", events)
	}
}

func TestAutoscalingIsTimedFromTheSpike(t *testing.T) {
	const s = time.Second
	run := func(rates [2]float64, added ...time.Duration) *Autoscaling {
		a := New(Options{SLOs: must(verdict.ParseSLOs([]string{"p95<100ms", "errors<1%"}))})
		check(a.Begin(results.Header{Tool: "loadfit", Workload: &results.Workload{Pods: 2, Autoscaler: &results.Autoscaler{}}}))
		for i, rate := range rates {
			stage := results.Stage{Index: i, Rate: rate, Start: time.Duration(i) * 20 * s, Duration: 20 * s}
			check(a.Stage(stage))
			for at := stage.Start; at < stage.Start+stage.Duration; at += s / time.Duration(rate) {
				r := results.Record{Stage: i, Scheduled: at, Sent: at, Finished: at + s/100, Status: 200}
				if at >= 20*s && at < 30*s {
					r.Finished += s / 5
				}
				check(a.Record(r))
			}
		}
		for i, at := range added {
			check(a.Event(results.Event{At: at, Kind: results.Scaled, Pods: 3 + i}))
		}
		check(a.End(results.Ending{At: 40 * s, Reason: results.Completed}))
		return a.Report().Autoscaling
	}
	a := run([2]float64{10, 50}, 28*s, 31*s)
	if a.At != 20e3 || a.FromPods != 2 || a.ToPods != 4 || a.FirstPod != 8e3 || a.LastPod != 11e3 ||
		a.SLOBroken < 10e3 || a.SLOBroken > 12e3 {
		t.Errorf("got %#v", a)
	}
	if a := run([2]float64{10, 50}); !strings.Contains(a.String(), "added no pod. The SLO was broken for") {
		t.Errorf("got %q", a)
	}
	if a := run([2]float64{40, 50}, 28*s); a != nil {
		t.Errorf("a small rise was timed as a spike: %q", a)
	}
}

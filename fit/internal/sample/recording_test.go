package sample

import (
	"slices"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func TestTraceStaysBoundedAndKeepsWholeWindows(t *testing.T) {
	var trace Recording
	if err := trace.Stage(results.Stage{}); err != nil {
		t.Fatal(err)
	}
	for i := range 3_000_000 {
		at := time.Duration(i) * time.Millisecond
		if err := trace.Record(results.Record{Scheduled: at, Sent: at,
			Finished: at + 5*time.Millisecond}); err != nil || trace.kept > maxKept {
			t.Fatalf("record %d: %v, with %d kept", i, err, trace.kept)
		}
	}
	s, _ := trace.Prepare()
	seen := s.SeenOnArrival(s.Latency, 1e-4)
	if gap := slices.IndexFunc(s.Used[5:], func(i int32) bool { return seen[i] != 4 }); gap >= 0 {
		t.Errorf("a measured request at %.3f s misses its neighbours", s.Info[s.Used[5+gap]].At)
	}
	if last := s.Info[len(s.Info)-1].At; len(s.Used) < maxKept/4 || last < 2500 {
		t.Errorf("%d requests are measured, up to %.0f s", len(s.Used), last)
	}
}

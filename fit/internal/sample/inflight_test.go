package sample_test

import (
	"testing"

	"github.com/loadfit/loadfit/fit/internal/sample/sampletest"
	"github.com/loadfit/loadfit/fit/queue"
)

func TestSeenOnArrivalCountsThoseInFlight(t *testing.T) {
	s := sampletest.Replayed(queue.System{Workers: 9, Limit: 14, Service: queue.Service(1, 3), Delay: 0.5}, 2000, 1)
	for i, seen := range s.SeenOnArrival(s.Latency, 0.5) {
		want := int32(0)
		for j := range i {
			if s.Finish(j)-0.5 > s.Sent[i] {
				want++
			}
		}
		if seen != want {
			t.Fatalf("request %d saw %d, want %d", i, seen, want)
		}
	}
}

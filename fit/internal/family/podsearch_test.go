package family

import (
	"testing"

	"github.com/loadfit/loadfit/fit/internal/sample/sampletest"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

func TestPodSearchEndsWhenEverySizeFits(t *testing.T) {
	s := sampletest.Replayed(queue.System{Workers: 10, Service: queue.Service(1, 1)}, 1500, 1)
	s.Latency = queue.System{Workers: 1000, Service: queue.Service(1, 1)}.Replay(s.Sent, 2)
	f := newPodFitter(score.NewScorer(s, 1), Shedding{})
	for _, a := range f.explore(f.exponentialStart(), Pins{}) {
		if a.workers > maxPods {
			t.Fatalf("tried pods of %d workers", a.workers)
		}
	}
}

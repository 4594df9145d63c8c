package sample

import (
	"cmp"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func TestALaterStepIsLoadInTheStageThatIsUnderWay(t *testing.T) {
	for noDrain, want := range map[bool][2]int{true: {0, 1}, false: {0, 0}} {
		var rec Recording
		at := 1500 * time.Millisecond
		err := cmp.Or(
			rec.Begin(results.Header{RequestsPerFlow: 2}),
			rec.Stage(results.Stage{Rate: 10, Duration: time.Second, NoDrain: noDrain}),
			rec.Stage(results.Stage{Index: 1, Rate: 10, Start: time.Second, Duration: time.Second}),
			rec.Record(results.Record{Scheduled: at, Sent: at, Finished: at, FlowAge: time.Second}),
		)
		if got := [2]int{rec.Stages[0].Sent, rec.Stages[1].Sent}; err != nil || got != want || rec.Stages[0].Rate != 20 {
			t.Errorf("without a drain %t: got %v at %g req/s, want %v at 20: %v", noDrain, got, rec.Stages[0].Rate, want, err)
		}
	}
}

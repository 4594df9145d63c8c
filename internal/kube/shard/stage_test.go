package shard

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

func TestPartsAddUpToTheStage(t *testing.T) {
	for _, whole := range []results.Stage{{InFlight: 3, MaxRate: 90}, {InFlight: 64, MaxRate: 1000}, {Rate: 125, Rise: -150}} {
		var sum results.Stage
		for shard := range 3 {
			part := partOf(whole, shard, 3)
			if (part.InFlight > 0) != (whole.InFlight > 0) {
				t.Errorf("shard %d has %+v of %+v", shard, part, whole)
			}
			sum.InFlight += part.InFlight
			sum.MaxRate, sum.Rate, sum.Rise = sum.MaxRate+part.MaxRate, sum.Rate+part.Rate, sum.Rise+part.Rise
		}
		if gap := math.Abs(sum.MaxRate-whole.MaxRate) + math.Abs(sum.Rate-whole.Rate) +
			math.Abs(sum.Rise-whole.Rise); sum.InFlight != whole.InFlight || gap > 1e-9 {
			t.Errorf("the parts of %+v add up to %+v", whole, sum)
		}
	}
}

// stopIn ends the sending a second into one stage.
type stopIn struct {
	loadgen.Planner
	stage int
}

func (s stopIn) Continue(p loadgen.Progress) bool {
	return p.Stage.Index != s.stage || p.Elapsed < time.Second
}

func TestShardsSendASeriesWithoutGaps(t *testing.T) {
	const length = 5 * time.Second
	for _, c := range []struct{ stopIn, stages int }{{-1, 3}, {1, 2}} {
		synctest.Test(t, func(t *testing.T) {
			planner, err := loadgen.InOrder(loadgen.Step{Rate: 100, Duration: length, NoDrain: true},
				loadgen.Step{Rate: 400, Duration: length, NoDrain: true}, loadgen.Step{Rate: 100, Duration: length})
			if err != nil {
				t.Fatal(err)
			}
			a, b := twoShards()
			a.latency = 2 * time.Second
			r := coordinate(t.Context(), t, loadgen.Config{}, stopIn{planner, c.stopIn}, a.launch(t), b.launch(t))
			r.wantAll(t, a, b)

			final := map[int]results.Stage{}
			for _, stage := range r.stages {
				final[stage.Index] = stage
			}
			if r.ending.Reason != results.Completed || len(r.events) > 0 || len(final) != c.stages {
				t.Fatalf("ending %+v, events %+v, stages %+v", r.ending, r.events, r.stages)
			}
			for i := range c.stages {
				if s := final[i]; s.Start != final[0].Start+time.Duration(i)*length ||
					(s.Duration < length) != (i == c.stopIn) || s.Recovering != (i == 2) {
					t.Errorf("stage %d is %+v", i, s)
				}
			}
			for _, record := range r.records {
				if s := final[record.Stage]; record.Sent < s.Start || record.Sent >= s.Start+length {
					t.Fatalf("%+v lies outside %+v", record, s)
				}
			}
		})
	}
}

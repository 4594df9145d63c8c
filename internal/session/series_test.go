package session

import (
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/live"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// twoStages plans two stages, and notes what it is told.
type twoStages struct {
	results.Sink
	told    []loadgen.Progress
	records int
}

func (p *twoStages) Next(last loadgen.Progress) (loadgen.Step, bool) {
	p.told = append(p.told, last)
	return loadgen.Step{}, len(p.told) <= 2
}

func (*twoStages) Continue(loadgen.Progress) bool { return true }
func (*twoStages) Stage(results.Stage) error      { return nil }
func (p *twoStages) Record(results.Record) error  { p.records++; return nil }

func TestEachCountIsPlannedAsARunOfItsOwn(t *testing.T) {
	var planners []*twoStages
	s, _, err := newSeries([]int{1, 4}, nil, func(func(code, message string)) (loadgen.Planner, live.Plan, error) {
		planners = append(planners, new(twoStages))
		return planners[len(planners)-1], live.Plan{}, nil
	})
	var last loadgen.Progress
	for index := 0; err == nil; index++ {
		if _, ok := s.Next(last); !ok {
			break
		}
		last.Stage = results.Stage{Index: index, Pods: s.pods[s.present], Start: time.Duration(index+1) * time.Minute}
		if err = s.Stage(last.Stage); err == nil {
			err = s.Record(results.Record{Stage: index})
		}
	}
	for i, p := range planners {
		want := results.Stage{Index: 1, Pods: 1 + 3*i, Start: time.Minute}
		if err != nil || len(p.told) != 3 || p.told[0] != (loadgen.Progress{}) || p.told[2].Stage != want || p.records != 2 {
			t.Errorf("planner %d had %d records, and was told %+v: %v", i, p.records, p.told, err)
		}
	}
}

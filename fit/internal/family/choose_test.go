package family

import (
	"slices"
	"testing"

	"github.com/loadfit/loadfit/fit/internal/sample/sampletest"
	"github.com/loadfit/loadfit/fit/queue"
)

// oracle is a family whose candidate is a given system.
type oracle struct {
	inOrder
	system *queue.System
}

func (o oracle) Fit(ctx *Context) *Candidate {
	return ctx.scored(&Candidate{System: *o.system, Saturates: true})
}

func TestAListedFamilyIsRankedAndRefittedAsItself(t *testing.T) {
	truth := queue.System{Pods: 3, Workers: 1, Balancing: queue.Random, Service: queue.Service(1, 1)}
	listed := families
	t.Cleanup(func() { families = listed })
	added := oracle{system: &truth}
	families = []Family{inOrder{}, timeShared{}, added}

	s := sampletest.Replayed(truth, 3000, 7)
	chosen := Choose(s, SearchSample, Conditions{})
	if chosen.Family != added || chosen.Ranking[0] != chosen.Candidate {
		t.Fatalf("chose %T, and ranked %T first", chosen.Family, chosen.Ranking[0].Family)
	}
	if len(chosen.Ranking) != len(families) || !slices.ContainsFunc(chosen.Ranking, (*Candidate).IsPlain) {
		t.Errorf("%d candidates are ranked, want one of each family", len(chosen.Ranking))
	}
	if again := chosen.Refit(s.Thin(1000)); again == nil || again.System.Pods != truth.Pods {
		t.Errorf("refitted as %+v", again)
	}
}

package verdict

import (
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

func TestSmallIncidentIsNotSettledByALongerRun(t *testing.T) {
	blip := at(100)
	blip.each = func(i int, r *results.Record) {
		if i >= 1000 && i < 1018 {
			failFast(r)
		}
	}
	if g := blip.gate(t, nil, "errors<1%"); g.Verdict != Inconclusive || g.Checks[0].Stages[0].Needs.Known() ||
		!strings.Contains(g.Message, "find its cause") {
		t.Errorf("%s: %s", g.Verdict, g.Message)
	}
	few := everyNth(30, failFast)
	few.Sweep = synth.Sweep{Rates: []float64{100}, Requests: 40}
	if g := few.gate(t, nil, "errors<1%"); g.Verdict != Inconclusive {
		t.Errorf("one failure gave %s: %s", g.Verdict, g.Message)
	}
}

func TestFailedForGoodWaitsUntilTheRestCannotSaveTheStage(t *testing.T) {
	// 20 s of the stage have run, with 10% failing and a p95 of 64 ms.
	for _, c := range []struct {
		slo     string
		planned time.Duration
		want    bool
	}{
		{"errors<1%", time.Minute, true}, {"errors<1%", 5 * time.Minute, false}, {"errors<20%", time.Minute, false},
		{"p95<15ms", time.Minute, true}, {"p95<15ms", time.Hour, false}, {"max<50ms", time.Hour, true},
		{"errors<1%@50", time.Minute, false},
	} {
		run := everyNth(10, failFast)
		run.Rates, run.ending, run.stage = []float64{100}, results.Interrupted, func(st *results.Stage) { st.Duration = c.planned }
		slo, err := ParseSLO(c.slo)
		if _, got := FailedForGood([]SLO{slo}, run.summary(t), true); err != nil || got != c.want {
			t.Errorf("%s in a stage of %v: %v, %v", c.slo, c.planned, got, err)
		}
	}
}

func TestEndpointThatIsNowRedirectedCannotPass(t *testing.T) {
	account := func(to string) scenario {
		return everyNth(10, func(r *results.Record) { r.Endpoint, r.RedirectedTo = "GET /account", to })
	}
	c := Compare([]Run{account("").unfitted(t, "old", 1)}, []Run{account("/signin").unfitted(t, "new", 2)}, 0.05)
	if c.Verdict != Inconclusive || !strings.Contains(c.Message, "GET /account is now redirected to /signin") {
		t.Errorf("%s: %s", c.Verdict, c.Message)
	}
}

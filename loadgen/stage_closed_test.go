package loadgen

import (
	"cmp"
	"net/http"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

// oneStep ends its stage once so many requests have finished.
type oneStep struct {
	step     Step
	requests int
}

func (p *oneStep) Next(last Progress) (Step, bool) { return p.step, last.Elapsed == 0 }
func (p *oneStep) Continue(now Progress) bool      { return now.Finished < p.requests }

func TestSaturationStageKeepsItsNumberInFlight(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		const inFlight = 5
		var mu sync.Mutex
		var busy, most int
		full := make(chan struct{})
		fill := sync.OnceFunc(func() { close(full) })
		cfg.Requests = get(serve(t, func(http.ResponseWriter, *http.Request) {
			mu.Lock()
			if busy++; busy == inFlight {
				fill()
			}
			most = max(most, busy)
			mu.Unlock()
			<-full
			time.Sleep(ms)
			mu.Lock()
			busy--
			mu.Unlock()
		}).URL)
		m := new(memory)
		if _, err := loadInto(t.Context(), t, cfg, &oneStep{Step{InFlight: inFlight, Duration: time.Hour}, 50}, m); err != nil {
			t.Fatal(err)
		}
		mu.Lock()
		defer mu.Unlock()
		if stage := m.stages[0]; most != inFlight || m.count(results.OK) < 50 || !stage.Probe || stage.Duration >= time.Hour {
			t.Errorf("at most %d in flight, %d successes, in %+v", most, m.count(results.OK), stage)
		}
	})
}

func TestSaturationStageKeepsBelowItsRate(t *testing.T) {
	m := new(memory)
	planner := &oneStep{Step{InFlight: 8, MaxRate: 100, Duration: time.Hour}, 20}
	if _, err := loadInto(t.Context(), t, Config{Requests: get(serve(t, answer).URL)}, planner, m); err != nil {
		t.Fatal(err)
	}
	slices.SortFunc(m.records, func(a, b results.Record) int { return cmp.Compare(a.Sent, b.Sent) })
	for i, r := range m.records {
		if since := r.Sent - m.stages[0].Start; since < time.Duration(i)*10*ms {
			t.Fatalf("request %d was sent %v into the stage", i, since)
		}
	}
}

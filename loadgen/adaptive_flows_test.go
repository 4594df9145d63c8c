package loadgen_test

import (
	"math"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/sim/sweepsim"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

const stepsInFlow = 4

// inFlows tells a planner that the run is of a scenario, and sends each flow's requests as a generator would.
type inFlows struct {
	loadgen.Planner
	results.Sink
}

func (p inFlows) Begin(h results.Header) error {
	h.RequestsPerFlow = stepsInFlow
	return p.Sink.Begin(h)
}

func (p inFlows) Next(last loadgen.Progress) (loadgen.Step, bool) {
	step, ok := p.Planner.Next(last)
	step.Rate *= stepsInFlow
	return step, ok
}

func TestASweepOfFlowsLoadsTheServiceAsOneOfRequestsDoes(t *testing.T) {
	for _, sweep := range []loadgen.Sweep{
		{Gauge: stuckGauge{200, 0.02}, MaxRate: 1000, Budget: 5 * time.Minute, Include: []float64{60}},
		{Gauge: silentGauge, MaxRate: 120, Budget: 5 * time.Minute, Saturate: true},
	} {
		want := simulateSweep(t, sweep, exponentialPool(4, 0.02)).stages
		if sweep.MaxRate /= stepsInFlow; sweep.Include != nil {
			sweep.Include = []float64{60 / stepsInFlow}
		}
		planner, err := loadgen.Adaptive(sweep)
		if err != nil {
			t.Fatal(err)
		}
		got, err := sweepsim.Run(inFlows{planner, planner.(results.Sink)}, exponentialPool(4, 0.02))
		if err != nil || len(got) != len(want) {
			t.Fatalf("got %d stages, want %d: %v", len(got), len(want), err)
		}
		for i, stage := range got {
			if a, b := stage.Stage, want[i].Stage; math.Abs(a.Rate-b.Rate) > 1e-3 || a.MaxRate != b.MaxRate {
				t.Errorf("got %+v, want %+v", a, b)
			}
		}
	}
}

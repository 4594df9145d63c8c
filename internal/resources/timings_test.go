package resources

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/loadfit/loadfit/results"
)

func TestTheGrowingPartIsNamed(t *testing.T) {
	type means struct{ db, render, outside float64 } // in ms; "app" encloses the first two
	light := means{10, 20, 2}
	for want, heavy := range map[string]means{"db": {40, 21, 2}, "app": {25, 35, 2}, Outside: {10, 20, 30}, "": light} {
		for seed := range uint64(50) {
			rng, m := rand.New(rand.NewPCG(seed, 2)), begun(nil)
			draw := func(ms float64) time.Duration { return time.Duration(ms * rng.ExpFloat64() * 1e6) }
			for second := range 40 {
				batch, mean := results.Timings{Responses: 50, Parts: map[string]time.Duration{}}, []means{light, heavy}[second/20]
				for range batch.Responses {
					db, render := draw(mean.db), draw(mean.render)
					batch.Parts["db"], batch.Parts["app"] = batch.Parts["db"]+db, batch.Parts["app"]+db+render
					batch.Inside, batch.Latency = batch.Inside+db+render, batch.Latency+db+render+draw(mean.outside)
				}
				m.Event(results.Event{At: time.Duration(second) * time.Second, Kind: results.Measured, Timings: &batch})
			}
			timings := m.Timings([]Span{{20 * time.Second, 40 * time.Second, 90}, {0, 20 * time.Second, 30}})
			var got string
			if timings.Growing != nil {
				got = timings.Growing.Name
			}
			if got != want || timings.Outside().Lightest < 0.0017 || timings.Outside().Lightest > 0.0023 {
				t.Fatalf("seed %d: %q grows, want %q: %+v", seed, got, want, timings)
			}
		}
	}
}

package resources

import (
	"slices"

	"github.com/loadfit/loadfit/results"
)

const (
	// leastPeriods is 3 s of running, at the usual 100 ms a period.
	leastPeriods = 30
	// A container that is stopped in one period of ten delays enough requests to move p95.
	throttledOften = 0.1
	// Without a lighter load to compare with, it takes more to blame the load.
	throttledMostly = 0.25
	throttledGrowth = 1.5
)

// Throttling is the share of the scheduler's periods in which pods used up their CPU limit.
type Throttling struct {
	Lightest, Heaviest float64 // in the third of the windows with the least load, and that with the most
	// WithLoad says that the load brought it about.
	WithLoad bool
}

// Throttling returns nil unless the kubelet gave the periods of a time under load.
func (m *Meter) Throttling() *Throttling {
	windows := slices.DeleteFunc(m.series(results.Kubelet, 0).during, func(w window) bool { return w.periods <= 0 })
	levels := byLoad(windows, 3)
	if len(levels) == 0 {
		return nil
	}
	light, heavy := levels[0], levels[len(levels)-1]
	if heavy.periods < leastPeriods || heavy.requests == 0 {
		return nil
	}
	t := &Throttling{Lightest: light.throttled / light.periods, Heaviest: heavy.throttled / heavy.periods}
	grows := t.Heaviest >= throttledOften && t.Heaviest >= throttledGrowth*t.Lightest
	t.WithLoad = grows && heavy.rate() > light.rate() || t.Heaviest >= throttledMostly &&
		(!loadVaries(levels) || t.Heaviest > t.Lightest)
	return t
}

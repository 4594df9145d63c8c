package calculator

import (
	"errors"
	"math"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Surge says how long an overload lasts, and what follows it.
type Surge struct {
	Duration time.Duration
	After    *float64 // the rate; nil for half the capacity
}

func (s Surge) check() error {
	switch {
	case s.Duration <= 0:
		return errors.New("--duration must be above 0")
	case s.After != nil && !(*s.After >= 0 && *s.After <= mostRate):
		return errors.New("--recovery-rate must be a rate in requests a second, from 0 to 1e9")
	}
	return nil
}

// Transient is how a backlog grows without a steady state.
type Transient struct {
	Growth       float64  `json:"backlog_growth"` // requests a second
	RecoveryRate float64  `json:"recovery_rate"`
	Moments      []Moment `json:"moments"`
}

// Moment is the mean state at a time into an overload. RecoveryMS is how long
// the backlog takes to clear if the overload ends then, or nil for never.
type Moment struct {
	AtMS       float64  `json:"at_ms"`
	Backlog    float64  `json:"backlog"`
	LatencyMS  float64  `json:"latency_ms"`
	RecoveryMS *float64 `json:"recovery_ms"`
}

func (a *Steady) assessOverload(system queue.System, cv2 float64, surge Surge) {
	// A backlog keeps every worker busy, even past the peak of contention.
	if system.Slowdown != nil {
		stretch := system.Slowdown(system.Workers)
		system.Slowdown = func(int) float64 { return stretch }
	}
	saturated := min(system.Capacity(), *a.Capacity)
	if *a.Stable && system.Slowdown != nil && system.Limit == 0 && a.Lambda >= saturated {
		a.Warnings.Add("collapse", "With every worker busy the service completes only %s, so a burst at this rate can "+
			"tip it into an overload that it never leaves. Run fewer workers.", text.Rate(saturated))
		// Once a simulation has tipped, its figures only measure how long it ran.
		if !(figure(a.MeanInSystem) <= float64(*a.Servers)) {
			a.count(math.NaN(), math.NaN(), math.NaN(), math.NaN())
			a.Stable, a.LatencyMS, a.LatencyRangeMS = new(false), Latency[*float64]{}, nil
			a.basis = "A simulation tipped into overload. Times count from the moment that it tips."
		}
	}
	if *a.Stable {
		return
	}
	queues := 1.0
	if system.Balancing == queue.Random || system.Balancing == "" {
		queues = float64(max(system.Pods, 1))
	}
	each := queue.Overload{Lambda: a.Lambda / queues, Capacity: saturated / queues, CV2: cv2}
	a.Overload = &Transient{Growth: max(a.Lambda-saturated, 0), RecoveryRate: stat.Or(surge.After, saturated/2)}
	for _, share := range []float64{0.1, 0.25, 0.5, 1} {
		t := share * surge.Duration.Seconds()
		a.Overload.Moments = append(a.Overload.Moments, Moment{
			AtMS: 1e3 * t, Backlog: queues * each.Backlog(t),
			LatencyMS:  1e3 * (each.Wait(t) + system.Service.Mean() + system.Delay),
			RecoveryMS: millis(each.Recovery(t, a.Overload.RecoveryRate/queues)),
		})
	}
}

func (t *Transient) table() [][]string {
	table := [][]string{{"after", "backlog", "latency", "recovery at " + text.Rate(t.RecoveryRate)}}
	for _, m := range t.Moments {
		recovery := "never"
		if m.RecoveryMS != nil {
			recovery = text.Millis(*m.RecoveryMS)
		}
		table = append(table, []string{text.Millis(m.AtMS), text.Number(m.Backlog), text.Millis(m.LatencyMS), recovery})
	}
	return table
}

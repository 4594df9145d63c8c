package measure

import (
	"maps"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/loadfit/loadfit/results"
)

// Pod is the requests that one pod answered.
type Pod struct {
	Group
	Share float64 // of the requests that named a pod
	// Load and Slowness compare it with the other pods over the times when
	// it was serving: 1.5 is half as many requests again, or half as slow
	// again. They are NaN if there is too little to compare.
	Load, Slowness float64
	// Uneven and Slow say that the difference is large and beyond chance.
	Uneven, Slow bool
}

const (
	maxPeriods      = 64
	narrowestPeriod = 10 * time.Millisecond
	fewestPeriods   = 8

	// The chance that either finding is made, of any pod, where all are alike.
	podFalseAlarms = 0.02
	unevenLoad     = 1.25
	slowPod        = 1.25
)

// period is a pod's work in one span of time.
type period struct{ requests, ok, micros int64 }

func mergePeriods(into, from *period) {
	into.requests += from.requests
	into.ok += from.ok
	into.micros += from.micros
}

type pod struct {
	series
	periods axis[period]
}

func (b *pod) add(r *sample, scheduled time.Duration) {
	b.series.add(r)
	p := b.periods.at(int64(scheduled/narrowestPeriod), maxPeriods, mergePeriods)
	p.requests++
	if r.outcome == results.OK {
		p.ok++
		p.micros += r.micros
	}
}

func (b *pod) freeze() *pod {
	return &pod{b.series.freeze(), axis[period]{b.periods.doublings, slices.Clone(b.periods.slots)}}
}

// summarisePods compares pods period by period, so that neither a change of
// rate nor a pod that joined late passes for a difference between pods.
func summarisePods(byName map[string]*pod) []Pod {
	var pods []Pod
	var doublings int
	var total int64
	for _, name := range slices.Sorted(maps.Keys(byName)) {
		pods = append(pods, Pod{Group: byName[name].group(name), Load: math.NaN(), Slowness: math.NaN()})
		doublings = max(doublings, byName[name].periods.doublings)
		total += pods[len(pods)-1].Sent
	}
	var all [maxPeriods]period
	var present [maxPeriods]int
	serving := make([]map[int]period, len(pods))
	for i, b := range pods {
		if b.Name == Other {
			continue
		}
		serving[i] = whileServing(byName[b.Name].periods, doublings)
		for at, p := range serving[i] {
			mergePeriods(&all[at], &p)
			present[at]++
		}
	}
	miss := podFalseAlarms / float64(3*len(pods)) // too busy, too idle, too slow
	for i := range pods {
		b := &pods[i]
		b.Share = float64(b.Sent) / float64(total)
		var load, pace contrast
		for _, at := range slices.Sorted(maps.Keys(serving[i])) {
			own, others := serving[i][at], float64(present[at]-1)
			if others == 0 || all[at].requests == 0 {
				continue
			}
			load.add(float64(own.requests), float64(all[at].requests-own.requests)/others)
			if rest := all[at].ok - own.ok; own.ok > 0 && rest > 0 {
				pace.add(float64(own.micros)/float64(own.ok), float64(all[at].micros-own.micros)/float64(rest))
			}
		}
		var sure bool
		b.Load, sure = load.ratio(miss)
		b.Uneven = sure && (b.Load > unevenLoad || b.Load < 1/unevenLoad)
		b.Slowness, sure = pace.ratio(miss)
		b.Slow = sure && b.Slowness > slowPod
	}
	return pods
}

// whileServing returns the periods strictly between a pod's first and last.
func whileServing(periods axis[period], doublings int) map[int]period {
	for periods.doublings < doublings {
		periods.widen(mergePeriods)
	}
	inner := map[int]period{}
	first := slices.IndexFunc(periods.slots, func(p period) bool { return p.requests > 0 })
	for at := first + 1; at < len(periods.slots)-1; at++ {
		inner[at] = periods.slots[at]
	}
	return inner
}

// contrast is a series of paired figures: one pod's, and the other pods'.
type contrast struct {
	own, others float64
	gaps        []float64
}

func (c *contrast) add(own, others float64) {
	if own+others > 0 {
		c.own, c.others = c.own+own, c.others+others
		c.gaps = append(c.gaps, (own-others)/(own+others))
	}
}

// ratio also reports whether a paired t-test, which allows for correlation
// between periods, finds the gap to be beyond chance.
func (c *contrast) ratio(miss float64) (ratio float64, sure bool) {
	if len(c.gaps) < fewestPeriods || c.others == 0 {
		return math.NaN(), false
	}
	mean := stat.Mean(c.gaps, nil)
	residuals := make([]float64, len(c.gaps))
	for i, gap := range c.gaps {
		residuals[i] = gap - mean
	}
	variance, freedom := varianceOfSum(residuals)
	ratio = c.own / c.others
	margin := student(freedom, miss) * math.Sqrt(variance) / float64(len(c.gaps))
	return ratio, math.Abs(mean) > margin && (mean > 0) == (ratio > 1)
}

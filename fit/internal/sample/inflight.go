package sample

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/internal/stat"
)

// SeenOnArrival returns how many earlier requests each one found at the server, given latencies of which delay was
// spent elsewhere.
func (s *Sample) SeenOnArrival(latency []float64, delay float64) []int32 {
	n := len(s.Sent)
	seen := make([]int32, n+1)
	for i, at := range s.Sent {
		leaves := at + latency[i] - delay
		if !(leaves > at) {
			continue
		}
		low, step := i, 1 // gallop to the last arrival before it leaves
		for low+step < n && s.Sent[low+step] < leaves {
			low, step = low+step, 2*step
		}
		for step /= 2; step > 0; step /= 2 {
			if low+step < n && s.Sent[low+step] < leaves {
				low += step
			}
		}
		seen[i+1]++
		seen[low+1]--
	}
	for i := 1; i < n; i++ {
		seen[i] += seen[i-1]
	}
	return seen[:n]
}

// FinishOrder lists the admitted requests as they finished.
func (s *Sample) FinishOrder() []int32 {
	if s.ByFinish == nil {
		for i := range s.Sent {
			if s.Admitted(i) {
				s.ByFinish = append(s.ByFinish, int32(i))
			}
		}
		slices.SortFunc(s.ByFinish, func(a, b int32) int { return cmp.Compare(s.Finish(int(a)), s.Finish(int(b))) })
	}
	return s.ByFinish
}

// Event is a request reaching the server or leaving it.
type Event struct {
	Elapsed float64 // since the last event
	ID      int32   // of the request; its complement if it leaves
	Before  int32   // how many were at the server until then
}

// AppendEvents adds those of the admitted requests, in order, given that each spent the delay elsewhere.
func (s *Sample) AppendEvents(events []Event, delay float64) []Event {
	now, present, next := 0.0, int32(0), 0
	add := func(at float64, id, change int32) {
		events = append(events, Event{at - now, id, max(present, 0)})
		now, present = at, present+change
	}
	arriveBy := func(at float64) {
		for ; next < len(s.Sent) && s.Sent[next] <= at; next++ {
			if s.Admitted(next) {
				add(s.Sent[next], int32(next), 1)
			}
		}
	}
	for _, j := range s.FinishOrder() {
		leaves := s.Finish(int(j)) - delay
		arriveBy(leaves)
		add(leaves, ^j, -1)
	}
	arriveBy(math.Inf(1)) // any that were quicker than the delay
	return events
}

// CompletionRate is how fast requests complete while inFlight are at the server, on average.
type CompletionRate struct {
	InFlight float64
	Rate     stat.Interval
	count    float64 // of the completions behind it
}

// Completions is the birth–death estimate μ_n = D_n / T_n: completions from the state with n at the server, over the
// time spent in it.
func (s *Sample) Completions(delay float64) []CompletionRate {
	var states []numeric.Average // completions, over time
	latest := 0                  // the last request to arrive
	for _, e := range s.AppendEvents(nil, delay) {
		if n := int(e.Before); n > 0 && s.Info[latest].Measured && latest+1 < len(s.Info) && s.Info[latest+1].Measured {
			for len(states) <= n {
				states = append(states, numeric.Average{})
			}
			if states[n].N += e.Elapsed; e.ID < 0 && !s.Info[^e.ID].Censored {
				states[n].Sum++
			}
		}
		latest = max(latest, int(e.ID))
	}

	const fewest, widest = 30, 1.08 // completions that give a rate, and the ratio of n that one point may cover
	var curve []CompletionRate
	var pool, position numeric.Average
	first := 1
	for n := 1; n < len(states); n++ {
		pool.Sum, pool.N = pool.Sum+states[n].Sum, pool.N+states[n].N
		position.Sum, position.N = position.Sum+float64(n)*states[n].N, position.N+states[n].N
		if pool.Sum < fewest || pool.N <= 0 || float64(n) < math.Floor(widest*float64(first)) {
			continue
		}
		rate := distuv.Gamma{Alpha: pool.Sum + 0.5, Beta: pool.N}
		curve = append(curve, CompletionRate{position.Mean(),
			stat.Interval{Value: pool.Mean(), Low: rate.Quantile(0.025), High: rate.Quantile(0.975)}, pool.Sum})
		pool, position, first = numeric.Average{}, numeric.Average{}, n+1
	}
	return curve
}

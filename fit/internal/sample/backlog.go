package sample

import (
	"math"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
)

// Swamped reports whether all but a few of the measured requests joined a deep backlog. They show how fast it drains,
// and nothing of the service under light load, which is what tells one queue from another. capped is set if the limit
// on requests in flight dropped arrivals in every stage.
func (s *Sample) Swamped(capped bool) bool {
	const (
		first  = 50  // requests, which found the service idle
		few    = 0.1 // share of the measured requests
		slower = 10  // times the latency of the first
		deep   = 500 // requests in flight

		slowerIfCapped = 2 // a slow service with workers to spare reaches the limit too, but takes no longer for it
	)
	if len(s.Used) < FewestToFit {
		return false
	}
	var earliest []float64
	for i := 0; i < len(s.Sent) && len(earliest) < first; i++ {
		if s.Admitted(i) {
			earliest = append(earliest, s.Latency[i])
		}
	}
	quickest, idle := stat.Percentile(s.SortedLatencies(), few), stat.Percentile(stat.Sorted(earliest), 0.5)
	return quickest*s.TopRate() > deep && (quickest > slower*idle || capped && quickest > slowerIfCapped*idle)
}

// DrainRate is the rate at which a swamped sample's requests were served, by batch means. It stops at the first
// timeout, after which the server works for clients that have left.
func (s *Sample) DrainRate() stat.Interval {
	const batches = 10 // in a segment
	const drift = 0.03 // a swamped service runs a little slower or faster than a busy one
	var rates stat.Moments
	for _, seg := range s.Segments {
		from, until := math.Inf(1), s.Sent[seg.To-1]
		for i := seg.From; i < seg.To; i++ {
			if s.Info[i].Measured {
				from = min(from, s.Sent[i])
			}
			if s.Info[i].Censored {
				until = min(until, s.Finish(i))
			}
		}
		if until <= from {
			continue
		}
		var served [batches]float64
		for i := seg.From; i < seg.To; i++ {
			if at := s.Finish(i); at >= from && at < until {
				served[min(int(batches*(at-from)/(until-from)), batches-1)]++
			}
		}
		for _, n := range served {
			rates.Add(n * batches / (until - from))
		}
	}
	if rates.N == 0 || rates.Mean() == 0 {
		return stat.UnknownInterval()
	}
	spread := distuv.StudentsT{Sigma: 1, Nu: rates.N - 1}.Quantile(0.975) * math.Sqrt(rates.CV2()/rates.N)
	reach := math.Exp(math.Hypot(spread, drift))
	return stat.Interval{Value: rates.Mean(), Low: rates.Mean() / reach, High: rates.Mean() * reach}
}

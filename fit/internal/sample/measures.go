package sample

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// SortedLatencies returns those of the used requests.
func (s *Sample) SortedLatencies() []float64 {
	latencies := make([]float64, len(s.Used))
	for k, i := range s.Used {
		latencies[k] = s.Latency[i]
	}
	slices.Sort(latencies)
	return latencies
}

// MeasuredCount leaves out rejected requests.
func (s *Sample) MeasuredCount() (n int) {
	for i, info := range s.Info {
		if info.Measured && s.Admitted(i) {
			n++
		}
	}
	return n
}

// MeasuredSeconds is the time over which the measured requests were sent.
func (s *Sample) MeasuredSeconds() float64 {
	total := 0.0
	for i := 1; i < len(s.Sent); i++ {
		if gap := s.Sent[i] - s.Sent[i-1]; s.Info[i].Measured && s.Info[i-1].Measured && gap < SegmentGap/2 {
			total += gap
		}
	}
	return total
}

// CensoredShare is the share of measured, admitted requests that timed out.
func (s *Sample) CensoredShare() float64 {
	var share numeric.Average
	for i, info := range s.Info {
		if info.Measured && s.Admitted(i) {
			if share.N++; info.Censored {
				share.Sum++
			}
		}
	}
	return share.Mean()
}

// TopRate is the highest rate at which a segment admitted requests.
func (s *Sample) TopRate() float64 { return s.topRateOf(s.Admitted) }

// TopOfferedRate counts the rejected requests too.
func (s *Sample) TopOfferedRate() float64 { return s.topRateOf(func(int) bool { return true }) }

func (s *Sample) topRateOf(counts func(i int) bool) float64 {
	const fewest = 50 // requests that give a rate
	top := 0.0
	for _, seg := range s.Segments {
		first, last, n := 0.0, 0.0, 0.0
		for i := seg.From; i < seg.To; i++ {
			if s.Info[i].Measured && counts(i) {
				if n++; n == 1 {
					first = s.Sent[i]
				}
				last = s.Sent[i]
			}
		}
		if n >= min(fewest, float64(len(s.Used))/float64(len(s.Segments))) && last > first {
			top = max(top, (n-1)/(last-first))
		}
	}
	return top
}

// ObservedP95 is that of the admitted, measured requests.
func (s *Sample) ObservedP95(fromSchedule bool) float64 {
	if !fromSchedule {
		return s.P95(s.Latency, new(stat.Sketch))
	}
	latency := slices.Clone(s.Latency)
	for i := range latency {
		latency[i] += float64(s.Info[i].lag)
	}
	return s.P95(latency, new(stat.Sketch))
}

// P95 is that of the measured requests, had they taken these latencies. It overwrites the sketch.
func (s *Sample) P95(latency []float64, sketch *stat.Sketch) float64 {
	sketch.Reset()
	for i, t := range latency {
		if s.Info[i].Measured && !math.IsNaN(t) {
			sketch.Add(min(t, s.Timeout))
		}
	}
	return sketch.Quantile(0.95)
}

// Replay sends the sample's arrivals through a system.
func (s *Sample) Replay(system queue.System, seed uint64) []float64 {
	return system.Replay(s.Sent, seed)
}

package stat

import "math"

// A float's exponent and the top 8 bits of its fraction number 256 buckets to
// each doubling, so no bucket is wider than 0.4%.
const (
	droppedBits = 52 - 8
	smallest    = 1e-9
	largest     = 1e12
)

// Sketch summarises simulated times, which are not negative, without sorting them. Measured latencies go in HDR
// histograms instead, whose fixed size suits few and large samples; a fit makes thousands of small ones.
// The zero value is empty.
type Sketch struct {
	counts         []uint32
	first          int // bucket of counts[0]
	count          int
	sum, low, high float64
}

// Add counts one value.
func (s *Sketch) Add(v float64) {
	if s.count == 0 {
		s.low, s.high = v, v
	}
	s.count++
	s.sum += v
	if v < s.low {
		s.low = v
	} else if v > s.high {
		s.high = v
	}
	if v < smallest {
		v = smallest
	} else if v > largest {
		v = largest
	}
	bucket := int(math.Float64bits(v) >> droppedBits)
	if bucket < s.first || bucket >= s.first+len(s.counts) {
		s.cover(bucket)
	}
	s.counts[bucket-s.first]++
}

func (s *Sketch) cover(bucket int) {
	const margin = 1024
	first, end := bucket-margin, bucket+margin
	if s.counts == nil {
		s.first, s.counts = first, make([]uint32, end-first)
		return
	}
	first, end = min(first, s.first), max(end, s.first+len(s.counts))
	counts := make([]uint32, end-first)
	copy(counts[s.first-first:], s.counts)
	s.first, s.counts = first, counts
}

// Reset empties the sketch and keeps its memory.
func (s *Sketch) Reset() {
	clear(s.counts)
	s.count, s.sum = 0, 0
}

// Count is the number of values.
func (s *Sketch) Count() int { return s.count }

// Mean is exact, and NaN without values.
func (s *Sketch) Mean() float64 { return s.sum / float64(s.count) }

// Quantile interpolates within a bucket. It is NaN without values.
func (s *Sketch) Quantile(p float64) float64 {
	if s.count == 0 || !(p >= 0 && p <= 1) {
		return math.NaN()
	}
	rank := p * float64(s.count)
	for i, n := range s.counts {
		if n > 0 && rank <= float64(n) {
			from, to := edge(s.first+i), edge(s.first+i+1)
			return min(max(from+(to-from)*rank/float64(n), s.low), s.high)
		}
		rank -= float64(n)
	}
	return s.high
}

func edge(bucket int) float64 { return math.Float64frombits(uint64(bucket) << droppedBits) }

package results

import (
	"iter"
	"math"
	"time"

	"github.com/HdrHistogram/hdrhistogram-go"
)

// longestCounted is the top of a Histogram's range.
const longestCounted = time.Hour

// Histogram is an HDR histogram of durations from 0 to one hour, in whole
// microseconds and to three significant digits. The zero value is empty and
// ready; the first value recorded allocates about 190 KB. It is not safe for
// concurrent use.
type Histogram struct {
	hdr      *hdrhistogram.Histogram
	sum      float64 // microseconds
	min, max time.Duration
	clamped  int64
}

// Record counts d. A value out of range is counted at the nearest end of the
// range, and in [Histogram.Clamped].
func (h *Histogram) Record(d time.Duration) { h.RecordN(d, 1) }

// RecordN counts d n times.
func (h *Histogram) RecordN(d time.Duration, n int64) {
	if n <= 0 {
		return
	}
	if d < 0 || d > longestCounted {
		d = min(max(d, 0), longestCounted)
		h.clamped += n
	}
	micros := d.Microseconds()
	d = time.Duration(micros) * time.Microsecond
	h.widen(d, d)
	h.sum += float64(micros) * float64(n)
	_ = h.hdr.RecordValues(micros, n) // fails only out of range
}

// Merge adds the values of other to h.
func (h *Histogram) Merge(other *Histogram) {
	if other.Count() == 0 {
		return
	}
	h.widen(other.min, other.max)
	h.sum += other.sum
	h.clamped += other.clamped
	h.hdr.Merge(other.hdr)
}

// Reset empties h, and keeps its memory for reuse.
func (h *Histogram) Reset() {
	if h.hdr != nil {
		h.hdr.Reset()
	}
	*h = Histogram{hdr: h.hdr}
}

// widen prepares h for values from lo to hi.
func (h *Histogram) widen(lo, hi time.Duration) {
	if h.hdr == nil {
		h.hdr = hdrhistogram.New(1, longestCounted.Microseconds(), 3)
	}
	if h.Count() == 0 {
		h.min, h.max = lo, hi
	}
	h.min, h.max = min(h.min, lo), max(h.max, hi)
}

// Count returns the number of values recorded.
func (h *Histogram) Count() int64 {
	if h.hdr == nil {
		return 0
	}
	return h.hdr.TotalCount()
}

// Clamped returns the number of values that were out of range.
func (h *Histogram) Clamped() int64 { return h.clamped }

// Min returns the exact smallest value, or 0 if h is empty.
func (h *Histogram) Min() time.Duration { return h.min }

// Max returns the exact largest value, or 0 if h is empty.
func (h *Histogram) Max() time.Duration { return h.max }

// Mean returns the exact mean, or 0 if h is empty.
func (h *Histogram) Mean() time.Duration {
	if h.Count() == 0 {
		return 0
	}
	return time.Duration(math.Round(h.sum / float64(h.Count()) * float64(time.Microsecond)))
}

// Quantile returns the smallest value that a share q of the values, from 0 to
// 1, do not exceed. It errs upward, by at most 0.1%, and is 0 if h is empty.
func (h *Histogram) Quantile(q float64) time.Duration {
	count := float64(h.Count())
	// The factor keeps a product such as 0.07 × 100 from rounding up a rank.
	rank := math.Ceil(q * count * (1 - 1e-14))
	if !(rank > 1) {
		return h.min
	}
	if rank >= count {
		return h.max
	}
	// The library rounds to the nearest rank, so ask for a whole one.
	return h.edge(h.hdr.ValueAtPercentile(100 * rank / count))
}

// Buckets yields the upper edge and the count of each bucket that holds a
// value, in rising order.
func (h *Histogram) Buckets() iter.Seq2[time.Duration, int64] {
	return func(yield func(time.Duration, int64) bool) {
		if h.hdr == nil {
			return
		}
		for _, bar := range h.hdr.Distribution() {
			if bar.Count > 0 && !yield(h.edge(bar.To), bar.Count) {
				return
			}
		}
	}
}

func (h *Histogram) edge(micros int64) time.Duration {
	return min(time.Duration(micros)*time.Microsecond, h.max)
}

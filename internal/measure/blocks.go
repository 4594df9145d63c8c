package measure

import (
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

const (
	maxBlocks  = 128
	coarseBits = 3
)

// axis divides time into slots whose width doubles as often as it must to keep
// their number bounded. The outcome does not depend on the order of records.
type axis[T any] struct {
	doublings int
	slots     []T
}

// at returns the slot that holds an offset, given as a number of the narrowest
// slots. merge adds the later of two neighbours to the earlier.
func (a *axis[T]) at(offset int64, limit int, merge func(into, from *T)) *T {
	offset = max(offset, 0)
	for offset>>a.doublings >= int64(limit) {
		a.widen(merge)
	}
	i := int(offset >> a.doublings)
	if i >= len(a.slots) {
		a.slots = append(a.slots, make([]T, i+1-len(a.slots))...)
	}
	return &a.slots[i]
}

func (a *axis[T]) widen(merge func(into, from *T)) {
	wider := make([]T, (len(a.slots)+1)/2)
	for i := range a.slots {
		merge(&wider[i/2], &a.slots[i])
	}
	a.slots = wider
	a.doublings++
}

// sketch is a rough histogram of one block. It serves only to see how slow
// requests cluster in time; no reported value comes from it.
type sketch struct {
	count, sum int64 // sum is in microseconds
	first      int   // bucket of counts[0]
	counts     []uint32
}

func (s *sketch) add(micros int64) {
	s.count++
	s.sum += micros
	bucket := bucketOf(micros, coarseBits)
	if bucket < s.first || bucket >= s.first+len(s.counts) {
		const margin = 1 << coarseBits
		s.cover(bucket-margin, bucket+margin)
	}
	s.counts[bucket-s.first]++
}

func (s *sketch) cover(first, end int) {
	if s.counts == nil {
		s.first = first
	}
	first, end = min(first, s.first), max(end, s.first+len(s.counts))
	counts := make([]uint32, end-first)
	copy(counts[s.first-first:], s.counts)
	s.first, s.counts = first, counts
}

func (s *sketch) merge(other *sketch) {
	if other.count == 0 {
		return
	}
	s.count += other.count
	s.sum += other.sum
	s.cover(other.first, other.first+len(other.counts))
	for i, n := range other.counts {
		s.counts[other.first+i-s.first] += n
	}
}

// from counts the values in the bucket of the given one, and above.
func (s *sketch) from(micros int64) float64 {
	skip := min(max(bucketOf(micros, coarseBits)-s.first, 0), len(s.counts))
	total := 0.0
	for _, n := range s.counts[skip:] {
		total += float64(n)
	}
	return total
}

// block holds the requests that were scheduled in one short span of a stage.
type block struct {
	ok, failed sketch
	trouble
}

func mergeBlocks(into, from *block) {
	into.ok.merge(&from.ok)
	into.failed.merge(&from.failed)
	into.merge(&from.trouble)
}

// blocks follows latency through a stage, which is what tells how much less
// its requests are worth than as many independent ones.
type blocks struct {
	axis[block]
	frozen []block
}

func (b *blocks) add(r *sample, offset time.Duration) {
	slot := b.at(offset.Microseconds(), maxBlocks, mergeBlocks)
	if r.outcome == results.OK {
		slot.ok.add(r.micros)
	} else {
		slot.failed.add(r.micros)
	}
	slot.add(r, offset)
	if b.frozen != nil {
		b.frozen = nil
	}
}

func (b *blocks) freeze() blocks {
	if b.frozen == nil {
		b.frozen = make([]block, len(b.slots))
		for i := range b.slots {
			mergeBlocks(&b.frozen[i], &b.slots[i])
		}
	}
	return blocks{axis: axis[block]{b.doublings, b.frozen}}
}

// sketches returns a sketch for each block from the first that has requests.
func (b *blocks) sketches(withFailures bool) []sketch {
	first := slices.IndexFunc(b.slots, func(s block) bool { return s.ok.count+s.failed.count > 0 })
	if first < 0 {
		return nil
	}
	sketches := make([]sketch, len(b.slots)-first)
	for i, slot := range b.slots[first:] {
		if !withFailures || slot.failed.count == 0 {
			sketches[i] = slot.ok
			continue
		}
		sketches[i].merge(&slot.ok)
		sketches[i].merge(&slot.failed)
	}
	return sketches
}

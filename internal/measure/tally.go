package measure

import (
	"iter"
	"math"
	"math/bits"
	"slices"
	"time"
)

// A tally numbers its buckets as a 3-digit HDR histogram of microseconds does.
const (
	fineBits = 10
	pageSize = 64
	longest  = time.Hour // longer times are counted as this
)

// bucketOf splits each doubling of a value into 2^precision buckets.
func bucketOf(micros int64, precision int) int {
	shift := max(bits.Len64(uint64(micros))-precision-1, 0)
	return shift<<precision + int(micros>>shift)
}

// bucketRange is the lowest and highest value of a bucket.
func bucketRange(bucket, precision int) (low, high int64) {
	shift := max(bucket>>precision-1, 0)
	low = int64(bucket-shift<<precision) << shift
	return low, low + 1<<shift - 1
}

func microsOf(d time.Duration) int64 { return min(max(d, 0), longest).Microseconds() }

// tally is the storage behind every histogram. An HDR histogram takes 200 KB
// however little it holds, and a run needs thousands; a tally allocates only
// the pages that are used.
type tally struct {
	pages           []*[pageSize]uint32
	count           int64
	sum, squares    float64 // of microseconds
	least, greatest int64

	frozen *tally // a copy that is still up to date, or nil
}

func (t *tally) add(micros int64) {
	if t.count == 0 || micros < t.least {
		t.least = micros
	}
	t.greatest = max(t.greatest, micros)
	t.count++
	t.sum += float64(micros)
	t.squares += float64(micros) * float64(micros)
	bucket := bucketOf(micros, fineBits)
	t.page(bucket / pageSize)[bucket%pageSize]++
	if t.frozen != nil {
		t.frozen = nil
	}
}

func (t *tally) page(i int) *[pageSize]uint32 {
	if i >= len(t.pages) {
		t.pages = append(t.pages, make([]*[pageSize]uint32, i+1-len(t.pages))...)
	}
	if t.pages[i] == nil {
		t.pages[i] = new([pageSize]uint32)
	}
	return t.pages[i]
}

func (t *tally) merge(other *tally) {
	if other.count == 0 {
		return
	}
	if t.count == 0 || other.least < t.least {
		t.least = other.least
	}
	t.greatest = max(t.greatest, other.greatest)
	t.count += other.count
	t.sum += other.sum
	t.squares += other.squares
	for i, from := range slices.Backward(other.pages) {
		if from == nil {
			continue
		}
		to := t.page(i)
		for j, n := range from {
			to[j] += n
		}
	}
	t.frozen = nil
}

// freeze returns a copy that is never written to. Copies of a tally that has
// not changed share their pages, so a snapshot pays only for what is active.
func (t *tally) freeze() tally {
	if t.frozen == nil {
		t.frozen = new(tally)
		t.frozen.merge(t)
	}
	return *t.frozen
}

// union returns both tallies as one, which must not be written to.
func union(a, b *tally) *tally {
	switch {
	case b.count == 0:
		return a
	case a.count == 0:
		return b
	}
	both := new(tally)
	both.merge(a)
	both.merge(b)
	return both
}

// buckets yields the top value and the count of each used bucket, rising.
func (t *tally) buckets() iter.Seq2[int64, int64] {
	return func(yield func(int64, int64) bool) {
		for i, page := range t.pages {
			if page == nil {
				continue
			}
			for j, n := range page {
				if n == 0 {
					continue
				}
				_, top := bucketRange(i*pageSize+j, fineBits)
				if !yield(min(top, t.greatest), int64(n)) {
					return
				}
			}
		}
	}
}

// atRank is the rank-th smallest value, from 1, in seconds.
func (t *tally) atRank(rank int64) float64 {
	if rank <= 1 {
		return secondsOf(t.least)
	}
	for value, n := range t.buckets() {
		if rank -= n; rank <= 0 {
			return secondsOf(value)
		}
	}
	return secondsOf(t.greatest)
}

func (t *tally) quantile(p float64) float64 {
	if t.count == 0 {
		return math.NaN()
	}
	// The factor keeps a product such as 0.07 × 100 from rounding up a rank.
	return t.atRank(int64(math.Ceil(p * float64(t.count) * (1 - 1e-14))))
}

func secondsOf(micros int64) float64 { return float64(micros) / 1e6 }

package saturation

import (
	"math"
	"slices"

	gonumstat "gonum.org/v1/gonum/stat"

	"github.com/loadfit/loadfit/internal/stat"
)

const (
	mostBatches   = 16 // of a stage
	fewestBatches = 4
)

// batch is a run of bins, long enough to be nearly independent of the next.
type batch struct {
	bin
	seconds float64
}

// settled returns the stage's batches from when the mix of requests in flight had stopped changing. Until then, those
// that skip the bottleneck, as cache hits and requests to the quicker pods do, come back first and flatter the count.
func (s *stage) settled() []batch {
	const (
		staysToSpread = 2   // for the first requests, which were sent all at once, to be replaced
		staysInBatch  = 2   // since the count is spread over one
		nearlyAsSlow  = 0.8 // the backlog has formed once the slowest requests take this share of their final time
	)
	width := s.width.Seconds()
	whole := int((min(s.latest, s.Start+s.Warmup+s.Duration) - s.Start) / s.width)
	bins := make([]bin, min(max(whole, 0), mostBins))
	copy(bins, s.bins)
	stay := sum(bins[len(bins)/2:]).stay() / width // in bins
	from := int(min(max(math.Ceil(staysToSpread*stay), 1), float64(len(bins))))

	if rough := batchesOf(bins[from:], mostBatches, width); len(rough) == mostBatches {
		var late []float64
		for _, b := range rough[mostBatches/2:] {
			late = append(late, b.slowest)
		}
		final := stat.Percentile(stat.Sorted(late), 0.5)
		formed := slices.IndexFunc(rough, func(b batch) bool { return b.slowest >= nearlyAsSlow*final })
		from += min(formed, mostBatches/2) * (len(bins) - from) / mostBatches
	}
	count := int(min(float64(len(bins)-from)/(staysInBatch*stay+1), mostBatches))
	return batchesOf(bins[from:], max(count, fewestBatches+1), width)
}

func batchesOf(bins []bin, count int, width float64) []batch {
	batches := make([]batch, min(count, len(bins)))
	for i := range batches {
		part := bins[i*len(bins)/len(batches) : (i+1)*len(bins)/len(batches)]
		batches[i] = batch{sum(part), float64(len(part)) * width}
	}
	return batches
}

// climbing reports whether the slowest requests take longer from batch to batch, beyond chance.
func climbing(batches []batch) bool {
	const beyondChance = 3 // standard errors
	var order, slowest []float64
	for i, b := range batches {
		order, slowest = append(order, float64(i)), append(slowest, b.slowest)
	}
	r := gonumstat.Correlation(order, slowest, nil)
	return r*math.Sqrt(float64(len(batches)-2)) > beyondChance*math.Sqrt(max(1-r*r, 0))
}

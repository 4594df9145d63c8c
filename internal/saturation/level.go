package saturation

import (
	"cmp"
	"math"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
)

const (
	mostBatches   = 16 // of a stage: few enough to be long, and so nearly independent
	fewestBatches = 4
)

// level is the settled part of the stages that had one number in flight.
type level struct {
	inFlight int
	maxRate  float64
	bin
	seconds float64
	batches []batch

	rate          float64 // successes a second
	standardError float64 // of the rate, as a share of it
	margin        float64 // half of its 95% range, likewise
}

type batch struct{ count, seconds float64 }

func (l *level) low() float64  { return l.rate * max(1-l.margin, 0) }
func (l *level) high() float64 { return l.rate * (1 + l.margin) }

// held is how many were in flight on average, by Little's law. A limit on the rate keeps it below inFlight.
func (l *level) held() float64 { return l.latency / l.seconds }

// stay is the mean latency of the requests in flight at any moment, among which slow ones count for more. It is how
// long they take to be replaced, even where most requests are quick.
func (b bin) stay() float64 { return b.squares / max(b.latency, math.SmallestNonzeroFloat64) }

// settled returns the whole bins from when the mix of requests in flight had stopped changing. Until then, those that
// skip the bottleneck come back first and flatter the count.
func (s *stage) settled() []bin {
	const stays = 2 // for the first requests, which were sent all at once, to be replaced and spread out
	whole := max(int((min(s.latest, s.Start+s.Warmup+s.Duration)-s.Start)/s.width), 0)
	bins := make([]bin, min(whole, mostBins))
	copy(bins, s.bins)
	skipped := math.Ceil(stays * sum(bins[len(bins)/2:]).stay() / s.width.Seconds())
	return bins[int(min(max(skipped, 1), float64(len(bins)))):]
}

// levels returns those that have enough batches for a range, by rising number in flight.
func (m *Meter) levels() []level {
	var levels []level
	for i := range m.stages {
		s := &m.stages[i]
		if s.limit != "" {
			continue
		}
		at := slices.IndexFunc(levels, func(l level) bool { return l.inFlight == s.InFlight })
		if at < 0 {
			at, levels = len(levels), append(levels, level{inFlight: s.InFlight, maxRate: s.MaxRate})
		}
		levels[at].take(s.settled(), s.width)
	}
	levels = slices.DeleteFunc(levels, func(l level) bool { return len(l.batches) < fewestBatches || l.latency == 0 })
	for i := range levels {
		levels[i].estimate()
	}
	slices.SortFunc(levels, func(a, b level) int { return cmp.Compare(a.inFlight, b.inFlight) })
	return levels
}

func (l *level) take(bins []bin, width time.Duration) {
	count := min(len(bins), mostBatches)
	for i := range count {
		part := bins[i*len(bins)/count : (i+1)*len(bins)/count]
		total, seconds := sum(part), float64(len(part))*width.Seconds()
		l.add(total)
		l.seconds += seconds
		l.batches = append(l.batches, batch{total.count, seconds})
	}
}

// estimate takes the range from batch means, each weighted by its length.
func (l *level) estimate() {
	l.rate = l.count / l.seconds
	var squares float64
	for _, b := range l.batches {
		miss := b.count - l.rate*b.seconds
		squares += miss * miss / b.seconds
	}
	freedom := float64(len(l.batches) - 1)
	// A count is uncertain by one even when every batch has the same.
	l.standardError = math.Sqrt(squares/freedom*l.seconds+1) / l.count
	l.margin = distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(0.975) * l.standardError
}

// headroom is how much more, as a share, the service might deliver with ever more in flight than at the level.
//
// Past the knee, mean latency is n/capacity + b with n in flight, where b is 0 for one queue and up to the unloaded
// latency for pods that are picked at random. Since b does not grow with n, its value at any lower level bounds it.
func headroom(at *level, levels []level) stat.Interval {
	room := stat.Interval{Value: math.Inf(1), High: math.Inf(1)}
	for i := range levels {
		lower := &levels[i]
		share := lower.held() / at.held()
		if share > 0.6 {
			continue
		}
		// The chord between the two levels has a slope of at most 1/capacity.
		chord := func(deviations float64) float64 {
			ratio := at.rate / lower.rate * (1 + deviations*math.Hypot(at.standardError, lower.standardError))
			if share*ratio >= 1 {
				return math.Inf(1)
			}
			return max((1-share)/(1-share*ratio)-1, 0)
		}
		if high := chord(stat.Z95); high < room.High {
			room = stat.Interval{Value: chord(0), High: high}
		}
	}
	return room
}

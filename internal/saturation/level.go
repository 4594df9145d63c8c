package saturation

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/internal/stat"
)

// farBelow is the share of one level's number in flight that another must be under, to compare them.
const farBelow = 0.7

// level is the settled part of the stages that had one number in flight.
type level struct {
	inFlight int
	maxRate  float64
	bin
	seconds   float64
	batches   []batch
	unsettled bool // a backlog was still forming somewhere in the service

	successes, elapsed float64 // of the whole stages, drains included
	drainStay          float64 // the stay of the requests that were in flight at the end

	rate          float64 // successes a second
	standardError float64 // of the rate, as a share of it
	margin        float64 // half of its 95% range, likewise
}

func (l *level) low() float64  { return l.rate * max(1-l.margin, 0) }
func (l *level) high() float64 { return l.rate * (1 + l.margin) }

// drained is a rate that no unsettled mix can have flattered, since its backlog was also served.
func (l *level) drained() float64 { return l.successes / l.elapsed }

// sustained is a rate that the service surely can keep up.
func (l *level) sustained() float64 { return min(l.low(), l.drained()) }

// held is how many were in flight on average, by Little's law. A limit on the rate keeps it below inFlight.
func (l *level) held() float64 { return (l.latency + l.lag) / l.seconds }

// stay is the mean latency of the requests in flight at any moment, among which slow ones count for more. It is how
// long they take to be replaced, even where most requests are quick.
func (b bin) stay() float64 { return b.squares / max(b.latency, math.SmallestNonzeroFloat64) }

// levels returns those that have enough batches for a range, by rising number in flight.
func (m *Meter) levels() []level {
	var levels []level
	for i := range m.stages {
		s := &m.stages[i]
		batches := s.settled()
		if s.limit != "" || len(batches) < fewestBatches {
			continue
		}
		if levelOf(levels, s.InFlight) == nil {
			levels = append(levels, level{inFlight: s.InFlight, maxRate: s.MaxRate})
		}
		levelOf(levels, s.InFlight).take(s, batches)
	}
	levels = slices.DeleteFunc(levels, func(l level) bool { return l.count == 0 || l.latency == 0 })
	for i := range levels {
		levels[i].estimate()
	}
	slices.SortFunc(levels, func(a, b level) int { return cmp.Compare(a.inFlight, b.inFlight) })
	return levels
}

func levelOf(levels []level, inFlight int) *level {
	if i := slices.IndexFunc(levels, func(l level) bool { return l.inFlight == inFlight }); i >= 0 {
		return &levels[i]
	}
	return nil
}

func (l *level) take(s *stage, batches []batch) {
	const muchLonger = 2
	for _, b := range batches {
		l.add(b.bin)
		l.seconds += b.seconds
	}
	l.batches = append(l.batches, batches...)
	l.successes += s.successes
	l.elapsed += (s.latest - s.Start).Seconds()
	l.drainStay = max(l.drainStay, s.drain.latency/float64(s.InFlight))
	l.unsettled = climbing(batches) || l.drainStay > muchLonger*l.stay()
}

// estimate takes the range from batch means, each weighted by its length.
func (l *level) estimate() {
	var squares float64
	for _, b := range l.batches {
		miss := b.count - l.count/l.seconds*b.seconds
		squares += miss * miss / b.seconds
	}
	freedom := float64(len(l.batches) - 1)
	// A count is uncertain by one even when every batch has the same.
	l.standardError = math.Sqrt(squares/freedom*l.seconds+1) / l.count
	l.margin = distuv.StudentsT{Sigma: 1, Nu: freedom}.Quantile(0.975) * l.standardError
	if l.rate = l.count / l.seconds; l.unsettled && l.drained() < l.rate {
		// Backlogs also drift among equal pods, so a small correction may be wholly wrong, and a large one partly.
		const small, partly = 0.05, 0.25
		correction := 1 - l.drained()/l.rate
		l.rate, l.margin = l.drained(), math.Hypot(l.margin, max(min(correction, small), partly*correction))
	}
}

// headroom is how much more, as a share, the service might deliver with ever more in flight than at the level.
//
// Past the knee, mean latency is n/capacity + b with n in flight, where b is 0 for one queue and up to the unloaded
// latency for pods that are picked at random. Since b does not grow with n, its value at any lower level bounds it.
// Low is one standard error down, which is evidence enough to try more.
func headroom(at *level, levels []level) stat.Interval {
	room := stat.Interval{Value: math.Inf(1), Low: math.Inf(1), High: math.Inf(1)}
	for i := range levels {
		lower := &levels[i]
		share := lower.held() / at.held()
		if share > farBelow {
			continue
		}
		// The chord between the two levels has a slope of at most 1/capacity.
		chord := func(gain float64) float64 {
			if share*gain >= 1 {
				return math.Inf(1)
			}
			return max((1-share)/(1-share*gain)-1, 0)
		}
		gain, noise := at.rate/lower.rate, math.Hypot(at.standardError, lower.standardError)
		// The lower level was brief, and so may have been flattered.
		if high := chord(max(gain*(1+stat.Z95*noise), at.count/at.seconds/lower.drained())); high < room.High {
			room = stat.Interval{Value: chord(gain), Low: chord(gain * (1 - noise)), High: high}
		}
	}
	return room
}

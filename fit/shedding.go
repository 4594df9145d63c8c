package fit

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

// sheddingRule is what decides that a request is rejected.
type sheddingRule int

const (
	noShedding     sheddingRule = iota // none were, or load had nothing to do with it
	shedByInFlight                     // a fixed number in flight
	shedByRate                         // a fixed rate
	shedByLoad                         // more when busier, but at no one number: a limit in each pod
)

type shedding struct {
	rule        sheddingRule
	limit       int
	delay       float64 // at which the limit is sharpest
	rate, burst float64
	rejections  int
}

func (sh shedding) applyTo(system *queue.System) {
	system.Limit, system.RateLimit, system.Burst = sh.limit, sh.rate, sh.burst
}

// findShedding looks for the rule behind the 429s and 503s.
func findShedding(r *reconstructor) shedding {
	var sh shedding
	for i, info := range r.info {
		if info.measured && !r.admitted(i) {
			sh.rejections++
		}
	}
	if sh.rejections < 5 {
		return shedding{}
	}
	clean := float64(sh.rejections) / 2 // a rule must get this few wrong

	delay, _ := maximise(func(delay float64) float64 {
		_, wrong := r.threshold(r.seenOnArrival(r.latency, delay))
		return -wrong
	}, 0, r.maxDelay, 8, 6)
	seen := r.seenOnArrival(r.latency, delay)
	limit, wrongByCount := r.threshold(seen)

	top := r.topRate()
	rate, _ := maximise(func(rate float64) float64 {
		_, wrong := r.threshold(r.bucketLevels(rate))
		return -wrong
	}, 0.9*top, 2.1*top, 40, 6)
	level, wrongByRate := r.threshold(r.bucketLevels(rate))

	switch busier := r.rejectedSawMore(seen); {
	case wrongByCount < clean && wrongByCount <= wrongByRate:
		sh.rule, sh.limit, sh.delay = shedByInFlight, limit, delay
	case wrongByRate < clean:
		sh.rule, sh.rate, sh.burst = shedByRate, rate, float64(level)/levelsPerToken+1
	case !r.rejectionsFollowRate() && !busier:
		return shedding{}
	case busier:
		sh.rule = shedByLoad
	default: // a limiter that counts in fixed windows, or one in each pod
		sh.rule, sh.rate, sh.burst = shedByRate, top, max(1, top/4)
	}
	return sh
}

// threshold finds the level from which requests are rejected, and how many
// requests that rule gets wrong.
func (s *sample) threshold(levels []int32) (from int, wrong float64) {
	balance := make([]float64, slices.Max(levels)+1) // admitted less rejected, by level
	errors := 0.0                                    // of rejecting everything
	for i, info := range s.info {
		switch {
		case !info.measured:
		case s.admitted(i):
			balance[levels[i]]++
			errors++
		default:
			balance[levels[i]]--
		}
	}
	wrong = math.Inf(1)
	for level, b := range balance {
		if errors -= b; errors < wrong {
			from, wrong = level+1, errors
		}
	}
	return from, wrong
}

const levelsPerToken = 8

// bucketLevels returns how many tokens each request found missing from a
// bucket that refills at the given rate.
func (s *sample) bucketLevels(rate float64) []int32 {
	levels := make([]int32, len(s.sent))
	missing, last := 0.0, 0.0
	for i, at := range s.sent {
		missing, last = max(0, missing-(at-last)*rate), at
		levels[i] = int32(missing * levelsPerToken)
		if s.admitted(i) {
			missing++
		}
	}
	return levels
}

// rejectedSawMore reports whether rejected requests found clearly more in
// flight than the admitted requests of the same piece.
func (s *sample) rejectedSawMore(seen []int32) bool {
	var excess moments
	for _, p := range s.pieces {
		var all moments
		for _, n := range seen[p.from:p.to] {
			all.add(float64(n))
		}
		for i := p.from; i < p.to; i++ {
			if !s.admitted(i) && all.variance() > 0 {
				excess.add((float64(seen[i]) - all.mean()) / math.Sqrt(all.variance()))
			}
		}
	}
	return excess.mean() > 0.15+3/math.Sqrt(excess.n)
}

// rejectionsFollowRate reports whether the fastest piece had clearly more of
// its requests rejected than the slowest.
func (s *sample) rejectionsFollowRate() bool {
	var slowest, fastest cell
	lowRate, highRate := math.Inf(1), 0.0
	for _, p := range s.pieces {
		var rejections cell
		for i := p.from; i < p.to; i++ {
			if rejections.n++; !s.admitted(i) {
				rejections.sum++
			}
		}
		rate := rejections.n / (s.sent[p.to-1] - s.sent[p.from])
		if rate < lowRate {
			lowRate, slowest = rate, rejections
		}
		if rate > highRate {
			highRate, fastest = rate, rejections
		}
	}
	noise := math.Sqrt(fastest.mean()/fastest.n + slowest.mean()/slowest.n)
	return highRate > 1.1*lowRate && fastest.mean() > 1.3*slowest.mean()+3*noise
}

package family

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// SheddingRule is what decides that a request is rejected.
type SheddingRule int

// The rules.
const (
	noShedding     SheddingRule = iota // none were, or load had nothing to do with it
	ShedByInFlight                     // a fixed number in flight
	ShedByRate                         // a fixed rate
	shedByLoad                         // more when busier, but at no one number: a limit in each pod
)

// Shedding is how a service turns requests away. It wraps any family.
type Shedding struct {
	Rule        SheddingRule
	Limit       int
	delay       float64 // at which the limit is sharpest
	Rate, burst float64
}

func (sh Shedding) applyTo(system *queue.System) {
	system.Limit, system.RateLimit, system.Burst = sh.Limit, sh.Rate, sh.burst
}

// findShedding looks for the rule behind the 429s and 503s.
func findShedding(r *reconstruct.Reconstructor) Shedding {
	const fewest = 5    // rejections that can show a rule
	const lowest = 0.9  // times the top rate admitted: the limits tried
	const highest = 2.1 // a limiter can reject bursts at half its rate
	var sh Shedding
	rejections := 0
	for i, info := range r.Info {
		if info.Measured && !r.Admitted(i) {
			rejections++
		}
	}
	if rejections < fewest {
		return Shedding{}
	}
	clean := float64(rejections) / 2 // a rule must get this few wrong

	delay, _ := numeric.Maximise(func(delay float64) float64 {
		_, wrong := threshold(r.Sample, r.SeenOnArrival(r.Latency, delay))
		return -wrong
	}, 0, r.MaxDelay, 8, 6)
	seen := r.SeenOnArrival(r.Latency, delay)
	limit, wrongByCount := threshold(r.Sample, seen)

	top := r.TopRate()
	rate, _ := numeric.Maximise(func(rate float64) float64 {
		_, wrong := threshold(r.Sample, bucketLevels(r.Sample, rate))
		return -wrong
	}, lowest*top, highest*top, 40, 6)
	level, wrongByRate := threshold(r.Sample, bucketLevels(r.Sample, rate))

	switch busier := rejectedSawMore(r.Sample, seen); {
	case wrongByCount < clean && wrongByCount <= wrongByRate:
		sh.Rule, sh.Limit, sh.delay = ShedByInFlight, limit, delay
	case wrongByRate < clean:
		sh.Rule, sh.Rate, sh.burst = ShedByRate, rate, float64(level)/levelsPerToken+1
	case !rejectionsFollowRate(r.Sample) && !busier:
		return Shedding{}
	case busier:
		sh.Rule = shedByLoad
	default: // a limiter that counts in fixed windows, or one in each pod
		sh.Rule, sh.Rate, sh.burst = ShedByRate, top, max(1, top/4)
	}
	return sh
}

// threshold finds the level from which requests are rejected, and how many requests that rule gets wrong.
func threshold(s *sample.Sample, levels []int32) (from int, wrong float64) {
	balance := make([]float64, slices.Max(levels)+1) // admitted less rejected, by level
	errors := 0.0                                    // of rejecting everything
	for i, info := range s.Info {
		switch {
		case !info.Measured:
		case s.Admitted(i):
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

const levelsPerToken = 8 // the precision of a fitted burst

// bucketLevels returns how many tokens each request found missing from a bucket that refills at the given rate.
func bucketLevels(s *sample.Sample, rate float64) []int32 {
	levels := make([]int32, len(s.Sent))
	missing, last := 0.0, 0.0
	for i, at := range s.Sent {
		missing, last = max(0, missing-(at-last)*rate), at
		levels[i] = int32(missing * levelsPerToken)
		if s.Admitted(i) {
			missing++
		}
	}
	return levels
}

// rejectedSawMore reports whether rejected requests found clearly more in flight than the admitted requests of the
// same segment.
func rejectedSawMore(s *sample.Sample, seen []int32) bool {
	const matters = 0.15   // standard deviations of the number in flight
	const beyondChance = 3 // standard errors
	var excess stat.Moments
	for _, seg := range s.Segments {
		var all stat.Moments
		for _, n := range seen[seg.From:seg.To] {
			all.Add(float64(n))
		}
		for i := seg.From; i < seg.To; i++ {
			if !s.Admitted(i) && all.Variance() > 0 {
				excess.Add((float64(seen[i]) - all.Mean()) / math.Sqrt(all.Variance()))
			}
		}
	}
	return excess.Mean() > matters+beyondChance/math.Sqrt(excess.N)
}

// rejectionsFollowRate reports whether the fastest segment had clearly more of its requests rejected than the slowest.
func rejectionsFollowRate(s *sample.Sample) bool {
	const faster = 1.1     // a ratio of rates that is no accident
	const matters = 1.3    // ratio of the shares rejected
	const beyondChance = 3 // standard errors
	var slowest, fastest numeric.Average
	lowRate, highRate := math.Inf(1), 0.0
	for _, seg := range s.Segments {
		var rejections numeric.Average
		for i := seg.From; i < seg.To; i++ {
			if rejections.N++; !s.Admitted(i) {
				rejections.Sum++
			}
		}
		rate := rejections.N / (s.Sent[seg.To-1] - s.Sent[seg.From])
		if rate < lowRate {
			lowRate, slowest = rate, rejections
		}
		if rate > highRate {
			highRate, fastest = rate, rejections
		}
	}
	noise := math.Sqrt(fastest.Mean()/fastest.N + slowest.Mean()/slowest.N)
	return highRate > faster*lowRate && fastest.Mean() > matters*slowest.Mean()+beyondChance*noise
}

func (Shedding) finding() {}

// candidateFrom explains the admitted requests by the trials of one search, and adds the shedding rule.
func (ctx *Context) candidateFrom(trials []reconstruct.Trial) *Candidate {
	const rateStep = 0.01 // variants lie up to two of these either side of a fitted rate limit
	r, sh, best := ctx.reconstructor, ctx.Shedding, reconstruct.BestOf(trials...)
	capped := sh.Rule == ShedByInFlight && !best.Sharing && best.Slowdown.None() && !r.ShowsQueue(best, trials)
	if capped {
		// Little waited below the limit, so all or most of the places are workers. The limit is sharp at one delay only.
		trials = slices.Clone(trials)
		for i := range trials {
			t := &trials[i]
			t.Workers, t.Delay = min(t.Workers, sh.Limit), sh.delay
			t.LogLik = r.LogLikelihood(t.Hypothesis)
		}
	}
	c := newCandidate(r, trials)
	if capped {
		service := c.System.Service
		c.alter(func(s *queue.System) { s.Service, s.Delay = service, sh.delay })
	}
	if sh.Rule == shedByLoad {
		sh.Limit, _ = threshold(r.Sample, r.SeenOnArrival(r.Latency, c.System.Delay))
	}
	c.alter(sh.applyTo)
	for v := range c.variants {
		c.variants[v].RateLimit *= 1 + rateStep*float64(v%5-2)
	}
	c.Saturates = c.Saturates || sh.Rule == ShedByRate || sh.Rule == ShedByInFlight
	return c
}

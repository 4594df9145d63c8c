package family

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Candidate is a fitted model under consideration.
type Candidate struct {
	Family   Family
	System   queue.System // its Service is Law, or an exponential like it
	Law      *reconstruct.ServiceLaw
	slowdown reconstruct.Contention
	// variants are the systems that the data leaves possible, in proportion. They differ in structure; the sampling
	// error of Law comes on top.
	variants []queue.System

	// MinWorkers to MaxWorkers, over all pods, are plausible; the latter is 0 if nothing bounds them.
	MinWorkers, MaxWorkers int
	// Saturates is set if the run showed what limits the service.
	Saturates bool
	// OutOfOrder is the share of requests that finished before a single queue could have begun them.
	OutOfOrder float64

	// ThroughputOnly is set if it explains how busy the service is, though not every request's latency.
	ThroughputOnly bool
	conclusive     bool           // no other family need be tried
	Rivals         []queue.System // that fit about as well

	Misfit float64 // says whether it fits; see [score.Scorer.Misfit]
	Detail float64 // says which of several fits best, or is 0; see [score.Detail.Score]

	slack       float64 // the further relative error in capacity that a poor fit calls for
	roughDetail float64 // likewise, on the part of the sample with which searches begin
}

func (c *Candidate) workers() int { return max(c.System.Pods, 1) * c.System.Workers }

// lawAs returns a design's service times, as if measured on so many requests.
func lawAs(service queue.Distribution, count float64) *reconstruct.ServiceLaw {
	law := *service.(*reconstruct.ServiceLaw)
	law.Count = count
	return &law
}

const (
	variantCount = 40  // the least and the greatest of this many enclose 95%
	drawCount    = 200 // enough for a 2% tail
)

// newCandidate turns the trials of one search into a plain candidate, without shedding or a misfit.
func newCandidate(r *reconstruct.Reconstructor, trials []reconstruct.Trial) *Candidate {
	best := reconstruct.BestOf(trials...)
	c := &Candidate{Family: inOrder{}, MinWorkers: r.MostSeen}
	bounded := r.ShowsQueue(best, trials)
	plausible := slices.DeleteFunc(slices.Clone(trials),
		func(t reconstruct.Trial) bool { return t.LogLik < best.LogLik-reconstruct.PlausibleFall })
	for _, t := range plausible {
		c.MinWorkers, c.MaxWorkers = min(c.MinWorkers, t.Workers), max(c.MaxWorkers, t.Workers)
	}
	if len(trials) == 1 || (!best.Slowdown.None() && c.MinWorkers == c.MaxWorkers) {
		c.MinWorkers = min(best.Workers, max(c.MaxWorkers, c.MinWorkers))
	}
	if !bounded {
		// Nothing shows where the workers run out: assume that they did not.
		plausible = slices.DeleteFunc(slices.Clone(trials),
			func(t reconstruct.Trial) bool { return t.Workers != reconstruct.Unlimited })
		if len(plausible) == 0 {
			plausible = []reconstruct.Trial{best}
			plausible[0].Workers = reconstruct.Unlimited
		}
		best, c.MaxWorkers, c.MinWorkers = reconstruct.BestOf(plausible...), 0, min(c.MinWorkers, r.MostSeen)
	}
	c.Law, c.slowdown = r.Law(best.Hypothesis), best.Slowdown
	c.Law.Count /= r.DesignEffect(best.Hypothesis)
	c.System = r.System(best.Hypothesis, c.Law.ForModel())
	c.variants = variants(r, best, plausible, c.MinWorkers, c.System.Service)
	c.Saturates = bounded || (!best.Slowdown.None() && r.ThroughputBends(best.Hypothesis))
	work, _ := r.ServiceTimes(best.Hypothesis)
	for _, w := range work {
		if w < 0 {
			c.OutOfOrder += 1 / float64(len(work))
		}
	}
	return c
}

// variants samples hypotheses in proportion to the root of their likelihood, and within the plausible ranges of their
// delay and contention.
func variants(r *reconstruct.Reconstructor, best reconstruct.Trial, plausible []reconstruct.Trial, fewest int,
	service queue.Distribution) []queue.System {
	const (
		stepsPerBin    = 12    // at which the delay can be placed
		ofLatency      = 0.003 // or this share of the least latency
		withContention = 0.02  // the same share, where strength trades off against delay
		weakest        = 0.001 // a strength that is still contention
	)
	lowDelay, highDelay := numeric.PlausibleRange(func(delay float64) float64 {
		h := best.Hypothesis
		h.Delay = delay
		return r.LogLikelihood(h)
	}, best.Delay, 0, r.MaxDelay)
	// The binning cannot place the delay more finely than this.
	finest := max(r.Bins.Unit/stepsPerBin, ofLatency*r.Bins.Edge)
	if !best.Slowdown.None() {
		finest = max(finest, withContention*r.Bins.Edge)
	}
	lowDelay, highDelay = min(lowDelay, best.Delay-finest), max(highDelay, best.Delay+finest)
	lowStrength, highStrength := best.Strength, best.Strength
	if !best.Slowdown.None() {
		lowStrength, highStrength = numeric.PlausibleRange(func(strength float64) float64 {
			return r.LogLikelihood(r.WithStrength(best, strength).Hypothesis)
		}, best.Strength, weakest, 2*best.Strength)
	}
	weights := make([]float64, len(plausible))
	for i, t := range plausible {
		weights[i] = math.Exp((t.LogLik - best.LogLik) / 2)
	}
	rng := rand.New(rand.NewPCG(3, 4))
	delayDeviates, strengthDeviates := numeric.NormalDeviates(variantCount, rng), numeric.NormalDeviates(variantCount, rng)
	bestWork := r.MeanWork(best.Hypothesis)
	variants := make([]queue.System, variantCount)
	for v, i := range numeric.InProportion(weights, variantCount) {
		t := plausible[i]
		t.Delay += numeric.Towards(delayDeviates[v], lowDelay-best.Delay, highDelay-best.Delay)
		if !t.Slowdown.None() {
			t = r.WithStrength(t, max(weakest, t.Strength+numeric.Towards(strengthDeviates[v], lowStrength-best.Strength,
				highStrength-best.Strength)))
		}
		variants[v] = r.System(t.Hypothesis, reconstruct.Rescaled(service, service.Mean()*r.MeanWork(t.Hypothesis)/bestWork))
		variants[v].Delay = max(t.Delay, 0)
		if t.Workers == reconstruct.Unlimited && !t.Slowdown.None() {
			variants[v].Workers = []int{fewest, r.MostSeen, 2 * r.MostSeen, r.MostSeen}[v%4]
		}
	}
	return variants
}

// Draws returns equally plausible systems, by rising capacity.
func (c *Candidate) Draws() []queue.System {
	draws := c.StrictDraws()
	if c.slack == 0 || !c.Saturates {
		return draws
	}
	for i, deviate := range numeric.NormalDeviates(len(draws), rand.New(rand.NewPCG(23, 24))) {
		draws[i] = withCapacity(draws[i], draws[i].Capacity()*math.Exp(c.slack*deviate))
	}
	slices.SortStableFunc(draws, ByCapacity)
	return draws
}

// StrictDraws makes no allowance for a poor fit, which must not help a candidate to pass a test.
func (c *Candidate) StrictDraws() []queue.System {
	rng := rand.New(rand.NewPCG(5, 6))
	draws := make([]queue.System, drawCount)
	for i, deviate := range numeric.NormalDeviates(drawCount, rng) {
		draw := c.variants[i%len(c.variants)]
		if law, measured := draw.Service.(*reconstruct.ServiceLaw); measured {
			draw.Service = law.Resample(rng)
		} else {
			draw.Service = queue.Service(draw.Service.Mean()*math.Exp(deviate*math.Sqrt(c.Law.CV2/c.Law.Count)), 1)
		}
		draws[i] = draw
	}
	slices.SortStableFunc(draws, ByCapacity)
	return draws
}

// ByCapacity orders systems by rising capacity.
func ByCapacity(a, b queue.System) int { return cmp.Compare(a.Capacity(), b.Capacity()) }

// admit widens every range for a rival that the run cannot rule out.
func (c *Candidate) admit(rival *Candidate) {
	for v := 0; v < len(rival.variants); v += 4 {
		c.variants = append(c.variants, rival.variants[v])
	}
	if c.MaxWorkers > 0 && rival.MaxWorkers > 0 && rival.System.Slowdown == nil &&
		(!rival.System.Sharing || rival.System.Route.Elsewhere != nil) {
		c.MinWorkers, c.MaxWorkers = min(c.MinWorkers, rival.MinWorkers), max(c.MaxWorkers, rival.MaxWorkers)
	}
}

// allowForMisfit widens the range of capacity where the candidate is plainly not quite the service.
func (c *Candidate) allowForMisfit() {
	const perUnit, most = 0.04, 0.08 // relative error, for each unit of detailed misfit beyond that of a right model
	c.slack = min(perUnit*max(c.Detail-1, 0), most)
}

// setLaw replaces the service times, keeping each variant's ratio to them.
func (c *Candidate) setLaw(law *reconstruct.ServiceLaw) {
	before, service := c.System.Service.Mean(), law.ForModel()
	c.Law = law
	c.alter(func(s *queue.System) {
		s.Service = reconstruct.Rescaled(service, service.Mean()*s.Service.Mean()/before)
	})
}

// alter changes the system and every variant alike.
func (c *Candidate) alter(change func(*queue.System)) {
	change(&c.System)
	for i := range c.variants {
		change(&c.variants[i])
	}
}

// Variability is the CV² of service times, with its range.
func (c *Candidate) Variability() stat.Interval {
	rng := rand.New(rand.NewPCG(9, 10))
	values := make([]float64, drawCount)
	for i := range values {
		// More delay leaves less service with the same variance.
		stretch := c.System.Service.Mean() / c.variants[i%len(c.variants)].Service.Mean()
		values[i] = c.Law.Resample(rng).CV2 * stretch * stretch
	}
	return numeric.Spread(c.Law.CV2, values)
}

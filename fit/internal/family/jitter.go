package family

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

// Network jitter blurs the service times of requests that waited differently from those of requests that did not.
// Forced to look alike, the two are best fitted by too many workers, each too slow. So where the network may matter,
// the fit is repeated with a histogram for each, held only to the same mean.

// noticeableDelay is the share of the service time below which the network cannot matter.
const noticeableDelay = 0.1

// fitJittered explains the sample as one queue behind a network with jitter. It returns nil if the plain candidate is
// clearly better.
func (ctx *Context) fitJittered(r *reconstruct.Reconstructor, plain reconstruct.Trial) *Candidate {
	const (
		step        = 1.1   // ratio between counts of workers tried
		leastJitter = 0.01  // of the service time; less changes nothing
		shapeCost   = 0.2   // misfit charged to a measured shape over the exponential
		mostWorse   = 0.3   // misfit beyond the plain candidate's, for jitter to be believed
		leastShift  = 0.002 // of the service time, in the split between service and delay
		tie         = 0.5   // misfit within which the plain candidate stays possible
	)
	if plain.Workers == reconstruct.Unlimited || plain.Delay < noticeableDelay*ctx.plain.Law.Mean() {
		return nil
	}
	tried := map[int]reconstruct.JitterTrial{}
	search := r.NewWorkerSearch(func(workers int) reconstruct.Trial {
		tried[workers] = r.TryThroughJitter(workers, plain.Delay)
		return tried[workers].Trial
	})
	best := search.At(plain.Workers)
	if ctx.Known.Workers == 0 {
		for workers := plain.Workers; workers > plain.Workers/3; workers = min(workers-1, workers*9/10) {
			best = reconstruct.BestOf(best, search.At(workers))
		}
		search.Climb(best.Workers, step)
		best = reconstruct.BestOf(search.Trials()...)
	}
	// Without jitter, a second histogram costs much more than this.
	if math.IsInf(best.LogLik, -1) || (best.LogLik < plain.LogLik-3*reconstruct.QueueingGain &&
		!ctx.plain.mayHideJitter()) {
		return nil
	}

	t := tried[best.Workers]
	blurred := r.Law(t.Hypothesis).WithMean(t.Waited.Mean())
	c := &Candidate{Family: inOrder{}, Saturates: true, MinWorkers: best.Workers, MaxWorkers: best.Workers,
		Misfit: math.Inf(1)}
	deviation := math.Sqrt(t.Direct.Variance() / 2) // all the variance is jitter at this much
	if deviation < leastJitter*blurred.Mean() {
		return nil
	}
	numeric.Maximise(func(logJitter float64) float64 {
		jitter, misfit := math.Exp(logJitter), math.Inf(1)
		law := blurred.Narrowed(2 * jitter * jitter)
		law.Count = t.Waited.N
		services := []queue.Distribution{law}
		if reconstruct.VariesExponentially((t.Direct.Variance()-2*jitter*jitter)/(law.Mean()*law.Mean()), t.Waited.N) {
			services = []queue.Distribution{queue.Service(law.Mean(), 1), law}
		}
		for i, service := range services {
			system := r.System(t.Hypothesis, service)
			system.Delay, system.Jitter = t.Delay-2*jitter, jitter
			ctx.Shedding.applyTo(&system)
			if misfit = min(misfit, ctx.scorer.Misfit(ctx.scorer.Replay(system, 2)...)+shapeCost*float64(i)); misfit < c.Misfit {
				c.System, c.Law, c.Misfit = system, law, misfit
			}
		}
		return -misfit
	}, math.Log(min(deviation, t.Delay/2)/16), math.Log(min(deviation, t.Delay/2)), 3, 1)
	bias := jitterBias(r, c.System)
	c.System.Delay, c.System.Service = max(0, c.System.Delay+bias),
		reconstruct.Rescaled(c.System.Service, c.Law.Mean()-bias)
	c.Law = c.Law.WithMean(c.Law.Mean() - bias)
	if c.Misfit = ctx.scorer.Score(c.System); c.Misfit > ctx.plain.Misfit+mostWorse {
		return nil
	}

	// The two histograms place c less sharply than their likelihood says.
	plausible := slices.DeleteFunc(search.Trials(),
		func(other reconstruct.Trial) bool { return other.LogLik < best.LogLik-2*reconstruct.PlausibleFall })
	weights := make([]float64, len(plausible))
	for i, other := range plausible {
		weights[i] = math.Exp((other.LogLik - best.LogLik) / 4)
		c.MinWorkers, c.MaxWorkers = min(c.MinWorkers, other.Workers), max(c.MaxWorkers, other.Workers)
	}
	deviates := numeric.NormalDeviates(variantCount, rand.New(rand.NewPCG(11, 12)))
	for v, i := range numeric.InProportion(weights, variantCount) {
		other, variant := tried[plausible[i].Workers], c.System
		shift := deviates[v]*(c.System.Jitter/4+leastShift*c.Law.Mean()) - bias
		variant.Workers, variant.Delay = other.Workers, max(0, other.Delay-2*variant.Jitter-shift)
		variant.Service = reconstruct.Rescaled(variant.Service, other.Waited.Mean()+shift)
		c.variants = append(c.variants, variant)
	}
	if best.LogLik < plain.LogLik+reconstruct.QueueingGain && ctx.plain.Misfit < c.Misfit+tie { // too close to call
		c.admit(ctx.plain)
	}
	return c
}

// jitterBias is how much too long the two histograms make the service time of a system, as found by fitting replays of
// it.
func jitterBias(r *reconstruct.Reconstructor, system queue.System) float64 {
	var bias numeric.Average
	for seed := range uint64(score.FinalReplays) {
		replayed := *r.Sample
		replayed.Latency, replayed.ByFinish = system.Replay(r.Sent, seed), nil
		replayed.Used = slices.DeleteFunc(slices.Clone(r.Used), func(i int32) bool { return !replayed.Admitted(int(i)) })
		t := reconstruct.New(&replayed).TryThroughJitter(system.Workers, score.MeanDelay(system))
		if !math.IsInf(t.LogLik, -1) {
			bias.Add(score.MeanDelay(system) - t.Delay)
		}
	}
	if bias.N == 0 {
		return 0
	}
	return min(bias.Mean(), system.Service.Mean()/2)
}

// mayHideJitter reports whether requests behind a delay overtook one another. Where waits are no longer than the
// jitter, no fit can tell the two apart.
func (c *Candidate) mayHideJitter() bool {
	const overtaking = 0.0025 // a share of requests that timing errors alone do not give
	return c.IsPlain() && c.MaxWorkers > 1 && c.System.Jitter == 0 && c.System.Delay > noticeableDelay*c.Law.Mean() &&
		c.OutOfOrder > overtaking
}

package family

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

// separatePods is identical pods behind a balancer, each with its own queue.
type separatePods struct{}

// podsComplexity is the misfit that a number of pods and a balancing policy absorb.
const podsComplexity = 0.25

// SeparateQueues is the finding that requests wait in one pod while another is idle.
type SeparateQueues struct {
	System    queue.System
	Confirmed bool // the number of pods was pinned, or responses named them
}

func (SeparateQueues) finding() {}

func (p separatePods) Fit(ctx *Context) *Candidate {
	if ctx.onePod || ctx.Parent != nil && ctx.Parent != p && ctx.Parent != (inOrder{}) {
		return nil
	}
	if pods := ctx.reconstructor.NamedPods(); len(pods) > 1 {
		return ctx.fitNamedPods(pods)
	}
	if ctx.refitOf != nil {
		return ctx.fitHiddenPods(Pins{Pods: ctx.refitOf.System.Pods, Workers: ctx.Known.Workers}, &ctx.refitOf.System)
	}
	return ctx.fitHiddenPods(ctx.Known, nil)
}

func (separatePods) Penalty(ctx *Context, _ *Candidate) Penalty {
	const known = 0.8 // pods that are known to exist win a tie
	if ctx.podsKnown() {
		return Penalty{factor: known}
	}
	if ctx.bypassed { // no balancer lets some requests pass every pod by
		return Penalty{richer, podsComplexity + 2*standsIn}
	}
	return Penalty{richer, podsComplexity}
}

func (separatePods) Describe(ctx *Context, c *Candidate, _ bool) Finding {
	if c.System.Pods <= 1 {
		return nil
	}
	return SeparateQueues{c.System, ctx.Known.Pods > 0 || len(ctx.Observed.NamedPods()) > 1}
}

// IsPods reports whether each pod of the candidate has its own queue.
func (c *Candidate) IsPods() bool { return c.System.Pods > 1 }

// knownPods is the number of pods that was pinned, or that responses name; otherwise it is 0.
func (ctx *Context) knownPods() int {
	if named := len(ctx.reconstructor.NamedPods()); named > 1 {
		return named
	}
	return ctx.Known.Pods
}

func (ctx *Context) podsKnown() bool { return ctx.knownPods() > 1 }

// likeliestBalancing is the one that suits equal pods best.
func (ctx *Context) likeliestBalancing() queue.Balancing {
	if c := ctx.candidateOf(separatePods{}); c != nil {
		return c.System.Balancing
	}
	return queue.Random
}

// podsSuffice reports whether pods are so well established that no single queue need be tried.
func (ctx *Context) podsSuffice() bool {
	const farBetter = 4 // times less misfit than the plain queue
	c := ctx.candidateOf(separatePods{})
	return ctx.Parent == separatePods{} || c != nil && ctx.podsKnown() &&
		c.Misfit < max(score.AdequateFit, ctx.plain.Misfit/farBetter)
}

// fitNamedPods fits pods whose responses name them: each one's requests are a queue of their own, so only the
// balancing is left to simulation.
func (ctx *Context) fitNamedPods(pods []uint16) *Candidate {
	const richerInPod = 1.4 // the penalty factor, a little above the usual since pods differ among themselves
	const tie = 0.05        // a misfit by which a balancing policy must beat a commoner one
	apart := ctx.reconstructor.ByPod(pods)
	if len(apart.Used) < sample.FewestToFit {
		return nil
	}
	r := reconstruct.New(apart)
	pod := &Context{reconstructor: r, onePod: true}
	pod.Known.Workers = ctx.Known.Workers / len(pods)
	trials := r.SearchWorkers(false, pod.Known.Workers)
	c := newCandidate(r, trials)
	pod.plain, pod.PlainTrial, pod.scorer = c, reconstruct.BestOf(trials...), score.NewScorer(apart, c.Law.Mean())
	if pod.scored(c).Misfit > score.AdequateFit {
		pod.fitAll()
	}
	for _, other := range pod.fitted {
		if richerInPod*other.Misfit+other.Family.Penalty(pod, other).constant < c.Misfit {
			c = other
		}
	}
	limit := 0
	if ctx.Shedding.Rule == shedByLoad {
		limit = int(slices.Max(apart.SeenOnArrival(apart.Latency, c.System.Delay))) + 1
	}
	c.Misfit, c.MinWorkers, c.MaxWorkers = math.Inf(1), c.MinWorkers*len(pods), c.MaxWorkers*len(pods)
	c.alter(ctx.Shedding.applyTo)
	c.alter(func(s *queue.System) { s.Pods, s.Limit = len(pods), limit })
	chosen, system := queue.Random, c.System
	for _, system.Balancing = range balancings {
		if misfit := ctx.scorer.Score(system); misfit < c.Misfit-tie {
			chosen, c.Misfit = system.Balancing, misfit
		}
	}
	c.alter(func(s *queue.System) { s.Balancing = chosen })
	return c
}

// FitPod explains the requests of one pod as a queue in order, or as shared processors.
func FitPod(s *sample.Sample, sharing bool) *Candidate {
	r := reconstruct.New(s)
	return newCandidate(r, r.SearchWorkers(sharing, 0))
}

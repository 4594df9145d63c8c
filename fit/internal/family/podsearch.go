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

// fitHiddenPods explains a sample as pods behind a balancer. If only is set, it keeps to that system's policy. It
// returns nil if the pins allow no pods.
func (ctx *Context) fitHiddenPods(known Pins, only *queue.System) *Candidate {
	const (
		mostDelay     = 0.98                  // of the lower quartile, to leave some time for service
		largeDelay    = 0.15                  // of the service time: enough to be worth trying without
		closeFit      = 0.9                   // a misfit that a free shape would not improve
		beyondRepair  = 3 * score.HopelessFit // a misfit that refining cannot rescue
		mostLeaders   = 2                     // bounds the time spent refining
		mostFinalists = 10                    // and polishing
		manyPods      = 5                     // beyond which one more changes little
		reachFactor   = 1.7                   // a rough misfit this many times the best
		reachMargin   = 0.6                   // and this much more may yet win
	)
	if known.Pods == 1 || known.Workers == 1 {
		return nil
	}
	coarse := newPodFitter(score.NewScorer(ctx.scorer.Thin(roughSample), 2*ctx.scorer.Soft), ctx.Shedding)
	clear(coarse.Observed[score.PeriodCells : score.PeriodCells+score.Periods]) // drift says nothing of the arrangement
	maxDelay := min(coarse.target[0], mostDelay*coarse.target[len(podKnots)/4])
	delays := []float64{maxDelay}
	if maxDelay > largeDelay*coarse.law(coarse.withDelay(arrangement{}, maxDelay)).Mean() {
		delays = []float64{0, maxDelay}
	}
	var tried []arrangement
	search := func(sharing bool, from ...arrangement) {
		var starts []arrangement
		for _, a := range from {
			for _, a.balancing = range balancings {
				if a.sharing = sharing; only == nil || only.Balancing == a.balancing {
					starts = append(starts, a)
				}
			}
		}
		found := make([][]arrangement, len(starts))
		ctx.Parallel.Each(len(starts), func(i int) { found[i] = coarse.explore(starts[i], known) })
		tried = slices.SortedStableFunc(slices.Values(append(slices.Concat(found...), tried...)), byMisfit)
	}
	var anyShape []arrangement
	for _, delay := range delays {
		anyShape = append(anyShape, coarse.withDelay(arrangement{}, delay))
	}
	// Fewer things to fit leave fewer ways to be wrong, so try exponential service first.
	sharing := only != nil && only.Sharing
	if coarse.usualDelay > 0 {
		search(sharing, coarse.exponentialStart())
	}
	if len(tried) == 0 || tried[0].misfit > closeFit {
		search(sharing, anyShape...)
	} else if len(delays) > 1 {
		search(sharing, anyShape[0]) // the delay may be a constant part of service
	}
	if len(tried) == 0 {
		return nil
	}
	if only == nil && (tried[0].misfit > score.AdequateFit || known.Pods > 1) {
		if tried[0].exponential {
			anyShape = []arrangement{coarse.exponentialStart()}
		}
		search(true, anyShape...)
	}
	if tried[0].misfit > beyondRepair {
		return nil
	}
	leaders := distinct(tried, mostLeaders, func(a, b arrangement) bool {
		return a.balancing == b.balancing && a.sharing == b.sharing && a.workers == b.workers
	})
	refined := make([][]arrangement, len(leaders))
	ctx.Parallel.Each(len(leaders), func(i int) { refined[i] = coarse.refine(leaders[i], known, maxDelay) })
	tried = slices.SortedStableFunc(slices.Values(append(slices.Concat(refined...), tried...)), byMisfit)

	// Large pods differ little, so take one of each kind rather than the top few.
	finalists := distinct(tried, mostFinalists, func(a, b arrangement) bool {
		samePods, sameWorkers := a.pods == b.pods, a.workers == b.workers
		return a.balancing == b.balancing && a.sharing == b.sharing && a.exponential == b.exponential &&
			((samePods && (sameWorkers || a.workers > smallPod)) ||
				(sameWorkers && a.workers > smallPod && min(a.pods, b.pods) > manyPods))
	})
	reach := reachFactor*tried[0].misfit + reachMargin
	finalists = slices.DeleteFunc(finalists, func(a arrangement) bool { return a.misfit > reach })
	if i := slices.IndexFunc(tried, likeAService); i >= 0 && !slices.ContainsFunc(finalists, likeAService) {
		finalists = append(finalists, tried[i])
	}
	fine := newPodFitter(ctx.scorer, ctx.Shedding)
	systems := make([]queue.System, len(finalists))
	ctx.Parallel.Each(len(finalists), func(i int) { finalists[i], systems[i] = fine.polish(finalists[i], known) })
	return fine.candidate(finalists, systems, known)
}

// distinct returns the first few arrangements that are not alike.
func distinct(tried []arrangement, most int, alike func(a, b arrangement) bool) []arrangement {
	var kept []arrangement
	for _, a := range tried {
		if len(kept) < most && !slices.ContainsFunc(kept, func(k arrangement) bool { return alike(k, a) }) {
			kept = append(kept, a)
		}
	}
	return kept
}

// candidate makes a candidate of the best finalist, with those that fit about as well for its rivals.
func (f *podFitter) candidate(finalists []arrangement, systems []queue.System, known Pins) *Candidate {
	const (
		unusualIfKnown = 0.15  // misfit charged to other balancing, where pods are known to exist
		unusual        = 0.05  // and where they are not
		noiseFloor     = 0.6   // the misfit of a right model on a lucky run
		sharpness      = 3.5   // leaves 3% of the weight at the edge of the range, one unit behind
		tie            = 0.3   // units behind, within which a finalist is a rival
		noiseIfKnown   = 0.006 // relative error of service times that are calibrated by simulation
		noiseIfFree    = 0.02  // the same, where the number of pods is fitted too
		delayNoise     = 0.005 // of the service time
	)
	cost := func(a arrangement) float64 {
		switch {
		case likeAService(a): // the usual case, so it wins a tie
			return a.misfit
		case known.Pods > 1:
			return a.misfit + unusualIfKnown
		}
		return a.misfit + unusual
	}
	best := 0
	for i, a := range finalists {
		if cost(a) < cost(finalists[best]) {
			best = i
		}
	}
	a := finalists[best]
	c := &Candidate{System: systems[best], Law: f.law(a).WithMean(systems[best].Service.Mean()), Misfit: a.misfit,
		MinWorkers: reconstruct.Unlimited}
	weights := make([]float64, len(finalists))
	for i, other := range finalists {
		// Misfit is a mean over some thirty cells; a poor best fit blunts it.
		behind := (cost(other) - cost(a)) / max(a.misfit, noiseFloor)
		if weights[i] = math.Exp(-sharpness * behind); behind < 1 {
			c.MinWorkers, c.MaxWorkers = min(c.MinWorkers, other.pods*other.workers),
				max(c.MaxWorkers, other.pods*other.workers)
			if i != best && behind < tie {
				c.Rivals = append(c.Rivals, systems[i])
			}
		}
	}
	// Calibration by simulation adds noise of its own, the more so where the true arrangement may not be among the
	// finalists.
	noise := noiseIfKnown
	if known.Pods == 0 {
		noise = noiseIfFree
	}
	deviates := numeric.NormalDeviates(variantCount, rand.New(rand.NewPCG(15, 16)))
	for v, i := range numeric.InProportion(weights, variantCount) {
		variant := systems[i]
		variant.Service = reconstruct.Rescaled(variant.Service, variant.Service.Mean()*(1+noise*deviates[v]))
		variant.Delay = max(0, variant.Delay-delayNoise*deviates[v]*variant.Service.Mean())
		c.variants = append(c.variants, variant)
	}
	c.Saturates = f.TopRate() > reconstruct.LeastLoad*c.System.Capacity() && a.pods < maxPods && a.workers < maxPods
	return c
}

// fitSize fits whatever the pins leave free of an arrangement's size, given its workers per pod.
func (f *podFitter) fitSize(a arrangement, known Pins) []arrangement {
	switch {
	case known.Pods > 0 && known.Workers > 0:
		a.pods, a.workers = known.Pods, max(1, known.Workers/known.Pods)
		return []arrangement{f.settle(a, 5)}
	case known.Workers > 0:
		a.pods = known.Workers / a.workers
		return []arrangement{f.settle(a, 5)}
	case known.Pods > 0:
		a.pods = known.Pods
		return f.size(a, workersOf, 1)
	}
	return f.size(a, podsOf, 2)
}

// explore tries one policy with more and more workers in a pod.
func (f *podFitter) explore(a arrangement, known Pins) []arrangement {
	const usualTopLoad = 0.85 // of a sweep, for a first size
	const stillClose = 1.2    // times the best misfit, within which larger pods are worth trying
	total := max(2, int(f.TopRate()*f.law(a).Mean()/usualTopLoad+0.5))
	if f.shedding.Rule == shedByLoad {
		a.limit = 4
	}
	if known.Pods > 0 {
		a.workers = max(1, total/known.Pods)
		return f.fitSize(a, known)
	}
	var tried []arrangement
	// A service that never queued fits pods of every size, and would have them grow for ever.
	best, worse, largest := math.Inf(1), 0, min(2*max(total, known.Workers), maxPods)
	leavesRoom := func(workers int) bool { return workers == 1 || 5*workers <= 3*max(total, known.Workers) } // for two pods
	for workers := 1; worse < 2 && workers <= largest && leavesRoom(workers); workers = max(workers+1, workers*3/2) {
		for known.Workers > 0 && known.Workers%workers != 0 && workers < known.Workers {
			workers++
		}
		if workers == known.Workers {
			break
		}
		a.workers, a.pods = workers, (total+workers/2)/workers
		sized := f.fitSize(a, known)
		tried, a = append(tried, sized...), slices.MinFunc(sized, byMisfit)
		total = a.pods * a.workers
		if worse++; a.misfit < stillClose*best {
			best, worse = min(best, a.misfit), 0
		}
	}
	if len(tried) == 0 || known.Workers > 0 {
		return tried
	}
	// Two or three large pods fall between those steps.
	a = slices.MinFunc(tried, byMisfit)
	total = a.pods * a.workers
	for a.pods = 2; a.pods <= 3 && total >= 4*a.pods && a.balancing != queue.LeastRequest; a.pods++ {
		a.workers = total / a.pods
		tried = append(tried, f.size(a, workersOf, 2)...)
	}
	return tried
}

// refine tries the neighbours of a good arrangement, in size and in delay.
func (f *podFitter) refine(a arrangement, known Pins, maxDelay float64) []arrangement {
	const ofService = 0.06 // steps in delay finer than this share of service time cannot be seen
	const mostSteps = 20   // across the range of delays
	tried := []arrangement{a}
	improve := func(candidate arrangement) {
		tried = append(tried, f.fitSize(candidate, known)...)
		a = slices.MinFunc(tried, byMisfit)
	}
	for step := maxDelay / 2; !a.exponential && step > ofService*f.law(a).Mean() && step > maxDelay/mostSteps; step /= 2 {
		centre := a
		for _, delay := range []float64{centre.delay - step, centre.delay + step} {
			if delay >= 0 && delay <= maxDelay {
				moved := f.withDelay(centre, delay)
				if known.Pods == 0 {
					moved.pods = int(float64(moved.pods)*f.law(moved).Mean()/f.law(centre).Mean() + 0.5)
				}
				improve(moved)
			}
		}
	}
	if known != (Pins{}) {
		return tried
	}
	// Few large pods: the sizes between those that explore tried.
	for _, pods := range []int{a.pods - 1, a.pods, a.pods + 1} {
		if neighbour := a; pods >= 2 && a.workers > smallPod {
			neighbour.pods, neighbour.workers = pods, (a.pods*a.workers+pods/2)/pods
			tried = append(tried, f.size(neighbour, workersOf, 1)...)
		}
	}
	return tried
}

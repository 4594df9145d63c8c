package fit

import (
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
)

// fitPods explains a sample as pods behind a balancer. If only is set, it
// keeps to that system's policy. It returns nil if the options allow no pods.
func (w workers) fitPods(j *judge, shed shedding, known Options, only *queue.System) (*explanation, []queue.System) {
	if known.Pods == 1 || known.Servers == 1 {
		return nil, nil
	}
	coarse := newPodFitter(newJudge(j.thin(roughSample), 2*j.soft), shed)
	clear(coarse.observed[periodCells : periodCells+periods]) // drift says nothing of the layout
	maxDelay := min(coarse.target[0], 0.98*coarse.target[len(podKnots)/4])
	delays := []float64{maxDelay}
	if maxDelay > 0.15*coarse.law(coarse.withDelay(layout{}, maxDelay)).mean {
		delays = []float64{0, maxDelay}
	}
	var layouts []layout
	search := func(sharing bool, from ...layout) {
		var starts []layout
		for _, l := range from {
			for _, l.balancing = range balancings {
				if l.sharing = sharing; only == nil || only.Balancing == l.balancing {
					starts = append(starts, l)
				}
			}
		}
		found := make([][]layout, len(starts))
		w.each(len(starts), func(i int) { found[i] = coarse.explore(starts[i], known) })
		layouts = slices.SortedStableFunc(slices.Values(append(slices.Concat(found...), layouts...)), byMisfit)
	}
	var anyShape []layout
	for _, delay := range delays {
		anyShape = append(anyShape, coarse.withDelay(layout{}, delay))
	}
	// Fewer things to fit leave fewer ways to be wrong, so try exponential service first.
	sharing := only != nil && only.Sharing
	if coarse.usualDelay > 0 {
		search(sharing, coarse.exponentialStart())
	}
	if len(layouts) == 0 || layouts[0].misfit > 0.9 {
		search(sharing, anyShape...)
	} else if len(delays) > 1 {
		search(sharing, anyShape[0]) // the delay may be a constant part of service
	}
	if len(layouts) == 0 {
		return nil, nil
	}
	if only == nil && (layouts[0].misfit > adequateFit || known.Pods > 1) {
		if layouts[0].exponential {
			anyShape = []layout{coarse.exponentialStart()}
		}
		search(true, anyShape...)
	}
	if layouts[0].misfit > 3*hopelessFit {
		return nil, nil
	}
	leaders := distinct(layouts, 2, func(a, b layout) bool {
		return a.balancing == b.balancing && a.sharing == b.sharing && a.workers == b.workers
	})
	refined := make([][]layout, len(leaders))
	w.each(len(leaders), func(i int) { refined[i] = coarse.refine(leaders[i], known, maxDelay) })
	layouts = slices.SortedStableFunc(slices.Values(append(slices.Concat(refined...), layouts...)), byMisfit)

	// Large pods differ little, so take one of each kind rather than the top few.
	finalists := distinct(layouts, 10, func(a, b layout) bool {
		samePods, sameWorkers := a.pods == b.pods, a.workers == b.workers
		return a.balancing == b.balancing && a.sharing == b.sharing && a.exponential == b.exponential &&
			((samePods && (sameWorkers || a.workers > 3)) || (sameWorkers && a.workers > 3 && min(a.pods, b.pods) > 5))
	})
	finalists = slices.DeleteFunc(finalists, func(l layout) bool { return l.misfit > 1.7*layouts[0].misfit+0.6 })
	if i := slices.IndexFunc(layouts, layout.likeAService); i >= 0 && !slices.ContainsFunc(finalists, layout.likeAService) {
		finalists = append(finalists, layouts[i])
	}
	fine := newPodFitter(j, shed)
	systems := make([]queue.System, len(finalists))
	w.each(len(finalists), func(i int) { finalists[i], systems[i] = fine.polish(finalists[i], known) })
	return fine.explain(finalists, systems, known)
}

// distinct returns the first few layouts that are not alike.
func distinct(layouts []layout, most int, alike func(a, b layout) bool) []layout {
	var kept []layout
	for _, l := range layouts {
		if len(kept) < most && !slices.ContainsFunc(kept, func(k layout) bool { return alike(k, l) }) {
			kept = append(kept, l)
		}
	}
	return kept
}

// explain also returns the other systems that fit about as well.
func (f *podFitter) explain(finalists []layout, systems []queue.System, known Options) (*explanation, []queue.System) {
	cost := func(l layout) float64 {
		switch {
		case l.likeAService(): // the usual case, so it wins a tie
			return l.misfit
		case known.Pods > 1:
			return l.misfit + 0.15
		}
		return l.misfit + 0.05
	}
	best := 0
	for i, l := range finalists {
		if cost(l) < cost(finalists[best]) {
			best = i
		}
	}
	l := finalists[best]
	e := &explanation{mechanism: balanced, system: systems[best], law: f.law(l).withMean(systems[best].Service.Mean()), misfit: l.misfit, minWorkers: unlimited}
	var rivals []queue.System
	weights := make([]float64, len(finalists))
	for i, other := range finalists {
		// Misfit is a mean over some thirty cells; a poor best fit blunts it.
		behind := (cost(other) - cost(l)) / max(l.misfit, 0.6)
		if weights[i] = math.Exp(-3.5 * behind); behind < 1 {
			e.minWorkers, e.maxWorkers = min(e.minWorkers, other.pods*other.workers), max(e.maxWorkers, other.pods*other.workers)
			if i != best && behind < 0.3 {
				rivals = append(rivals, systems[i])
			}
		}
	}
	// Calibration by simulation adds noise of its own, the more so where the
	// true layout may not be among the finalists.
	noise := 0.006
	if known.Pods == 0 {
		noise = 0.02
	}
	deviates := normalDeviates(variantCount, rand.New(rand.NewPCG(15, 16)))
	for v, i := range inProportion(weights, variantCount) {
		variant := systems[i]
		variant.Service = rescaled(variant.Service, variant.Service.Mean()*(1+noise*deviates[v]))
		variant.Delay = max(0, variant.Delay-0.005*deviates[v]*variant.Service.Mean())
		e.variants = append(e.variants, variant)
	}
	e.saturates = f.topRate() > 0.2*e.system.Capacity() && l.pods < maxPods && l.workers < maxPods
	return e, rivals
}

// fitSize fits whatever the options leave free of a layout's size, given its
// workers per pod.
func (f *podFitter) fitSize(l layout, known Options) []layout {
	switch {
	case known.Pods > 0 && known.Servers > 0:
		l.pods, l.workers = known.Pods, max(1, known.Servers/known.Pods)
		return []layout{f.settle(l, 5)}
	case known.Servers > 0:
		l.pods = known.Servers / l.workers
		return []layout{f.settle(l, 5)}
	case known.Pods > 0:
		l.pods = known.Pods
		return f.size(l, workersOf, 1)
	}
	return f.size(l, podsOf, 2)
}

// explore tries one policy with more and more workers in a pod.
func (f *podFitter) explore(l layout, known Options) []layout {
	total := max(2, int(f.topRate()*f.law(l).mean/0.85+0.5))
	if f.shedding.rule == shedByLoad {
		l.limit = 4
	}
	if known.Pods > 0 {
		l.workers = max(1, total/known.Pods)
		return f.fitSize(l, known)
	}
	var tried []layout
	// A service that never queued fits pods of every size, and would have them grow for ever.
	best, worse, largest := math.Inf(1), 0, min(2*max(total, known.Servers), maxPods)
	for workers := 1; worse < 2 && workers <= largest && (workers == 1 || 5*workers <= 3*max(total, known.Servers)); workers = max(workers+1, workers*3/2) {
		for known.Servers > 0 && known.Servers%workers != 0 && workers < known.Servers {
			workers++
		}
		if workers == known.Servers {
			break
		}
		l.workers, l.pods = workers, (total+workers/2)/workers
		sized := f.fitSize(l, known)
		tried, l = append(tried, sized...), slices.MinFunc(sized, byMisfit)
		total = l.pods * l.workers
		if worse++; l.misfit < 1.2*best {
			best, worse = min(best, l.misfit), 0
		}
	}
	if len(tried) == 0 || known.Servers > 0 {
		return tried
	}
	// Two or three large pods fall between those steps.
	l = slices.MinFunc(tried, byMisfit)
	total = l.pods * l.workers
	for l.pods = 2; l.pods <= 3 && total >= 4*l.pods && l.balancing != queue.LeastRequest; l.pods++ {
		l.workers = total / l.pods
		tried = append(tried, f.size(l, workersOf, 2)...)
	}
	return tried
}

// refine tries the neighbours of a good layout, in size and in delay.
func (f *podFitter) refine(l layout, known Options, maxDelay float64) []layout {
	tried := []layout{l}
	improve := func(candidate layout) {
		tried = append(tried, f.fitSize(candidate, known)...)
		l = slices.MinFunc(tried, byMisfit)
	}
	for step := maxDelay / 2; !l.exponential && step > 0.06*f.law(l).mean && step > maxDelay/20; step /= 2 {
		centre := l
		for _, delay := range []float64{centre.delay - step, centre.delay + step} {
			if delay >= 0 && delay <= maxDelay {
				moved := f.withDelay(centre, delay)
				if known.Pods == 0 {
					moved.pods = int(float64(moved.pods)*f.law(moved).mean/f.law(centre).mean + 0.5)
				}
				improve(moved)
			}
		}
	}
	if known != (Options{}) {
		return tried
	}
	// Few large pods: the sizes between those that explore tried.
	for _, pods := range []int{l.pods - 1, l.pods, l.pods + 1} {
		if neighbour := l; pods >= 2 && l.workers > 3 {
			neighbour.pods, neighbour.workers = pods, (l.pods*l.workers+pods/2)/pods
			tried = append(tried, f.size(neighbour, workersOf, 1)...)
		}
	}
	return tried
}

package fit

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/quantile"
)

// Which pod served a request is hidden, so service times cannot be rebuilt.
// Pods are fitted by simulation instead: for each layout, the service times
// are adjusted until the least loaded requests come out as observed, and the
// judge then scores how well that layout predicts the rest.

const maxPods = 512

var balancings = []queue.Balancing{queue.Random, queue.RoundRobin, queue.LeastRequest}

// layout is a candidate arrangement of pods.
type layout struct {
	balancing     queue.Balancing
	sharing       bool
	pods, workers int
	delay         float64
	limit         int
	exponential   bool // so that only the scale of times is free

	times      []float64 // service time at each of podKnots
	misfit     float64
	congestion float64 // above 0 if it is slower than observed
}

var podKnots = func() []float64 {
	knots := []float64{0, 0.01, 0.03, 0.06}
	for p := 0.1; p < 0.72; p += 0.05 {
		knots = append(knots, p)
	}
	for rest := 0.25; rest > 0.0005; rest *= 0.7 {
		knots = append(knots, 1-rest)
	}
	return append(knots, 1)
}()

// podFitter calibrates layouts against one sample.
type podFitter struct {
	*judge
	shedding   shedding
	light      int32     // requests that saw at most this many are the least loaded
	target     []float64 // their latency at each of podKnots
	lightMean  float64
	count      float64 // how many they are
	usualDelay float64 // see plainDelay
}

func newPodFitter(j *judge, shed shedding) *podFitter {
	f := &podFitter{judge: j, shedding: shed}
	seen := j.seenOnArrival(j.latency, 0)
	counts := make([]int32, len(j.used))
	for k, i := range j.used {
		counts[k] = seen[i]
	}
	slices.Sort(counts)
	f.light = counts[len(counts)*3/10]
	var latencies []float64
	for _, i := range j.used {
		if seen[i] <= f.light {
			latencies = append(latencies, j.latency[i])
		}
	}
	slices.Sort(latencies)
	f.count, f.usualDelay = float64(len(latencies)), plainDelay(latencies, percentile(latencies, 0.002))
	f.lightMean = stat.Mean(latencies, nil)
	for _, p := range podKnots {
		f.target = append(f.target, percentile(latencies, f.reachable(p)))
	}
	return f
}

// reachable keeps a quantile off the extremes, which are mostly noise.
func (f *podFitter) reachable(p float64) float64 { return min(max(p, 0.002), 1-1.5/f.count) }

func (f *podFitter) law(l layout) *serviceLaw { return newServiceLaw(podKnots, l.times, f.count) }

func (f *podFitter) system(l layout) queue.System {
	system := queue.System{Pods: l.pods, Balancing: l.balancing, Workers: l.workers, Sharing: l.sharing, Delay: l.delay, Limit: l.limit, Service: f.law(l)}
	system.RateLimit, system.Burst = f.shedding.rate, f.shedding.burst
	return system
}

// withDelay moves part of the least latency between service and delay.
func (f *podFitter) withDelay(l layout, delay float64) layout {
	from := l.times
	if from == nil {
		from = f.target
	}
	l.times = make([]float64, len(from))
	for k, t := range from {
		l.times[k] = max(t+l.delay-delay, f.resolution)
	}
	l.delay = delay
	return l
}

// exponentialStart has exponential service behind the usual delay.
func (f *podFitter) exponentialStart() layout {
	l := layout{exponential: true, delay: f.usualDelay}
	for _, p := range podKnots {
		l.times = append(l.times, -math.Log(max(1-p, 1e-4))*max(f.lightMean-l.delay, f.resolution))
	}
	return l
}

// step scores a layout by one replay, and returns it with the service times,
// and the limit, that the next replay should try.
func (f *podFitter) step(l layout, seed uint64, damping float64) layout {
	latency := f.system(l).Replay(f.sent, seed)
	seen := f.seenOnArrival(latency, 0)
	cells := f.profile(latency, seen, f.place)
	l.misfit, l.congestion = f.misfit(cells)+f.oddity(l), 0
	var rejections, observedRejections float64
	for group := range stageGroups {
		if c := stageCells + group; cells[c].n > 0 && f.observed[c].n > 0 {
			l.congestion += (cells[c].mean() - f.observed[c].mean()) * f.observed[c].n
		}
		rejections, observedRejections = rejections+cells[rejectCells+group].sum, observedRejections+f.observed[rejectCells+group].sum
	}
	var light quantile.Sketch
	for _, p := range f.place {
		if seen[p.index] <= f.light && !math.IsNaN(latency[p.index]) {
			light.Add(min(latency[p.index], f.timeout) - l.delay)
		}
	}
	l.times = slices.Clone(l.times)
	if float64(light.Count()) < f.count/5 { // swamped, so it has too few light requests to go by
		l.congestion = math.Abs(l.congestion)
		for k := range l.times {
			l.times[k] *= 0.85
		}
		return l
	}
	for k, p := range podKnots {
		ratio := max(f.target[k]-l.delay, f.resolution) / light.Quantile(f.reachable(p))
		if l.exponential {
			ratio = max(f.lightMean-l.delay, f.resolution) / light.Mean()
		}
		l.times[k] *= math.Pow(min(max(ratio, 0.5), 2), damping)
	}
	slices.Sort(l.times)
	if l.limit > 0 {
		if rejections > 1.4*observedRejections {
			l.limit += 1 + l.limit/10
		} else if rejections < observedRejections/1.4 {
			l.limit = max(l.workers, l.limit-1-l.limit/10)
		}
	}
	return l
}

// oddity is a small cost for taking what looks like an exponential, perhaps
// behind a delay, for some other distribution. The run can seldom tell.
func (f *podFitter) oddity(l layout) float64 {
	switch {
	case f.usualDelay == 0 || l.exponential:
		return 0
	case f.usualDelay-l.delay > 0.1*f.law(l).mean:
		return 0.4
	}
	return 0.1
}

// settle calibrates a layout whose size is fixed. One replay in which a pod
// happens to back up must not rule it out, so it gets the better of two.
func (f *podFitter) settle(l layout, steps int) layout {
	for range steps - 2 {
		l = f.step(l, 0, 1)
	}
	l = f.step(l, 1, 0.9)
	first := l.misfit
	if l = f.step(l, 2, 0.6); first < l.misfit {
		l.misfit = first
	}
	return l
}

// size finds the number of pods, or if that is pinned of workers in each, at
// which the layout is as congested as the run. It returns the layouts on both
// sides of that point.
func (f *podFitter) size(l layout, count func(*layout) *int, least int) []layout {
	tooFew, enough := least-1, maxPods+1
	n := min(max(*count(&l), least), maxPods)
	for range 14 {
		*count(&l) = n
		if l.limit > 0 {
			l.limit = max(l.limit, l.workers)
		}
		if l = f.step(l, 0, 0.9); tooFew < least && enough > maxPods {
			l = f.step(l, 0, 0.9) // the first verdict must not rest on raw service times
		}
		if l.congestion > 0 {
			tooFew = n
		} else {
			enough = n
		}
		if enough-tooFew <= 1+tooFew/40 {
			break
		}
		switch {
		case enough > maxPods:
			n = min(max(n+1, n*5/4), maxPods)
		case tooFew < least:
			n = max(min(n-1, n*4/5), least)
		default:
			n = (tooFew + enough) / 2
		}
	}
	var sized []layout
	for _, n := range slices.Compact([]int{max(tooFew, least), min(enough, maxPods)}) {
		if n > 2*max(tooFew, least) {
			continue
		}
		*count(&l) = n
		sized = append(sized, f.settle(l, 3))
	}
	return sized
}

// likeAService reports whether the layout balances as a Kubernetes Service does.
func (l layout) likeAService() bool { return l.balancing == queue.Random && !l.sharing }

func podsOf(l *layout) *int    { return &l.pods }
func workersOf(l *layout) *int { return &l.workers }

func byMisfit(a, b layout) int { return cmp.Compare(a.misfit, b.misfit) }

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
	best, worse := math.Inf(1), 0
	for workers := 1; worse < 2 && (workers == 1 || 5*workers <= 3*max(total, known.Servers)); workers = max(workers+1, workers*3/2) {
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

// polish recalibrates a finalist on this fitter's sample, and scores it.
func (f *podFitter) polish(l layout, known Options) (layout, queue.System) {
	for seed := range uint64(3) {
		l = f.step(l, 10+seed, 0.6)
	}
	system := f.system(l)
	system.Service = f.law(l).forModel()
	// The least loaded requests gave the shape; all of them give the scale.
	cells := pooled(f.replay(system, 2))
	slope := (system.Service.Mean() + f.soft/4) / (system.Service.Mean() + f.soft + max(0, l.delay-f.floor))
	scale := math.Exp(min(max(-f.excess(cells, levelCells, bands)/max(slope, 0.5), -0.05), 0.05))
	system.Service = rescaled(system.Service, scale*system.Service.Mean())
	for k := range l.times {
		l.times[k] *= scale
	}
	l.misfit = f.score(system) + f.oddity(l)
	if known.Servers > 0 || l.workers <= 3 {
		return l, system
	}
	for _, direction := range []int{-1, 1} { // one worker in a large pod is too fine for the rough search
		for range 3 {
			next := system
			next.Workers += direction * (1 + l.workers/40)
			misfit := f.score(next) + f.oddity(l)
			if misfit > l.misfit-0.02 || next.Workers <= 3 {
				break
			}
			system, l.workers, l.misfit = next, next.Workers, misfit
		}
	}
	return l, system
}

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
		layouts = slices.SortedStableFunc(slices.Values(slices.Concat(append(found, layouts)...)), byMisfit)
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
	layouts = slices.SortedStableFunc(slices.Values(slices.Concat(append(refined, layouts)...)), byMisfit)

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
	return fine.explain(finalists, systems, maxDelay, known)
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
func (f *podFitter) explain(finalists []layout, systems []queue.System, maxDelay float64, known Options) (*explanation, []queue.System) {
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
	for v, i := range inProportion(weights, variantCount) {
		variant := systems[i]
		// Calibration by simulation adds noise of its own to the mean.
		noise := []float64{-1.2, 0.4, 1.2, -0.4}[v%4] * 0.005
		moved := min(max(variant.Delay+noise*variant.Service.Mean(), 0), maxDelay)
		variant.Service, variant.Delay = rescaled(variant.Service, variant.Service.Mean()*(1-noise)), moved
		e.variants = append(e.variants, variant)
	}
	e.saturates = f.topRate() > 0.2*e.system.Capacity() && l.pods < maxPods && l.workers < maxPods
	return e, rivals
}

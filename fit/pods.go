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

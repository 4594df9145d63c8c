package family

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Which pod served a request is hidden, so service times cannot be rebuilt. Pods are fitted by simulation instead: for
// each arrangement, the service times are adjusted until the least loaded requests come out as observed, and the scorer
// then scores how well that arrangement predicts the rest.

const (
	maxPods  = 512 // and workers in a pod; bounds the search
	smallPod = 3   // workers, up to which every size is tried
	// A step applies these powers of the correction that one noisy replay asks for: less as it nears the answer.
	lightDamping, heavyDamping = 0.9, 0.6
	podPrecision               = 40 // sizes within one in this many are alike
)

var balancings = []queue.Balancing{queue.Random, queue.RoundRobin, queue.LeastRequest}

// arrangement is one way to lay out and balance pods.
type arrangement struct {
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

// podFitter calibrates arrangements against one sample.
type podFitter struct {
	*score.Scorer
	shedding   Shedding
	light      int32     // requests that saw at most this many are the least loaded
	target     []float64 // their latency at each of podKnots
	lightMean  float64
	count      float64 // how many they are
	usualDelay float64 // see PlainDelay
}

func newPodFitter(sc *score.Scorer, shed Shedding) *podFitter {
	f := &podFitter{Scorer: sc, shedding: shed}
	seen := sc.SeenOnArrival(sc.Latency, 0)
	counts := make([]int32, len(sc.Used))
	for k, i := range sc.Used {
		counts[k] = seen[i]
	}
	slices.Sort(counts)
	f.light = counts[len(counts)*3/10]
	var latencies []float64
	for _, i := range sc.Used {
		if seen[i] <= f.light {
			latencies = append(latencies, sc.Latency[i])
		}
	}
	slices.Sort(latencies)
	f.count, f.usualDelay = float64(len(latencies)), reconstruct.PlainDelay(latencies, stat.Percentile(latencies, 0.002))
	f.lightMean = floats.Sum(latencies) / f.count
	for _, p := range podKnots {
		f.target = append(f.target, stat.Percentile(latencies, f.reachable(p)))
	}
	return f
}

// reachable keeps a quantile off the extremes, which are mostly noise.
func (f *podFitter) reachable(p float64) float64 {
	const lowest = 0.002 // share of requests
	const fromTop = 1.5  // requests
	return min(max(p, lowest), 1-fromTop/f.count)
}

func (f *podFitter) law(a arrangement) *reconstruct.ServiceLaw {
	return reconstruct.NewServiceLaw(podKnots, a.times, f.count)
}

func (f *podFitter) system(a arrangement) queue.System {
	system := queue.System{Pods: a.pods, Balancing: a.balancing, Workers: a.workers, Sharing: a.sharing,
		Delay: a.delay, Limit: a.limit, Service: f.law(a)}
	system.RateLimit, system.Burst = f.shedding.Rate, f.shedding.burst
	return system
}

// withDelay moves part of the least latency between service and delay.
func (f *podFitter) withDelay(a arrangement, delay float64) arrangement {
	from := a.times
	if from == nil {
		from = f.target
	}
	a.times = make([]float64, len(from))
	for k, t := range from {
		a.times[k] = max(t+a.delay-delay, f.Resolution)
	}
	a.delay = delay
	return a
}

// exponentialStart has exponential service behind the usual delay.
func (f *podFitter) exponentialStart() arrangement {
	a := arrangement{exponential: true, delay: f.usualDelay}
	for _, p := range podKnots {
		a.times = append(a.times, -math.Log(max(1-p, 1e-4))*max(f.lightMean-a.delay, f.Resolution))
	}
	return a
}

// step scores an arrangement by one replay, and returns it with the service times, and the limit, that the next replay
// should try.
func (f *podFitter) step(a arrangement, seed uint64, damping float64) arrangement {
	const swamped = 5     // times fewer light requests than observed
	const relief = 0.85   // shortens service enough to drain it in a few steps
	const offTarget = 1.4 // a ratio of rejections that one replay's noise does not give
	latency := f.system(a).Replay(f.Sent, seed)
	seen := f.SeenOnArrival(latency, 0)
	cells := f.Profile(latency, seen, f.Places)
	a.misfit, a.congestion = f.Misfit(cells)+f.oddity(a), 0
	var rejections, observedRejections float64
	for group := range score.StageGroups {
		if c := score.StageCells + group; cells[c].N > 0 && f.Observed[c].N > 0 {
			a.congestion += (cells[c].Mean() - f.Observed[c].Mean()) * f.Observed[c].N
		}
		rejections, observedRejections = rejections+cells[score.RejectCells+group].Sum,
			observedRejections+f.Observed[score.RejectCells+group].Sum
	}
	var light stat.Sketch
	for _, p := range f.Places {
		if seen[p.Index] <= f.light && !math.IsNaN(latency[p.Index]) {
			light.Add(min(latency[p.Index], f.Timeout) - a.delay)
		}
	}
	a.times = slices.Clone(a.times)
	if float64(light.Count()) < f.count/swamped { // swamped, so it has too few light requests to go by
		a.congestion = math.Abs(a.congestion)
		for k := range a.times {
			a.times[k] *= relief
		}
		return a
	}
	for k, p := range podKnots {
		ratio := max(f.target[k]-a.delay, f.Resolution) / light.Quantile(f.reachable(p))
		if a.exponential {
			ratio = max(f.lightMean-a.delay, f.Resolution) / light.Mean()
		}
		a.times[k] *= math.Pow(min(max(ratio, 0.5), 2), damping)
	}
	slices.Sort(a.times)
	if a.limit > 0 {
		if rejections > offTarget*observedRejections {
			a.limit += 1 + a.limit/10
		} else if rejections < observedRejections/offTarget {
			a.limit = max(a.workers, a.limit-1-a.limit/10)
		}
	}
	return a
}

// oddity is a small cost for taking what looks like an exponential, perhaps behind a delay, for some other
// distribution. The run can seldom tell.
func (f *podFitter) oddity(a arrangement) float64 {
	const shifted = 0.1   // of the mean service time, moved out of the delay
	const shiftCost = 0.4 // misfit for that
	const shapeCost = 0.1 // and for a free shape alone
	switch {
	case f.usualDelay == 0 || a.exponential:
		return 0
	case f.usualDelay-a.delay > shifted*f.law(a).Mean():
		return shiftCost
	}
	return shapeCost
}

// settle calibrates an arrangement whose size is fixed. One replay in which a pod happens to back up must not rule it
// out, so it gets the better of two.
func (f *podFitter) settle(a arrangement, steps int) arrangement {
	for range steps - 2 {
		a = f.step(a, 0, 1)
	}
	a = f.step(a, 1, lightDamping)
	first := a.misfit
	if a = f.step(a, 2, heavyDamping); first < a.misfit {
		a.misfit = first
	}
	return a
}

// size finds the number of pods, or if that is pinned of workers in each, at
// which the arrangement is as congested as the run. It returns the arrangements on both
// sides of that point.
func (f *podFitter) size(a arrangement, count func(*arrangement) *int, least int) []arrangement {
	const mostSteps = 14 // enough to bracket and bisect
	tooFew, enough := least-1, maxPods+1
	n := min(max(*count(&a), least), maxPods)
	for range mostSteps {
		*count(&a) = n
		if a.limit > 0 {
			a.limit = max(a.limit, a.workers)
		}
		if a = f.step(a, 0, lightDamping); tooFew < least && enough > maxPods {
			a = f.step(a, 0, lightDamping) // the first verdict must not rest on raw service times
		}
		if a.congestion > 0 {
			tooFew = n
		} else {
			enough = n
		}
		if enough-tooFew <= 1+tooFew/podPrecision {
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
	var sized []arrangement
	for _, n := range slices.Compact([]int{max(tooFew, least), min(enough, maxPods)}) {
		if n > 2*max(tooFew, least) {
			continue
		}
		*count(&a) = n
		sized = append(sized, f.settle(a, 3))
	}
	return sized
}

// likeAService reports whether the arrangement balances as a Kubernetes Service does.
func likeAService(a arrangement) bool { return a.balancing == queue.Random && !a.sharing }

func podsOf(a *arrangement) *int    { return &a.pods }
func workersOf(a *arrangement) *int { return &a.workers }

func byMisfit(a, b arrangement) int { return cmp.Compare(a.misfit, b.misfit) }

// polish recalibrates a finalist on this fitter's sample, and scores it.
func (f *podFitter) polish(a arrangement, known Pins) (arrangement, queue.System) {
	const leastSlope = 0.5   // keeps the step stable
	const mostRescale = 0.05 // in the log: more is the wrong size, not the wrong scale
	const leastGain = 0.02   // in misfit, under the same seeds
	for seed := range uint64(3) {
		a = f.step(a, 10+seed, heavyDamping)
	}
	system := f.system(a)
	system.Service = f.law(a).ForModel()
	// The least loaded requests gave the shape; all of them give the scale.
	cells := score.Pooled(f.Replay(system, 2))
	slope := (system.Service.Mean() + f.Soft/4) / (system.Service.Mean() + f.Soft + max(0, a.delay-f.Floor))
	scale := math.Exp(min(max(-f.Excess(cells, score.LevelCells, score.Bands)/max(slope, leastSlope), -mostRescale),
		mostRescale))
	system.Service = reconstruct.Rescaled(system.Service, scale*system.Service.Mean())
	for k := range a.times {
		a.times[k] *= scale
	}
	a.misfit = f.Score(system) + f.oddity(a)
	if known.Workers > 0 || a.workers <= smallPod {
		return a, system
	}
	for _, direction := range []int{-1, 1} { // one worker in a large pod is too fine for the rough search
		for range 3 {
			next := system
			next.Workers += direction * (1 + a.workers/podPrecision)
			misfit := f.Score(next) + f.oddity(a)
			if misfit > a.misfit-leastGain || next.Workers <= smallPod {
				break
			}
			system, a.workers, a.misfit = next, next.Workers, misfit
		}
	}
	return a, system
}

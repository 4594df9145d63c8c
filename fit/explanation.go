package fit

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/queue"
)

// mechanism is the kind of system that an explanation proposes.
type mechanism int

const (
	inOrder    mechanism = iota // one first-come-first-served queue
	timeShared                  // processors shared among all requests
	unordered                   // processors that finish one request at a time, in any order
	contended                   // workers that slow one another
	balanced                    // pods with a queue each
)

// explanation is a fitted system, before any is chosen.
type explanation struct {
	mechanism mechanism
	system    queue.System // without pauses; its Service is law, or an exponential like it
	law       *serviceLaw
	slowdown  contention
	// variants are the systems that the data leaves possible, in proportion.
	// They differ in structure; the sampling error of law comes on top.
	variants []queue.System

	// minWorkers to maxWorkers, over all pods, are plausible; the latter is 0
	// if nothing bounds them.
	minWorkers, maxWorkers int
	// saturates is set if the run showed what limits the service.
	saturates bool
	// outOfOrder is the share of requests that finished before a single queue
	// could have begun them.
	outOfOrder float64

	misfit float64 // see judge.misfit
}

const (
	variantCount = 40
	drawCount    = 200
)

// explain turns the guesses of one search into an explanation.
func (r *reconstructor) explain(kind mechanism, guesses []guess) *explanation {
	best := bestOf(guesses)
	e := &explanation{mechanism: kind, minWorkers: r.mostSeen}
	bounded := r.showsQueue(best, guesses)
	plausible := slices.DeleteFunc(slices.Clone(guesses), func(g guess) bool { return g.logLik < best.logLik-plausibleFall })
	for _, g := range plausible {
		e.minWorkers, e.maxWorkers = min(e.minWorkers, g.workers), max(e.maxWorkers, g.workers)
	}
	if len(guesses) == 1 || (kind == contended && e.minWorkers == e.maxWorkers) {
		e.minWorkers = min(best.workers, max(e.maxWorkers, e.minWorkers))
	}
	if !bounded {
		// Nothing shows where the workers run out: assume that they did not.
		plausible = slices.DeleteFunc(slices.Clone(guesses), func(g guess) bool { return g.workers != unlimited })
		if len(plausible) == 0 {
			plausible = []guess{best}
			plausible[0].workers = unlimited
		}
		best, e.maxWorkers, e.minWorkers = bestOf(plausible), 0, min(e.minWorkers, r.mostSeen)
	}
	e.law, e.slowdown = r.law(best.station), best.slowdown
	e.law.count /= r.designEffect(best.station)
	e.system = r.system(best.station, e.law.forModel())
	e.variants = r.variants(best, plausible, e.minWorkers, e.system.Service)
	e.saturates = bounded || (kind == contended && r.throughputBends(best.station))
	work, _ := r.serviceTimes(best.station)
	for _, w := range work {
		if w < 0 {
			e.outOfOrder += 1 / float64(len(work))
		}
	}
	return e
}

// forModel prefers the exponential, whose predictions are exact.
func (l *serviceLaw) forModel() queue.Distribution {
	if l.looksExponential() {
		return queue.Service(l.mean, 1)
	}
	return l
}

func rescaled(service queue.Distribution, mean float64) queue.Distribution {
	if law, measured := service.(*serviceLaw); measured {
		return law.withMean(mean)
	}
	return queue.Service(mean, 1)
}

// showsQueue reports whether the run bounds the number of workers. A better
// fit is not enough: any real server has some tiny serial step, such as
// accepting a connection, that says nothing of where its capacity lies.
func (r *reconstructor) showsQueue(best guess, guesses []guess) bool {
	if best.workers == unlimited {
		return false
	}
	none := slices.DeleteFunc(slices.Clone(guesses), func(g guess) bool { return g.workers != unlimited })
	if len(none) == 0 {
		return true // the user pinned it
	}
	const leastLoad = 0.2
	capacity := r.system(best.station, queue.Service(r.meanWork(best.station), 1)).Capacity()
	return best.logLik-bestOf(none).logLik > queueingGain && r.topRate() > leastLoad*capacity
}

// throughputBends reports whether, at the heaviest load seen, more requests in
// flight had stopped bringing much more throughput.
func (r *reconstructor) throughputBends(st station) bool {
	n := max(r.heavyLoad, 2)
	return st.slowdown.factor(2*n)/st.slowdown.factor(n) > 1.3
}

func (r *reconstructor) system(st station, service queue.Distribution) queue.System {
	system := queue.System{Pods: 1, Workers: st.workers, Service: service, Delay: st.delay, Sharing: st.sharing}
	if st.workers == unlimited {
		system.Workers = r.mostSeen // all that the run vouches for
	}
	if !st.slowdown.none() {
		system.Slowdown = st.slowdown.factor
	}
	return system
}

// variants samples stations in proportion to the root of their likelihood,
// and within the plausible ranges of their delay and contention.
func (r *reconstructor) variants(best guess, plausible []guess, fewest int, service queue.Distribution) []queue.System {
	lowDelay, highDelay := plausibleRange(func(delay float64) float64 {
		st := best.station
		st.delay = delay
		return r.logLikelihood(st)
	}, best.delay, 0, r.maxDelay)
	// The ruler cannot place the delay more finely than this.
	finest := max(r.ruler.unit/12, 0.003*r.ruler.edge)
	if !best.slowdown.none() {
		finest = max(finest, 0.02*r.ruler.edge)
	}
	lowDelay, highDelay = min(lowDelay, best.delay-finest), max(highDelay, best.delay+finest)
	lowStrength, highStrength := best.strength, best.strength
	if !best.slowdown.none() {
		lowStrength, highStrength = plausibleRange(func(strength float64) float64 {
			return r.logLikelihood(r.withStrength(best, strength).station)
		}, best.strength, 0.001, 2*best.strength)
	}
	weights := make([]float64, len(plausible))
	for i, g := range plausible {
		weights[i] = math.Exp((g.logLik - best.logLik) / 2)
	}
	rng := rand.New(rand.NewPCG(3, 4))
	delayDeviates, strengthDeviates := normalDeviates(variantCount, rng), normalDeviates(variantCount, rng)
	bestWork := r.meanWork(best.station)
	variants := make([]queue.System, variantCount)
	for v, i := range inProportion(weights, variantCount) {
		g := plausible[i]
		g.delay += towards(delayDeviates[v], lowDelay-best.delay, highDelay-best.delay)
		if !g.slowdown.none() {
			g = r.withStrength(g, max(0.001, g.strength+towards(strengthDeviates[v], lowStrength-best.strength, highStrength-best.strength)))
		}
		variants[v] = r.system(g.station, rescaled(service, service.Mean()*r.meanWork(g.station)/bestWork))
		variants[v].Delay = max(g.delay, 0)
		if g.workers == unlimited && !g.slowdown.none() {
			variants[v].Workers = []int{fewest, r.mostSeen, 2 * r.mostSeen, r.mostSeen}[v%4]
		}
	}
	return variants
}

// towards scales a normal deviate so that ±1.96 reaches the two offsets.
func towards(deviate, below, above float64) float64 {
	if deviate < 0 {
		return -deviate / z95 * below
	}
	return deviate / z95 * above
}

// normalDeviates returns evenly spaced quantiles of the normal, shuffled.
func normalDeviates(n int, rng *rand.Rand) []float64 {
	deviates := make([]float64, n)
	for i, rank := range rng.Perm(n) {
		deviates[i] = distuv.UnitNormal.Quantile((float64(rank) + 0.5) / float64(n))
	}
	return deviates
}

// inProportion returns n indexes, each about as often as its weight says.
func inProportion(weights []float64, n int) []int {
	total := 0.0
	for _, w := range weights {
		total += w
	}
	indexes := make([]int, n)
	i, passed := 0, weights[0]
	for k := range indexes {
		for (float64(k)+0.5)/float64(n)*total > passed && i+1 < len(weights) {
			i++
			passed += weights[i]
		}
		indexes[k] = i
	}
	return indexes
}

// designEffect is how many times less the service times say of their mean than
// independent ones would, as when a real service drifts. It is 1 unless the
// means of twenty batches plainly vary too much.
func (r *reconstructor) designEffect(st station) float64 {
	const batches = 20
	work, _ := r.serviceTimes(st)
	var all, means moments
	for b := range batches {
		var batch moments
		for _, w := range work[b*len(work)/batches : (b+1)*len(work)/batches] {
			batch.add(w)
			all.add(w)
		}
		means.add(batch.mean())
	}
	if effect := means.variance() * all.n / batches / all.variance(); effect > 1.6 {
		return effect
	}
	return 1
}

// draws returns equally plausible systems, by rising capacity.
func (e *explanation) draws() []queue.System {
	rng := rand.New(rand.NewPCG(5, 6))
	draws := make([]queue.System, drawCount)
	for i, deviate := range normalDeviates(drawCount, rng) {
		draw := e.variants[i%len(e.variants)]
		if law, measured := draw.Service.(*serviceLaw); measured {
			draw.Service = law.resample(rng)
		} else {
			draw.Service = queue.Service(draw.Service.Mean()*math.Exp(deviate*math.Sqrt(e.law.cv2/e.law.count)), 1)
		}
		draws[i] = draw
	}
	slices.SortStableFunc(draws, byCapacity)
	return draws
}

func byCapacity(a, b queue.System) int { return cmp.Compare(a.Capacity(), b.Capacity()) }

// admit widens every range for a rival that the run cannot rule out.
func (e *explanation) admit(rival *explanation) {
	for v := 0; v < len(rival.variants); v += 4 {
		e.variants = append(e.variants, rival.variants[v])
	}
	if e.maxWorkers > 0 && rival.maxWorkers > 0 && !rival.system.Sharing && rival.system.Slowdown == nil {
		e.minWorkers, e.maxWorkers = min(e.minWorkers, rival.minWorkers), max(e.maxWorkers, rival.maxWorkers)
	}
}

// setLaw replaces the service times, keeping each variant's ratio to them.
func (e *explanation) setLaw(law *serviceLaw) {
	before, service := e.system.Service.Mean(), law.forModel()
	e.law = law
	e.alter(func(s *queue.System) { s.Service = rescaled(service, service.Mean()*s.Service.Mean()/before) })
}

// alter changes the system and every variant alike.
func (e *explanation) alter(change func(*queue.System)) {
	change(&e.system)
	for i := range e.variants {
		change(&e.variants[i])
	}
}

// topRate is the highest rate at which a piece admitted requests.
func (s *sample) topRate() float64 { return s.topRateOf(s.admitted) }

// topOfferedRate counts the rejected requests too.
func (s *sample) topOfferedRate() float64 { return s.topRateOf(func(int) bool { return true }) }

func (s *sample) topRateOf(counts func(i int) bool) float64 {
	top := 0.0
	for _, p := range s.pieces {
		first, last, n := 0.0, 0.0, 0.0
		for i := p.from; i < p.to; i++ {
			if s.info[i].measured && counts(i) {
				if n++; n == 1 {
					first = s.sent[i]
				}
				last = s.sent[i]
			}
		}
		if n >= min(50, float64(len(s.used))/float64(len(s.pieces))) && last > first {
			top = max(top, (n-1)/(last-first))
		}
	}
	return top
}

// variability is the CV² of service times, with its range.
func (e *explanation) variability() Interval {
	rng := rand.New(rand.NewPCG(9, 10))
	values := make([]float64, drawCount)
	for i := range values {
		// More delay leaves less service with the same variance.
		stretch := e.system.Service.Mean() / e.variants[i%len(e.variants)].Service.Mean()
		values[i] = e.law.resample(rng).cv2 * stretch * stretch
	}
	return spread(e.law.cv2, values)
}

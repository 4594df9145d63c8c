package reconstruct

import (
	"math"

	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/internal/stat"
)

// DesignEffect is how many times less the service times say of their mean than independent ones would, as when a real
// service drifts. It is 1 unless the means of twenty batches plainly vary too much.
func (r *Reconstructor) DesignEffect(h Hypothesis) float64 {
	const batches = 20
	const beyondChance = 1.6 // the 95% point of that ratio for twenty batches
	work, _ := r.ServiceTimes(h)
	var all, means stat.Moments
	for b := range batches {
		var batch stat.Moments
		for _, w := range work[b*len(work)/batches : (b+1)*len(work)/batches] {
			batch.Add(w)
			all.Add(w)
		}
		means.Add(batch.Mean())
	}
	if effect := means.Variance() * all.N / batches / all.Variance(); effect > beyondChance {
		return effect
	}
	return 1
}

// ConservesWork reports whether the hypothesis's busy time per request is the same in every stage, over a wide range
// of load. Only its true number of processors gives that: with fewer it falls as load rises, and with more it grows.
func (r *Reconstructor) ConservesWork(h Hypothesis) bool {
	const tolerance, leastRange = 0.04, 0.25 // the drift of real services, and a range of load that would exceed it
	const busy = 0.5                         // a load at which a wrong number of processors would show
	work, _ := r.ServiceTimes(h)
	var all stat.Moments
	byStage := map[uint16]stat.Moments{}
	for k, w := range work {
		stage := r.Info[r.Used[k]].Stage
		times := byStage[stage]
		times.Add(max(w, 0))
		all.Add(max(w, 0))
		byStage[stage] = times
	}
	lowest, highest := math.Inf(1), 0.0
	for stage, times := range byStage {
		if times.N < sample.FewestToTest {
			continue
		}
		if math.Abs(times.Mean()/all.Mean()-1) > tolerance+2*math.Sqrt(all.CV2()/times.N) {
			return false
		}
		load := r.OfStage(int(stage)).TopRate() * all.Mean() / float64(h.Workers)
		lowest, highest = min(lowest, load), max(highest, load)
	}
	return highest-lowest > leastRange && highest > busy
}

// FewestInSpan is the least requests on either side of a change, so that each side can be fitted.
const FewestInSpan = 2 * sample.FewestToFit

// WorkersChange looks for a stretch of requests that another number of workers explains far better, and returns where
// it begins or ends.
func (r *Reconstructor) WorkersChange(h Hypothesis) (k int, found bool) {
	const decisive = 30 // a martingale passes this by chance about once in e^30
	work, _ := r.ServiceTimes(h)
	densities := r.Bins.logDensities(r.count(work, 1, h.Delay))
	base := make([]float64, len(work))
	for k, w := range work {
		base[k] = densities[int(r.Bins.position(w+h.Delay))]
	}
	counts := []int{Unlimited}
	for n := 1; n < r.MostSeen && n/8 <= h.Workers; n = max(n+1, n*5/4) {
		counts = append(counts, n)
	}
	best := float64(decisive)
	for _, workers := range counts {
		work, _ := r.ServiceTimes(Hypothesis{Workers: workers, Delay: h.Delay})
		gain, from := 0.0, 0
		for to, w := range work {
			if gain += densities[int(r.Bins.position(w+h.Delay))] - base[to]; gain <= 0 {
				gain, from = 0, to+1
			}
			if gain <= best {
				continue
			}
			// Of the stretch's two ends, take the one further inside the run.
			end := to
			if from > len(work)-1-to {
				end = from
			}
			if end >= FewestInSpan && len(work)-end >= FewestInSpan {
				best, k, found = gain, end, true
			}
		}
	}
	return k, found
}

// Sharpness is how much likelier a queue in order is than one with a fifth more or fewer workers. A real queue hands a
// worker over at once, which no other number explains. A queue that only stands in for something else has a broad peak.
func (r *Reconstructor) Sharpness(best Trial) float64 {
	if best.Workers == Unlimited {
		return 0
	}
	step, rival := max(1, best.Workers/5), math.Inf(-1)
	for _, workers := range []int{best.Workers - step, best.Workers + step} {
		if workers > 0 {
			rival = max(rival, r.SearchWorkers(false, workers)[0].LogLik)
		}
	}
	return best.LogLik - rival
}

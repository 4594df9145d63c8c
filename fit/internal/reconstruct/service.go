package reconstruct

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/queue"
)

// ServiceLaw is a distribution of service times whose quantile function is linear between knots.
type ServiceLaw struct {
	shares, times []float64 // the knots: shares rise from 0 to 1
	Count         float64   // observations behind it
	mean, CV2     float64
	guide         [guideSize + 1]uint16 // the last knot at or below each multiple of 1/guideSize
}

const guideSize = 1024

// NewServiceLaw takes the knots, and the number of observations behind them.
func NewServiceLaw(shares, times []float64, count float64) *ServiceLaw {
	law := &ServiceLaw{shares: shares, times: times, Count: count}
	squares := 0.0
	for k := 1; k < len(shares); k++ {
		weight, a, b := shares[k]-shares[k-1], times[k-1], times[k]
		law.mean += weight * (a + b) / 2
		squares += weight * (a*a + a*b + b*b) / 3
	}
	law.CV2 = max(0, squares/(law.mean*law.mean)-1)
	knot := 0
	for g := range law.guide {
		for knot+2 < len(shares) && shares[knot+1] <= float64(g)/guideSize {
			knot++
		}
		law.guide[g] = uint16(knot)
	}
	return law
}

// Mean implements [queue.Distribution].
func (l *ServiceLaw) Mean() float64 { return l.mean }

// Quantile implements [queue.Distribution].
func (l *ServiceLaw) Quantile(p float64) float64 {
	if !(p >= 0 && p <= 1) {
		return math.NaN()
	}
	k := int(l.guide[int(p*guideSize)])
	for k+2 < len(l.shares) && l.shares[k+1] <= p {
		k++
	}
	return l.times[k] + (l.times[k+1]-l.times[k])*(p-l.shares[k])/max(l.shares[k+1]-l.shares[k], 1e-300)
}

// WithMean stretches the law to the given mean.
func (l *ServiceLaw) WithMean(mean float64) *ServiceLaw {
	times := make([]float64, len(l.times))
	for k, t := range l.times {
		times[k] = t * mean / l.mean
	}
	return NewServiceLaw(l.shares, times, l.Count)
}

// LawOf summarises sorted times: coarsely in the body, and value by value at the top, where a few requests carry much
// of the variance.
func LawOf(sortedTimes []float64) *ServiceLaw {
	n := len(sortedTimes)
	shares, times := []float64{0}, []float64{sortedTimes[0]}
	total := 0.0
	for _, t := range sortedTimes {
		total += t
	}
	for rank := 0; rank < n; rank += max(1, min(n/128, (n-rank)/12)) {
		shares, times = append(shares, (float64(rank)+0.5)/float64(n)), append(times, sortedTimes[rank])
	}
	shares, times = append(shares, 1), append(times, sortedTimes[n-1])
	return NewServiceLaw(shares, times, float64(n)).WithMean(total / float64(n))
}

// Resample draws a law that the same observations could have come from, by the Bayesian bootstrap. That alone never
// exceeds the longest time seen, and so is too sure of a heavy tail: the last knot is carried beyond it.
func (l *ServiceLaw) Resample(rng *rand.Rand) *ServiceLaw {
	const mostStretch = 3 // in the log: twenty times the longest seen
	shares, times := make([]float64, len(l.shares)), slices.Clone(l.times)
	for k := 1; k < len(shares); k++ {
		weight := max((l.shares[k]-l.shares[k-1])*l.Count, 1e-3)
		if k == len(shares)-1 {
			weight += 0.5
		}
		shares[k] = shares[k-1] + distuv.Gamma{Alpha: weight, Beta: 1, Src: rng}.Rand()
	}
	for k := range shares {
		shares[k] /= shares[len(shares)-1]
	}
	times[len(times)-1] *= math.Exp(min(2*l.tailIndex()*rng.ExpFloat64(), mostStretch))
	return NewServiceLaw(shares, times, l.Count)
}

// tailIndex is how much the log of the time grows each time that its chance falls by a factor e, among the longest few
// dozen: 1/α for a Pareto tail.
func (l *ServiceLaw) tailIndex() float64 {
	few, more := min(4/l.Count, 0.02), min(60/l.Count, 0.3)
	return math.Log(l.Quantile(1-few)/max(l.Quantile(1-more), 1e-9)) / math.Log(more/few)
}

// looksExponential allows for sampling noise, and for the small distortions of a real trace that change no prediction.
func (l *ServiceLaw) looksExponential() bool {
	const distortion = 0.03 // in the share of times below any one
	const kolmogorov = 1.3  // about the 95% point of that distance, times √n
	distance := 0.0
	for k, t := range l.times {
		distance = max(distance, math.Abs(l.shares[k]+math.Expm1(-t/l.mean)))
	}
	return distance < distortion+kolmogorov/math.Sqrt(l.Count) && VariesExponentially(l.CV2, l.Count)
}

// VariesExponentially reports whether the CV² of n times is as near 1 as makes no difference.
func VariesExponentially(cv2, n float64) bool {
	const distortion, noise = 0.08, 6 // in its log: what changes no prediction, and three standard errors times √n
	return math.Abs(math.Log(cv2)) < distortion+noise/math.Sqrt(n)
}

// observation is a reconstructed service time, or a lower bound on one.
type observation struct {
	time     float64
	censored bool
}

// completeCensored returns sorted service times in which each censored one is replaced by a longer one: by a time that
// was seen, as Kaplan–Meier would share it out, or past the longest by an exponential tail.
func completeCensored(observations []observation) []float64 {
	slices.SortFunc(observations, func(a, b observation) int { return cmp.Compare(a.time, b.time) })
	times := make([]float64, len(observations))
	rng := rand.New(rand.NewPCG(1, 2))
	lastSeen, tail := -1, 0.0
	for i, o := range observations {
		if !o.censored {
			lastSeen = i
		}
	}
	if lastSeen >= 0 {
		from, exposure, ends := lastSeen*9/10, 0.0, 0.0
		for _, o := range observations[from:] {
			exposure += o.time - observations[from].time
			if !o.censored {
				ends++
			}
		}
		tail = exposure / ends
	}
	for i := len(observations) - 1; i >= 0; i-- {
		switch o := observations[i]; {
		case !o.censored:
			times[i] = o.time
		case i > lastSeen:
			times[i] = o.time + min(tail, o.time)*rng.ExpFloat64()
		default:
			times[i] = times[i+1+rng.IntN(len(times)-i-1)]
		}
	}
	slices.Sort(times)
	return times
}

// Law returns the distribution of service times under a hypothesis. Negative work counts as none, which keeps the mean
// equal to the workers' busy time per request in whatever order they took the requests.
func (r *Reconstructor) Law(h Hypothesis) *ServiceLaw {
	work, _ := r.ServiceTimes(h)
	observations := make([]observation, len(work))
	for k, w := range work {
		observations[k] = observation{max(w, 1e-9), r.Info[r.Used[k]].Censored}
	}
	return LawOf(completeCensored(observations))
}

// MeanWork is a quick stand-in for the mean of law, for comparing hypotheses.
func (r *Reconstructor) MeanWork(h Hypothesis) float64 {
	work, _ := r.ServiceTimes(h)
	total := 0.0
	for _, w := range work {
		total += max(w, 1e-9)
	}
	return total / float64(len(work))
}

// ForModel prefers the exponential, whose predictions are exact.
func (l *ServiceLaw) ForModel() queue.Distribution {
	if l.looksExponential() {
		return queue.Service(l.mean, 1)
	}
	return l
}

// Rescaled stretches a measured or exponential distribution to the given mean.
func Rescaled(service queue.Distribution, mean float64) queue.Distribution {
	if law, measured := service.(*ServiceLaw); measured {
		return law.WithMean(mean)
	}
	return queue.Service(mean, 1)
}

// Narrowed draws the law in towards its mean, taking out the given variance.
func (l *ServiceLaw) Narrowed(variance float64) *ServiceLaw {
	keep := math.Sqrt(max(0, 1-variance/(l.CV2*l.mean*l.mean+1e-300)))
	times := make([]float64, len(l.times))
	for k, t := range l.times {
		times[k] = l.mean + keep*(t-l.mean)
	}
	return NewServiceLaw(l.shares, times, l.Count)
}

package reconstruct

import (
	"cmp"
	"math"

	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Contention says how much slower each request runs while others are being served. The zero value is no contention.
type Contention struct {
	// The Universal Scalability Law: 1 + σ(n−1) + κn(n−1). Amdahl's has κ = 0.
	Sigma, Kappa float64
	// locked, if set, holds the factors for a lock that each request holds for the share sigma of its work. Amdahl's law
	// is the bound in which all want the lock at once; a real one costs little until it is nearly always held.
	Locked []float64
}

// None reports whether requests leave one another alone.
func (c Contention) None() bool { return c.Sigma == 0 && c.Kappa == 0 }

// Factor is how many times longer service takes with so many workers busy.
func (c Contention) Factor(busy int) float64 {
	n := float64(busy)
	switch {
	case c.Locked == nil:
		return 1 + c.Sigma*(n-1) + c.Kappa*n*(n-1)
	case busy < len(c.Locked):
		return c.Locked[busy]
	}
	return max(n*c.Sigma, c.Locked[len(c.Locked)-1])
}

// lockContention solves the machine-repair queue by mean value analysis.
func lockContention(share float64, most int) Contention {
	factors := make([]float64, most+1)
	atLock := 0.0
	for n := 1; n <= most; n++ {
		held := share * (1 + atLock)
		factors[n] = 1 - share + held
		atLock = float64(n) * held / factors[n]
	}
	return Contention{Sigma: share, Locked: factors}
}

// ContentionCurve is a family of contention with one free parameter: the log of the slowdown at a typical number of
// busy workers. σ and κ trade off so closely that searching them apart would crawl along a ridge.
type ContentionCurve struct {
	coherency float64 // the share of that slowdown which is due to κ
	lock      bool
}

var contentionCurves = []ContentionCurve{{}, {coherency: 0.25}, {coherency: 0.5}, {coherency: 1}, {lock: true}}

func (c ContentionCurve) at(strength float64, typical, most int) Contention {
	n, extra := float64(max(typical, 2)), math.Expm1(strength)
	if c.lock {
		_, share := stat.Bisect(0, 1, 16, func(share float64) bool {
			return !(lockContention(share, int(n)).Factor(int(n)) < 1+extra)
		})
		return lockContention(share, most+1)
	}
	return Contention{Sigma: min(1, (1-c.coherency)*extra/(n-1)), Kappa: c.coherency * extra / (n * (n - 1))}
}

// WithStrength moves a trial along its curve.
func (r *Reconstructor) WithStrength(t Trial, strength float64) Trial {
	t.Strength, t.Slowdown = strength, t.curve.at(strength, t.typical, r.MostSeen)
	return t
}

// withBestStrength fits the strength of contention: near a value if one is given, and otherwise anywhere up to
// complete serialisation.
func (r *Reconstructor) withBestStrength(t Trial, near float64, halvings int) Trial {
	const beyondSerial = 0.3 // room for throughput that falls with load
	const nearBelow = 0.6    // the bracket about a known strength
	const nearAbove = 1.4    // likewise
	low, high, grid := weakest, math.Log(float64(t.typical))+beyondSerial, 5
	if near > 0 {
		low, high, grid = max(low, near*nearBelow), near*nearAbove, 2
	}
	strength, logLik := numeric.Maximise(func(strength float64) float64 {
		return r.LogLikelihood(r.WithStrength(t,
			strength).Hypothesis)
	}, low, high, grid, halvings)
	t = r.WithStrength(t, strength)
	t.LogLik = logLik
	return t
}

// onCurve moves a trial to a curve and a number of workers, keeping its slowdown under load if it has one, and fits
// the strength.
func (r *Reconstructor) onCurve(t Trial, curve ContentionCurve, workers, halvings int) Trial {
	typical, near := max(2, min(workers, r.HeavyLoad)), 0.0
	if !t.Slowdown.None() {
		near = math.Log(t.Slowdown.Factor(typical)) + weakest
	}
	t.curve, t.Workers, t.typical = curve, workers, typical
	return r.withBestStrength(t, near, halvings)
}

func (r *Reconstructor) overCurves(t Trial, halvings int) []Trial {
	trials := make([]Trial, len(contentionCurves))
	for i, curve := range contentionCurves {
		trials[i] = r.onCurve(t, curve, t.Workers, halvings)
	}
	return trials
}

func (r *Reconstructor) contendedWorkers(from Trial, halvings int) *WorkerSearch {
	return r.NewWorkerSearch(func(workers int) Trial { return r.onCurve(from, from.curve, workers, halvings) })
}

// RoughContention finds roughly the hypothesis whose workers slow one another. Contention can mislead the plain fit in
// both its workers and its delay.
func (r *Reconstructor) RoughContention(plain Trial, pinned int) Trial {
	from := []Hypothesis{{Workers: cmp.Or(pinned, plain.Workers), Delay: plain.Delay}, {Workers: cmp.Or(pinned, Unlimited)}}
	if r.MaxDelay > 2*r.Bins.Unit {
		from = append(from, Hypothesis{Workers: cmp.Or(pinned, Unlimited), Delay: max(r.usualDelay, r.MaxDelay/2)})
	}
	var starts []Trial
	for _, h := range from {
		starts = append(starts, r.onCurve(Trial{Hypothesis: h}, ContentionCurve{coherency: 0.25}, h.Workers, 2))
	}
	best := r.withBestDelay(BestOf(r.overCurves(BestOf(starts...), 2)...), 3)
	if pinned == 0 {
		best = r.contendedWorkers(best, 1).scan(broadStep)
	}
	if best = BestOf(r.overCurves(best, 3)...); r.MaxDelay > 2*r.Bins.Unit {
		best = r.alongDelayRidge(best, pinned)
	}
	return r.withBestDelay(best, 5)
}

// alongDelayRidge moves time between service and delay. Requests on the network hold no worker, so the workers and the
// strength must move with it.
func (r *Reconstructor) alongDelayRidge(best Trial, pinned int) Trial {
	numeric.Maximise(func(delay float64) float64 {
		from := best
		from.Delay, from.Slowdown = delay, Contention{}
		from.Workers = max(2, best.Workers-int(math.Round((delay-best.Delay)*r.System(best.Hypothesis,
			queue.Service(r.MeanWork(best.Hypothesis), 1)).Capacity())))
		if pinned > 0 || best.Workers == Unlimited {
			from.Workers = best.Workers
		}
		t := r.onCurve(from, from.curve, from.Workers, 3)
		if step := 1 + t.Workers/16; pinned == 0 && t.Workers != Unlimited {
			t = BestOf(t, r.onCurve(t, t.curve, max(2, t.Workers-step), 2), r.onCurve(t, t.curve, t.Workers+step, 2))
		}
		best = BestOf(best, t)
		return t.LogLik
	}, 0, r.MaxDelay, 5, 2)
	return BestOf(r.overCurves(best, 3)...)
}

// RefineContention returns the trials around a rough one.
func (r *Reconstructor) RefineContention(rough Trial, pinned int) (trials []Trial) {
	if pinned == 0 {
		search := r.contendedWorkers(rough, 3)
		search.Climb(rough.Workers, broadStep)
		trials = search.Trials()
		rough = BestOf(trials...)
	}
	rough = r.withBestDelay(rough, 7)
	if math.Abs(rough.Delay-r.usualDelay) > r.Bins.Unit/4 {
		// Delay and strength lie along a ridge, on which the search can stick.
		usual := rough
		usual.Delay = r.usualDelay
		trials = append(trials, r.overCurves(usual, 5)...)
	}
	return append(trials, r.overCurves(rough, 5)...)
}

// ThroughputBends reports whether, at the heaviest load seen, more requests in flight had stopped bringing much more
// throughput.
func (r *Reconstructor) ThroughputBends(h Hypothesis) bool {
	const bent = 1.3 // times slower with twice as many, so throughput gains only about half
	n := max(r.HeavyLoad, 2)
	return h.Slowdown.Factor(2*n)/h.Slowdown.Factor(n) > bent
}

package family

import (
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// fineKnots are close enough to follow a distribution with two humps, and reach far into its tail.
var fineKnots = func() []float64 {
	knots := []float64{0, 0.004}
	for k := 1; k <= 76; k++ {
		knots = append(knots, float64(k)/80)
	}
	for rest := 0.04; rest > 0.0003; rest *= 0.7 {
		knots = append(knots, 1-rest)
	}
	return append(knots, 1)
}()

// calibrated is the count given to a law whose uncertainty a candidate's variants already carry.
const calibrated = 1e6

// unloaded is the latency of a request that never waits. It starts as that of the requests that found fewest in flight.
// Even those may have waited, so a search scales the part above the least latency, and corrects its shape.
type unloaded struct {
	target []float64 // the light requests' latency at each of fineKnots
	floor  float64
	excess float64   // their mean, above the floor
	shape  []float64 // at each of fineKnots, with a mean of 1
}

func newUnloaded(light []float64) *unloaded {
	u := &unloaded{target: atKnots(light)}
	u.floor = u.target[0]
	const leastExcess = 1e-3 // of the floor, for work that never varies
	u.excess = max(lawOf(u.target).Mean()-u.floor, leastExcess*u.floor)
	u.reshape(u.target)
	return u
}

func atKnots(sorted []float64) []float64 {
	const lowest = 0.001 // share of requests: the very least may be a timing error
	times := make([]float64, len(fineKnots))
	for k, p := range fineKnots {
		times[k] = stat.Percentile(sorted, max(p, lowest))
	}
	return times
}

func lawOf(times []float64) *reconstruct.ServiceLaw {
	return reconstruct.NewServiceLaw(fineKnots, times, calibrated)
}

func (u *unloaded) reshape(times []float64) {
	excess := lawOf(times).Mean() - u.floor
	if u.shape != nil && !(excess > 0) {
		return
	}
	u.shape = make([]float64, len(times))
	for k, t := range times {
		u.shape[k] = (t - u.floor) / max(excess, 1e-12)
	}
}

func (u *unloaded) mean(scale float64) float64 { return u.floor + scale*u.excess }

// times returns the latency at each of fineKnots.
func (u *unloaded) times(scale float64) []float64 {
	times := make([]float64, len(u.shape))
	for k, s := range u.shape {
		times[k] = u.floor + scale*u.excess*s
	}
	return times
}

// correct moves the shape so that the light requests of a system, built with the given scale, come out as observed.
func (u *unloaded) correct(d *score.Detail, system queue.System, scale float64, seed uint64) {
	const damping = 0.7 // since one replay is noisy
	const swamped = 3   // times fewer light requests than observed
	latency := system.Replay(d.Sent, seed)
	light := d.Crowding.LightLatencies(latency, d.SeenOnArrival(latency, 0))
	if len(light) < len(d.Light)/swamped {
		return
	}
	times := u.times(scale)
	for k, replayed := range atKnots(light) {
		times[k] *= math.Pow(min(max(u.target[k]/replayed, 0.5), 2), damping)
	}
	slices.Sort(times)
	u.reshape(times)
}

// gammaLaw is the shape given to work that is hidden among other waits, where only its mean and spread can be seen.
func gammaLaw(mean, cv float64) *reconstruct.ServiceLaw {
	const steadiest = 0.03 // a coefficient of variation that is as good as none
	const top = 0.9999     // stands for the last knot
	shape := 1 / math.Pow(max(cv, steadiest), 2)
	times := make([]float64, len(podKnots))
	for k, p := range podKnots {
		times[k] = distuv.Gamma{Alpha: shape, Beta: shape}.Quantile(min(max(p, 1-top), top))
	}
	return reconstruct.NewServiceLaw(podKnots, times, calibrated).WithMean(mean)
}

// remainder is what is left of a distribution once an independent part with the given mean and variance is taken out.
func remainder(whole *reconstruct.ServiceLaw, mean, variance float64) *reconstruct.ServiceLaw {
	const least = 1e-3 // of the whole, so that there is something left to scale
	left, narrowed := max(whole.Mean()-mean, least*whole.Mean()), whole.Narrowed(variance)
	times := make([]float64, len(fineKnots))
	for k, p := range fineKnots {
		times[k] = max(narrowed.Quantile(p)-whole.Mean()+left, least*left)
	}
	return lawOf(times).WithMean(left)
}

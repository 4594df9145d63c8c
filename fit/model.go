package fit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/numeric"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// Model is the queueing system that explains a run.
type Model struct {
	Name   string // such as "M/G/4" or "3 × M/M/2, random"
	System queue.System
	// Draws are equally plausible versions of System: their spread is the fit's uncertainty. Carry a calculation through
	// each to get its range.
	Draws []queue.System
	// TopRate is the highest rate that the model was fitted on.
	TopRate float64
	// Holdout is nil if the lower stages alone support no fit.
	Holdout *Holdout
}

// Holdout is how well a model, fitted on the lower stages alone, predicts the p95 of the top stage.
type Holdout struct {
	Rate      float64
	Observed  float64
	Predicted Interval
}

// Forecast is the steady state at one rate, with the fit's uncertainty.
type Forecast struct {
	Rho float64 // rate over capacity
	// Far is set when the rate lies so far beyond the run that the service may meet a limit that the run never showed.
	Far bool

	best  []queue.Prediction // of System, by seed
	base  []queue.Prediction // the same, as briefly as the draws
	draws []queue.Prediction // draw i has seed i % forecastSeeds
}

const (
	forecastSeeds    = 4
	forecastRequests = 100_000 // for each seed
	drawRequests     = 25_000
	// farBeyond is how many times the top rate tested a forecast may reach before it is Far.
	farBeyond = 1.5
)

// Forecast predicts the steady state at a rate. It is seeded, and takes a tenth of a second or so where the model has
// to be simulated.
func (m *Model) Forecast(rate float64) Forecast {
	f := Forecast{Rho: rate / m.System.Capacity(), Far: rate > farBeyond*m.TopRate}
	for seed := range uint64(forecastSeeds) {
		f.best = append(f.best, m.System.Predict(rate, forecastRequests, seed))
		f.base = append(f.base, m.System.Predict(rate, drawRequests, seed))
	}
	for i, draw := range m.Draws {
		f.draws = append(f.draws, draw.Predict(rate, drawRequests, uint64(i%forecastSeeds)))
	}
	return f
}

// Quantile is the latency that a share p of served requests do not exceed. It is +Inf where there is no steady state.
func (f Forecast) Quantile(p float64) Interval {
	return f.interval(func(q queue.Prediction) float64 { return q.Quantile(p) })
}

// Mean is the mean latency of served requests.
func (f Forecast) Mean() Interval {
	return f.interval(func(q queue.Prediction) float64 { return q.Mean })
}

// Rejected is the share of requests that the service sheds.
func (f Forecast) Rejected() Interval {
	return f.interval(func(q queue.Prediction) float64 { return q.Rejected })
}

// interval measures each draw against System under the same seed, which cancels most of a brief simulation's noise,
// and then adds the noise of the long simulations themselves.
func (f Forecast) interval(of func(queue.Prediction) float64) Interval {
	var runs stat.Moments
	for _, p := range f.best {
		runs.Add(of(p))
	}
	value := runs.Mean()
	low, high := value, value
	for i, draw := range f.draws {
		v := of(draw)
		if scale := value / of(f.base[i%forecastSeeds]); scale > 0 && !math.IsInf(scale, 1) {
			v *= scale
		}
		low, high = min(low, v), max(high, v)
	}
	if math.IsInf(value, 1) {
		return Interval{Value: value, Low: low, High: high}
	}
	// No real service follows its model more closely than this.
	const modelError = 0.02
	noise := math.Hypot(2*math.Sqrt(runs.Variance()/runs.N), modelError*value)
	return Interval{Value: value, Low: max(0, value-math.Hypot(value-low, noise)),
		High: value + math.Hypot(high-value, noise)}
}

// Estimate is the quick part of a fit, for display and for choosing the next rate while a run goes on.
type Estimate struct {
	Queue Queue
	// The rest describes the latest stage so far.
	Lambda, Rho float64
	P95, MMCP95 float64
}

func (sp *span) model() *Model {
	m := &Model{Name: nameOf(sp.Candidate), System: sp.System, TopRate: sp.Observed.TopOfferedRate()}
	all := atOtherLoads(sp.plausible())
	for k := range modelDraws {
		m.Draws = append(m.Draws, all[(2*k+1)*len(all)/(2*modelDraws)])
	}
	// Pods that turn out to share one queue are still pods to plan with.
	if pods := sp.Known.Pods; pods > 1 && m.System.Pods == 1 && m.System.Workers%pods == 0 &&
		m.System.Slowdown == nil && m.System.Route.Elsewhere == nil && m.System.Route.Skip == 0 {
		m.alter(func(s *queue.System) {
			mean := s.Service.Mean() * float64(m.System.Pods*m.System.Workers) / float64(s.Pods*s.Workers)
			s.Service = reconstruct.Rescaled(s.Service, mean)
			s.Pods, s.Workers, s.Limit, s.Balancing = pods, sp.System.Workers/pods, (s.Limit+pods-1)/pods, queue.Shared
		})
	}
	return m
}

// modelDraws is how many draws a Model carries: the least and the greatest of this many enclose 95%.
const modelDraws = 40

// atOtherLoads widens draws for predicting. A real service's speed moves a percent or two with load, as caches and
// idle processors warm up, and near capacity that outweighs the sampling error of regular service times.
func atOtherLoads(draws []queue.System) []queue.System {
	const drift = 0.01
	draws = slices.Clone(draws)
	for i, deviate := range numeric.NormalDeviates(len(draws), rand.New(rand.NewPCG(13, 14))) {
		draws[i].Service = reconstruct.Rescaled(draws[i].Service, draws[i].Service.Mean()*(1+drift*deviate))
	}
	slices.SortStableFunc(draws, family.ByCapacity)
	return draws
}

func (m *Model) alter(change func(*queue.System)) {
	for i := range m.Draws {
		change(&m.Draws[i])
	}
	change(&m.System)
}

// resize gives the model the number of pods that the run ended with.
func (m *Model) resize(pods int) {
	m.TopRate *= float64(pods) / float64(m.System.Pods)
	m.alter(func(s *queue.System) { s.Pods = pods })
	m.Name = kendall(m.System, fmt.Sprint(m.System.Workers))
}

// holdout refits the span's family without its top steady stage, or any above that, and predicts that stage.
func (sp *span) holdout(tests []*stageTest) *Holdout {
	const sameRate = 0.97 // a stage this near the top rate would give the answer away
	var top *stageTest
	withheld := map[int]bool{}
	for _, t := range slices.Backward(tests) {
		if top == nil || t.rate > sameRate*top.rate {
			withheld[t.index] = true
		}
		if top == nil && t.span == sp && (!t.overloaded || sp.Sheds()) {
			top = t
		}
	}
	if top == nil {
		return nil
	}
	c := sp.Refit(sp.Observed.OfStages(func(stage int) bool { return !withheld[stage] }).SlowerThan(top.rate))
	if c == nil || !c.Saturates {
		return nil
	}
	predicted := score.P95Range(top.sample, atOtherLoads(c.Draws()), 0.95, top.sample.Replay)
	return &Holdout{Rate: top.rate, Observed: top.P95, Predicted: predicted}
}

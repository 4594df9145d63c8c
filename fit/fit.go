package fit

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/loadfit/loadfit/fit/queue"
)

// Fit analyses the trace. Equal traces and options give equal results.
func (t *Trace) Fit(known Options) (result *Result) {
	w := workers{parallel: t.ended}
	s, arrivals := t.sample()
	stages := t.describeArrivals(arrivals)
	result = &Result{Queue: unknownQueue(), Stages: slices.Clone(stages)}
	// The measurements of a run must outlive a fault in analysing them.
	defer func() {
		if fault := recover(); fault != nil {
			reason := fmt.Sprintf("The fit failed on this run (%v). That is a bug in loadfit: please report it, with the run file.", fault)
			result = &Result{Queue: unknownQueue(), Stages: stages, Doubt: &Doubt{Reason: reason}}
		}
	}()
	if result.Doubt = t.unfittable(s); result.Doubt != nil {
		return result
	}
	s, stalled := t.withoutStalledStages(s, result.Stages)
	accounts := w.accounts(t, s, known)
	if len(accounts) == 0 {
		if result.Doubt = t.tooFew(s, result.Stages); len(stalled) > 0 {
			result.Diagnosis = t.blameGenerator(stalled[0])
			result.Doubt = &Doubt{Reason: "The generator stalled, so the times say more of it than of the service. Give it an idle core, or lower the rate."}
		}
		return result
	}
	a := principal(accounts)
	result.Changes = changesBetween(accounts)
	result.Queue, result.Service, result.Completions = a.queue(), a.law, a.sample.completions(meanDelay(a.system))
	result.Backends = w.backends(t, a)

	tests := w.testStages(t, accounts, result.Stages)
	result.Departure = firstDeparture(tests)
	finding := finding{account: a, tests: tests, stalled: stalled, trace: t}
	result.Diagnosis, result.Doubt = finding.diagnose(result.Stages)
	if a.saturates && finding.missed() == nil && result.Diagnosis.Cause != Unexplained && result.Diagnosis.Cause != "" {
		result.Model = a.model()
		result.Model.Holdout = w.holdout(a, tests)
		if last := accounts[len(accounts)-1]; last != a && last.known.Pods > 0 {
			result.Model.resize(last.known.Pods)
		}
	}
	result.Warnings = finding.warnings(result, accounts)
	return result
}

// estimateSample is the most requests that an Estimate looks at.
const estimateSample = 8000

// Estimate is a quicker Fit that looks at fewer requests and tests nothing.
func (t *Trace) Estimate(known Options) (e Estimate) {
	defer func() { _ = recover() }() // the run goes on without an estimate, and Fit reports the fault
	e = Estimate{Queue: unknownQueue(), Lambda: math.NaN(), Rho: math.NaN(), P95: math.NaN(), MMCP95: math.NaN()}
	t = t.reduced(4 * estimateSample) // laying out the rest would cost more than the fit
	s, arrivals := t.sample()
	for index := len(t.stages) - 1; index >= 0 && math.IsNaN(e.Lambda); index-- {
		e.Lambda = t.lambda(&t.stages[index]).Value
		e.P95 = s.ofStages(func(stage int) bool { return stage == index }).observedP95(false)
	}
	if t.unfittable(s) != nil {
		return e
	}
	s, _ = t.withoutStalledStages(s, t.describeArrivals(arrivals))
	spans := t.scaledSpans(known)
	latest := spans[len(spans)-1]
	if len(spans) > 1 {
		s = s.between(latest.from, latest.until)
	}
	a := workers{}.account(s.thin(estimateSample), latest.known, estimateSample, nil)
	if a == nil {
		return e
	}
	e.Queue = a.queue()
	if e.Rho = e.Lambda / e.Queue.Capacity.Value; e.Queue.Servers > 0 {
		e.MMCP95 = steadyP95(asMMC(a.system, e.Queue.Servers), e.Lambda)
	}
	return e
}

// principal picks the account that the result describes: the latest, which is
// the service as it now is. Where only the number of pods changed, the pods
// are the same throughout, and the span that shows them best serves.
func principal(accounts []*account) *account {
	best := accounts[len(accounts)-1]
	for i := len(accounts) - 2; i >= 0 && accounts[i].known.Pods != accounts[i+1].known.Pods; i-- {
		if earlier := accounts[i]; !best.saturates && earlier.saturates && earlier.system.Pods == earlier.known.Pods {
			best = earlier
		}
	}
	return best
}

func unknownQueue() Queue {
	return Queue{Mu: unknown(), Capacity: unknown(), ServiceCV2: unknown(), Delay: unknown()}
}

// spread is the middle of the values, a little wider than 95% since they are
// themselves a sample, stretched to include the estimate.
func spread(estimate float64, values []float64) Interval {
	slices.Sort(values)
	return Interval{estimate, min(estimate, percentile(values, 0.02)), max(estimate, percentile(values, 0.98))}
}

// summary caches what is derived from an account's draws.
type summary struct {
	once  sync.Once
	draws []queue.System
	queue Queue
}

func (a *account) plausible() []queue.System {
	a.queue()
	return a.summary.draws
}

func (a *account) queue() Queue {
	a.summary.once.Do(func() {
		a.summary.draws = a.draws()
		a.summary.queue = a.explanation.queue(a.summary.draws, a.sample.topRate())
	})
	return a.summary.queue
}

func (e *explanation) queue(draws []queue.System, topRate float64) Queue {
	over := func(of func(queue.System) float64) Interval {
		values := make([]float64, len(draws))
		for i, draw := range draws {
			values[i] = of(draw)
		}
		return spread(of(e.system), values)
	}
	q := Queue{
		Mu:         over(func(s queue.System) float64 { return 1 / s.Service.Mean() }),
		Capacity:   over(queue.System.Capacity),
		Delay:      over(meanDelay),
		ServiceCV2: e.variability(),
		MinServers: e.minWorkers, MaxServers: e.maxWorkers,
	}
	if e.maxWorkers > 0 {
		q.Servers = e.system.Pods * e.system.Workers
		q.MinServers, q.MaxServers = min(q.MinServers, q.Servers), max(q.MaxServers, q.Servers)
	}
	if !e.saturates {
		q.Servers, q.MaxServers = 0, 0
		q.Capacity = Interval{math.NaN(), topRate, math.Inf(1)}
	}
	return q
}

// modelDraws is how many draws a Model carries: the least and the greatest of
// this many enclose 95%.
const modelDraws = 40

// atOtherLoads widens draws for predicting. A real service's speed moves a
// percent or two with load, as caches and idle processors warm up, and near
// capacity that outweighs the sampling error of regular service times.
func atOtherLoads(draws []queue.System) []queue.System {
	const drift = 0.01
	draws = slices.Clone(draws)
	for i, deviate := range normalDeviates(len(draws), rand.New(rand.NewPCG(13, 14))) {
		draws[i].Service = rescaled(draws[i].Service, draws[i].Service.Mean()*(1+drift*deviate))
	}
	slices.SortStableFunc(draws, byCapacity)
	return draws
}

func (a *account) model() *Model {
	m := &Model{Name: a.name(), System: a.system, TopRate: a.sample.topOfferedRate()}
	all := atOtherLoads(a.plausible())
	for k := range modelDraws {
		m.Draws = append(m.Draws, all[(2*k+1)*len(all)/(2*modelDraws)])
	}
	// Pods that turn out to share one queue are still pods to plan with.
	if pods := a.known.Pods; pods > 1 && m.System.Pods == 1 && m.System.Workers%pods == 0 && m.System.Slowdown == nil {
		m.alter(func(s *queue.System) {
			s.Service = rescaled(s.Service, s.Service.Mean()*float64(m.System.Pods*m.System.Workers)/float64(s.Pods*s.Workers))
			s.Pods, s.Workers, s.Limit, s.Balancing = pods, a.system.Workers/pods, (s.Limit+pods-1)/pods, queue.Shared
		})
	}
	return m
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
	m.Name = nameOf(m.System)
}

package calculator

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

const (
	simulatedRequests    = 2_000_000
	mostStates           = 1000
	mostSimulatedWorkers = 100_000
)

// Question describes a queue by its parameters.
type Question struct {
	Lambda, Mu float64
	// One of Servers, in all pods together, and Workers, in each, is 0.
	Servers, Workers int
	Pods             int // 0 means 1
	Balancing        queue.Balancing
	Limit            int // requests that a pod holds; 0 for no limit
	CV2              float64
	Law              queue.USL
	Delay            time.Duration
	States           int // list P(n) for n below this
	Surge            Surge
}

// Steady is how one service behaves at one rate. What cannot be known, or does
// not exist without a steady state, is nil. Counts cover all pods.
type Steady struct {
	Summary
	Model *string `json:"model"`
	// Method is "exact", "exact-means" (with simulated percentiles),
	// "simulated" or "fitted".
	Method   string   `json:"method"`
	Lambda   float64  `json:"lambda"`
	Mu       *float64 `json:"mu"`
	Servers  *int     `json:"servers"`
	Capacity *float64 `json:"capacity"`
	Stable   *bool    `json:"stable"`
	Rho      *float64 `json:"rho"`

	PWait           *float64 `json:"p_wait"`
	PBlock          *float64 `json:"p_block"`
	Goodput         *float64 `json:"goodput"`
	MeanQueueLength *float64 `json:"mean_queue_length"`
	MeanInSystem    *float64 `json:"mean_in_system"`
	MeanWaitMS      *float64 `json:"mean_wait_ms"`

	LatencyMS Latency[*float64] `json:"latency_ms"`
	// LatencyRangeMS carries a fit's uncertainty. A nil upper end is unbounded.
	LatencyRangeMS *Latency[[2]*float64] `json:"latency_range_ms"`
	// ShortcutP95MS is 3·Wq + 1/μ, for comparison with other calculators.
	ShortcutP95MS *float64 `json:"shortcut_p95_ms"`

	States   []float64   `json:"p_n,omitempty"` // of one queue
	Scaling  *ScalingLaw `json:"usl,omitempty"`
	Overload *Transient  `json:"overload,omitempty"`

	basis string // a sentence on where the figures come from
}

// Queue solves the queue that a question describes.
func Queue(q Question) (*Steady, error) {
	if err := q.settle(); err != nil {
		return nil, err
	}
	system := queue.System{Pods: q.Pods, Balancing: q.Balancing, Workers: q.Workers, Limit: q.Limit,
		Service: queue.Service(1/q.Mu, q.CV2), Delay: q.Delay.Seconds()}
	a := &Steady{Summary: newSummary(), Method: "simulated", basis: "Simulated, over " + text.Count(simulatedRequests) +
		" requests with a fixed seed."}
	if q.Law != (queue.USL{}) {
		system.Slowdown, a.Scaling = q.Law.Slowdown, newScalingLaw(q.Law, q.Mu)
	}
	capacity := system.Capacity()
	if system.Slowdown == nil {
		capacity = float64(q.Servers) * q.Mu // without the rounding of 1/(1/μ)
	}
	a.describe(q.name(), q.Lambda, q.Mu, q.Servers, capacity, q.Limit > 0)

	// Under random balancing each pod is a queue of its own.
	lambda, servers, limit := q.Lambda/float64(q.Pods), q.Workers, q.Limit
	if q.Balancing == queue.Shared {
		lambda, servers, limit = q.Lambda, q.Servers, q.Limit*q.Pods
	}
	separable := (q.Balancing == queue.Random || q.Balancing == queue.Shared) && system.Slowdown == nil
	exact := separable && q.CV2 == 1
	if q.States > 0 && (!exact || !*a.Stable) {
		return nil, errors.New("--states needs a steady M/M/c or M/M/c/K queue: leave it out")
	}
	if exact {
		a.Method, a.basis = "exact", "Exact."
	}
	switch {
	case !*a.Stable:
		a.basis = ""
	case exact && limit > 0:
		mmck := queue.MMCK{Lambda: lambda, Mu: q.Mu, Servers: servers, Limit: limit}
		a.solve(mmck, q)
		a.count(mmck.PBlock(), mmck.PWait(), mmck.Wq(), mmck.W())
	case exact:
		mmc := queue.MMC{Lambda: lambda, Mu: q.Mu, Servers: servers}
		a.solve(mmc, q)
		a.count(0, mmc.PWait(), mmc.Wq(), mmc.W())
		a.ShortcutP95MS = millis(3*mmc.Wq() + 1/q.Mu + system.Delay)
	case *a.Rho > 100:
		return nil, errors.New("--lambda is over 100 times the capacity, too much to simulate: check its unit")
	case q.Workers > mostSimulatedWorkers:
		return nil, errors.New("this model is simulated, which takes at most 100,000 workers in a pod: scale --servers " +
			"and --lambda down")
	default:
		a.simulate(system)
		if separable && servers == 1 && limit == 0 {
			mg1 := queue.MG1{Lambda: lambda, Mu: q.Mu, CV2: q.CV2}
			a.Method, a.basis, a.LatencyMS.Mean = "exact-means",
				"Means are exact, by Pollaczek–Khinchine. Percentiles are simulated.", millis(mg1.W()+system.Delay)
			a.count(0, *a.Rho, mg1.Wq(), mg1.W())
		}
		if q.CV2 != 0 && q.CV2 != 1 {
			shape := map[bool]string{true: "lognormal", false: "a constant plus an exponential"}[q.CV2 > 1]
			a.basis += " Service times are taken to be " + shape + "; percentiles depend on that shape."
		}
	}
	a.assessOverload(system, q.CV2, q.Surge)
	a.Headline = a.headline()
	return a, nil
}

// settle checks the question and fills in what follows from it.
func (q *Question) settle() error {
	if err := cmp.Or(checkRate("--lambda", q.Lambda), checkRate("--mu", q.Mu), q.Surge.check()); err != nil {
		return err
	}
	pods := max(q.Pods, 1)
	switch {
	case q.Pods < 0 || q.Servers < 0 || q.Workers < 0:
		return errors.New("--servers, --workers and --pods must be at least 1")
	case (q.Servers == 0) == (q.Workers == 0):
		return errors.New("give either --servers, the workers in all pods together, or --workers, those in each pod; at least 1")
	case q.Servers > mostServers || q.Workers > mostServers/pods:
		return errors.New("--servers, or --workers × --pods, must be at most 1,000,000")
	case q.Servers%pods != 0:
		return fmt.Errorf("--servers %d counts the workers in all pods, and does not divide by --pods %d; --workers "+
			"counts those in each", q.Servers, pods)
	}
	q.Pods, q.Workers = pods, max(q.Workers, q.Servers/pods)
	q.Servers = q.Workers * pods
	switch {
	case q.Balancing != queue.Random && q.Balancing != queue.RoundRobin && q.Balancing != queue.LeastRequest &&
		q.Balancing != queue.Shared:
		return fmt.Errorf("--balancing %q is not random, round-robin, least-request or shared", q.Balancing)
	case q.Limit != 0 && q.Limit < q.Workers:
		return fmt.Errorf("--capacity %d counts the requests in service as well as those waiting, so it must "+
			"be at least %d", q.Limit, q.Workers)
	case q.Limit > mostLimit/pods:
		return errors.New("--capacity, over all pods, must be at most 1,000,000")
	case !(q.CV2 >= 0 && q.CV2 <= 100):
		return fmt.Errorf("--cv2 must be from 0 to 100, not %v", q.CV2)
	case !(q.Law.Sigma >= 0 && q.Law.Sigma <= 1 && q.Law.Kappa >= 0 && q.Law.Kappa <= 1):
		return errors.New("--sigma and --kappa must be from 0 to 1")
	case q.Delay < 0:
		return errors.New("--delay must not be negative")
	case q.States < 0 || q.States > mostStates:
		return errors.New("--states must be from 0 to 1,000")
	case q.States*max(q.Servers, q.Limit*pods) > 100*mostLimit:
		return fmt.Errorf("--states must be at most %d for a queue this large", 100*mostLimit/max(q.Servers, q.Limit*pods))
	}
	if pods == 1 {
		q.Balancing = queue.Random
	}
	return nil
}

// name is the queue in Kendall's notation.
func (q Question) name() string {
	pods, workers, limit := q.Pods, q.Workers, q.Limit
	if q.Balancing == queue.Shared {
		pods, workers, limit = 1, q.Servers, limit*pods
	}
	name := "M/" + cmp.Or(map[float64]string{0: "D", 1: "M"}[q.CV2], "G") + "/" + strconv.Itoa(workers)
	if limit > 0 {
		name += "/" + strconv.Itoa(limit)
	}
	if q.Law != (queue.USL{}) {
		name += " with contention"
	}
	if pods > 1 {
		name = fmt.Sprintf("%d × %s, %s", pods, name, q.Balancing)
	}
	return name
}

func (a *Steady) describe(name string, lambda, mu float64, servers int, capacity float64, limited bool) {
	a.Model, a.Lambda, a.Mu, a.Servers, a.Capacity = &name, lambda, &mu, &servers, &capacity
	// The margin keeps rounding from giving 3 × 0.1 a steady state at 0.3.
	a.Rho, a.Stable = new(lambda/capacity), new(limited || lambda < capacity*(1-1e-12))
}

// markovian is M/M/c or M/M/c/K.
type markovian interface {
	W() float64
	Quantile(p float64) float64
	P(n int) float64
}

func (a *Steady) solve(m markovian, q Question) {
	delay := q.Delay.Seconds()
	a.LatencyMS = latencyMS(m.W()+delay, func(p float64) float64 { return m.Quantile(p) + delay })
	for n := range q.States {
		a.States = append(a.States, m.P(n))
	}
}

// count derives the mean numbers of requests by Little's law.
func (a *Steady) count(blocked, waited, wait, response float64) {
	goodput := math.Min(a.Lambda*(1-blocked), *a.Capacity)
	a.PBlock, a.Goodput, a.PWait, a.MeanWaitMS = stat.Exact(blocked), stat.Exact(goodput), stat.Exact(waited), millis(wait)
	a.MeanQueueLength, a.MeanInSystem = stat.Exact(goodput*wait), stat.Exact(goodput*response)
}

func (a *Steady) simulate(system queue.System) {
	p := system.Predict(a.Lambda, simulatedRequests, 1)
	a.LatencyMS = latencyMS(p.Mean, p.Quantile)
	a.countSimulated(p, system)
	if *a.Rho > roughRho && system.Limit == 0 {
		a.Warnings.Add("near-saturation", "Above %s load a simulation is slow to settle, so the simulated "+
			"figures are rough.", text.Percent(roughRho))
	}
}

func (a *Steady) countSimulated(p queue.Prediction, system queue.System) {
	waited, wait := p.Waiting()
	if system.Slowdown != nil || system.Sharing {
		waited, wait = math.NaN(), math.NaN() // being slowed down is not waiting
	}
	a.count(p.Rejected, waited, wait, p.Mean-system.Delay)
}

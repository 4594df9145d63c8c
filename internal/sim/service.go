// Package sim simulates services as people build them, for tests and studies
// that need to know the right answer. A [Service] is composed of calls, pools,
// CPUs, caches and pods. The package shares no code with fit or fit/queue, so
// it can judge them.
package sim

import (
	"cmp"
	"math"
	"slices"
	"time"
)

// Service is a system under test.
type Service struct {
	Endpoints []Endpoint

	// Pods has an entry for each pod: how many times longer than stated its
	// steps take. Empty means one pod.
	Pods     []float64
	Balancer Balancer
	NamePods bool // whether records say which pod answered

	OtherRate float64       // other clients' Poisson traffic, in requests a second, with the same mix
	Network   time.Duration // round trip
}

// Endpoint is one kind of request.
type Endpoint struct {
	Name   string
	Weight float64
	Steps  []Step
}

// Serve returns a service with one endpoint and one pod.
func Serve(steps ...Step) Service {
	return Service{Endpoints: []Endpoint{{Name: "GET /", Weight: 1, Steps: steps}}}
}

// Balancer is how requests are spread over pods.
type Balancer uint8

// The balancers.
const (
	AtRandom Balancer = iota
	RoundRobin
	LeastRequest
)

func (b Balancer) String() string {
	return [...]string{AtRandom: "at random", RoundRobin: "round-robin", LeastRequest: "least-request"}[b]
}

// Pool is a set of workers, threads or connections, given out in order of
// arrival. Steps that point to the same Pool compete for it.
type Pool struct {
	Size   int
	Shared bool // one for the whole service, rather than one in each pod
}

// CPU is a pod's processor.
type CPU struct {
	Cores int
	// TimeSliced shares the cores equally among all that want them, as threads
	// do. Otherwise work runs to its end in order of arrival, as in an event loop.
	TimeSliced bool
	// Quota is a CFS limit, in cores: all work stops for the rest of a 100 ms
	// period once it has used Quota × 100 ms. 0 means none.
	Quota float64
}

// cfsPeriod is the kernel's default cpu.cfs_period_us, in seconds.
const cfsPeriod = 0.1

// Step is one thing that a request does.
type Step interface{ step() }

type (
	call    struct{ time Time }
	compute struct {
		cpu  *CPU
		time Time
	}
	hold struct {
		pool  *Pool
		steps []Step
	}
	sometimes struct {
		share float64
		steps []Step
	}
)

func (call) step()      {}
func (compute) step()   {}
func (hold) step()      {}
func (sometimes) step() {}

// Call waits on something that never queues.
func Call(t Time) Step { return call{t} }

// Compute uses t of CPU time.
func Compute(cpu *CPU, t Time) Step { return compute{cpu, t} }

// Hold takes one of the pool, and keeps it through the steps.
func Hold(pool *Pool, steps ...Step) Step { return hold{pool, steps} }

// Sometimes makes a share of requests take the steps, as misses of a cache do.
func Sometimes(share float64, steps ...Step) Step { return sometimes{share, steps} }

func (s Service) pods() []float64 {
	if len(s.Pods) == 0 {
		return []float64{1}
	}
	return s.Pods
}

// demands is the mean time that a request takes, and spends in each pool and
// CPU, when nothing queues on a pod of the stated speed.
type demands struct {
	latency float64
	pools   map[*Pool]float64
	cpus    map[*CPU]float64
}

func (s Service) demands() demands {
	d := demands{pools: map[*Pool]float64{}, cpus: map[*CPU]float64{}}
	for _, e := range s.Endpoints {
		d.latency += d.add(e.Steps, e.Weight/s.totalWeight())
	}
	return d
}

func (s Service) totalWeight() (total float64) {
	for _, e := range s.Endpoints {
		total += e.Weight
	}
	return total
}

// add counts steps that a share of requests take, and returns their part of the mean latency.
func (d demands) add(steps []Step, share float64) (total float64) {
	for _, step := range steps {
		switch step := step.(type) {
		case call:
			total += share * step.time.mean
		case compute:
			d.cpus[step.cpu] += share * step.time.mean
			total += share * step.time.mean
		case hold:
			held := d.add(step.steps, share)
			d.pools[step.pool] += held
			total += held
		case sometimes:
			total += d.add(step.steps, share*step.share)
		}
	}
	return total
}

// limit is the rate that fills one pool, CPU or quota, and its size over all pods.
type limit struct {
	rate    float64
	workers int
}

// limits returns the service's limits, narrowest first.
func (s Service) limits() []limit {
	pods := s.pods()
	// A balancer that ignores load fills the slowest pod first.
	speed := float64(len(pods)) / slices.Max(pods)
	if s.Balancer == LeastRequest {
		speed = 0
		for _, slowdown := range pods {
			speed += 1 / slowdown
		}
	}
	d := s.demands()
	var limits []limit
	for pool, demand := range d.pools {
		if pool.Shared {
			limits = append(limits, limit{float64(pool.Size) / (demand * s.meanSlowdown()), pool.Size})
		} else {
			limits = append(limits, limit{speed * float64(pool.Size) / demand, pool.Size * len(pods)})
		}
	}
	for cpu, demand := range d.cpus {
		limits = append(limits, limit{speed * float64(cpu.Cores) / demand, cpu.Cores * len(pods)})
		if cpu.Quota > 0 {
			limits = append(limits, limit{speed * cpu.Quota / demand, cpu.Cores * len(pods)})
		}
	}
	slices.SortFunc(limits, func(a, b limit) int {
		return cmp.Or(cmp.Compare(a.rate, b.rate), cmp.Compare(a.workers, b.workers))
	})
	return append(limits, limit{rate: math.Inf(1)})
}

func (s Service) meanSlowdown() (mean float64) {
	for _, slowdown := range s.pods() {
		mean += slowdown / float64(len(s.pods()))
	}
	return mean
}

// Capacity is the highest stable rate that is left to a test, by arithmetic. It
// is only an upper bound if a pool that is held while waiting for another is too
// small to keep that one busy, or if unequal pods share a pool.
func (s Service) Capacity() float64 { return s.limits()[0].rate - s.OtherRate }

// Workers is the size of the narrowest stage over all pods. For a quota it is
// the number of cores that run the work.
func (s Service) Workers() int { return s.limits()[0].workers }

// Unloaded is the mean latency of a request that never waits its turn.
func (s Service) Unloaded() time.Duration {
	return duration(s.demands().latency*s.meanSlowdown()) + s.Network
}

// Loads returns the rates that are the given shares of Capacity.
func (s Service) Loads(shares ...float64) []float64 {
	rates := make([]float64, len(shares))
	for i, share := range shares {
		rates[i] = share * s.Capacity()
	}
	return rates
}

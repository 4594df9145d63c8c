// Package target is a sample HTTP service whose queue is known: a fixed number
// of workers behind a first-come-first-served queue, with a chosen distribution
// of service times. Options make it depart from M/M/c as real services do.
//
// Every path is served through the queue, except /healthz, which answers at
// once, and /stats, which gives [Stats] as JSON. The X-Pod response header
// names the pod that answered. The gRPC method loadfit.Target/Echo uses the same queue.
package target

import (
	"errors"
	"fmt"
	"time"
)

const (
	maxWorkers   = 100_000 // of all pods together
	maxVisits    = 1000    // a request's times are all drawn when it arrives
	maxSlowdown  = 1000    // keeps the longest service time within a time.Duration
	maxOtherRate = 100_000 // one goroutine sends them
	minCPULimit  = 0.01    // the kernel's least quota, 1 ms a period
)

// Config describes a service. Workers and Service are required.
type Config struct {
	Workers int // in each pod

	// Service is the distribution of service times:
	//
	//	exp:MEAN
	//	const:TIME
	//	lognormal:MEAN[:CV2]   squared coefficient of variation, 4 by default
	//	pareto:MEAN[:ALPHA]    tail index above 1, 2.5 by default
	//	mix:FAST:SLOW:SHARE    exponential with mean SLOW for SHARE of requests, else FAST
	//
	// Times have units, as in "exp:20ms" or "mix:10ms:200ms:5%".
	Service string
	// CPU burns each service time as an amount of work, instead of sleeping.
	// Busy workers then slow one another once they outnumber the cores.
	CPU bool

	Pods int // each with its own workers and queue; 0 means 1
	// Balancing is "random" (the default), "round-robin", or "least-request":
	// the less busy of two random pods.
	Balancing string

	// Limit is the most requests that a pod holds, in service or waiting. It
	// answers the rest with status 503. 0 means no limit.
	Limit int
	// Serial is the share of each service time, from 0 to 1, that is spent
	// holding the pod's one lock.
	Serial float64
	// All work stops for the last PauseLength of every PauseEvery.
	PauseEvery, PauseLength time.Duration
	// Delay is added to every response and occupies no worker.
	Delay time.Duration
	// ServerTiming adds a header that divides each response's time between "workers" and "calls".
	ServerTiming bool

	// Call is the distribution, written like Service, of a wait that occupies
	// no worker. A request makes one call on arrival, and one after each visit
	// to the workers, which then stand for a pool inside a larger service.
	Call string
	// Visits is how many times a request queues for a worker, each time for a
	// new service time. 0 means 1.
	Visits int
	// CacheHits is the share of requests, from 0 to below 1, that make no visit.
	CacheHits float64
	// CPULimit is each pod's CPU quota, in cores. Service times count as CPU
	// time, and once a pod has used CPULimit × 100 ms of it, its workers stop
	// for the rest of that 100 ms period. 0 means no limit.
	CPULimit float64
	// OtherRate is the Poisson traffic of other clients, in requests a second.
	// It flows while [Server.Serve] runs, and is left out of [Stats].
	OtherRate float64
	// SlowPod multiplies the service times of the first of several pods. 0 means 1.
	SlowPod float64

	Seed uint64 // of service times and balancing; 0 picks one at random
	Name string // for the X-Pod header; the host name by default
}

const (
	random       = "random"
	roundRobin   = "round-robin"
	leastRequest = "least-request"
)

func (c Config) validate() error {
	switch {
	case c.Workers < 1:
		return fmt.Errorf("workers must be at least 1, not %d", c.Workers)
	case c.Pods < 0:
		return fmt.Errorf("pods must be at least 1, not %d", c.Pods)
	case c.Workers > maxWorkers/max(c.Pods, 1):
		return fmt.Errorf("pods × workers must be at most %d", maxWorkers)
	case c.Balancing != "" && c.Balancing != random && c.Balancing != roundRobin && c.Balancing != leastRequest:
		return fmt.Errorf("balancing %q is not random, round-robin or least-request; for a shared queue, give one pod "+
			"all the workers", c.Balancing)
	case c.Limit < 0 || c.Limit > 0 && c.Limit < c.Workers:
		return fmt.Errorf("the limit of %d counts requests in service too, so it must be at least the %d workers, "+
			"or 0 for none", c.Limit, c.Workers)
	case !(c.Serial >= 0 && c.Serial <= 1):
		return fmt.Errorf("the serial fraction must be from 0 to 1, not %v", c.Serial)
	case c.Delay < 0:
		return fmt.Errorf("delay must not be negative, as %v is", c.Delay)
	case c.PauseLength < 0 || c.PauseEvery < 0 || (c.PauseLength == 0) != (c.PauseEvery == 0):
		return errors.New("pauses need both a length and an interval above 0, such as 200ms every 2s")
	case c.PauseLength > 0 && c.PauseLength >= c.PauseEvery:
		return fmt.Errorf("a pause of %v every %v leaves no time to work: make the interval longer", c.PauseLength, c.PauseEvery)
	case c.Call != "" && c.Limit > 0:
		return errors.New("a limit on requests that also wait on calls leaves the true capacity unknown: set only one of the two")
	case c.Visits < 0 || c.Visits > maxVisits:
		return fmt.Errorf("visits must be from 1 to %d, not %d", maxVisits, c.Visits)
	case !(c.CacheHits >= 0 && c.CacheHits < 1):
		return fmt.Errorf("the share of cache hits must be from 0 to below 1, such as 0.7, not %v", c.CacheHits)
	case c.CPULimit != 0 && !(c.CPULimit >= minCPULimit && c.CPULimit <= maxWorkers):
		return fmt.Errorf("the CPU limit must be from %v to %d cores, or 0 for none, not %v", minCPULimit, maxWorkers, c.CPULimit)
	case !(c.OtherRate >= 0 && c.OtherRate <= maxOtherRate):
		return fmt.Errorf("other clients' rate must be from 0 to %d req/s, not %v", maxOtherRate, c.OtherRate)
	case c.SlowPod != 0 && !(c.SlowPod >= 1 && c.SlowPod <= maxSlowdown):
		return fmt.Errorf("the slow pod must be from 1 to %d times slower, such as 1.5, not %v", maxSlowdown, c.SlowPod)
	case c.SlowPod > 1 && c.Pods < 2:
		return errors.New("a slow pod needs others to be slower than: set pods to 2 or more")
	}
	return nil
}

// Package target is a sample HTTP service whose queue is known: a fixed number
// of workers behind a first-come-first-served queue, with a chosen distribution
// of service times. Options make it depart from M/M/c as real services do.
//
// Every path is served through the queue, except /healthz, which answers at
// once, and /stats, which gives [Stats] as JSON. The X-Pod response header
// names the pod that answered.
package target

import (
	"errors"
	"fmt"
	"time"
)

// maxWorkers bounds the workers of all pods together.
const maxWorkers = 100_000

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
		return fmt.Errorf("balancing %q is not random, round-robin or least-request; for a shared queue, give one pod all the workers", c.Balancing)
	case c.Limit < 0 || c.Limit > 0 && c.Limit < c.Workers:
		return fmt.Errorf("the limit of %d counts requests in service too, so it must be at least the %d workers, or 0 for none", c.Limit, c.Workers)
	case !(c.Serial >= 0 && c.Serial <= 1):
		return fmt.Errorf("the serial fraction must be from 0 to 1, not %v", c.Serial)
	case c.Delay < 0:
		return fmt.Errorf("delay must not be negative, as %v is", c.Delay)
	case c.PauseLength < 0 || c.PauseEvery < 0 || (c.PauseLength == 0) != (c.PauseEvery == 0):
		return errors.New("pauses need both a length and an interval above 0, such as 200ms every 2s")
	case c.PauseLength > 0 && c.PauseLength >= c.PauseEvery:
		return fmt.Errorf("a pause of %v every %v leaves no time to work: make the interval longer", c.PauseLength, c.PauseEvery)
	}
	return nil
}

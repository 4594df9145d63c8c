package capacity

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/text"
)

// Pod is the unit that a plan counts: one of the equal parts of a model.
type Pod struct {
	run     fitted.Run
	tested  int  // parts in run.Model
	assumed bool // nothing but the fit says so

	typed, exponential bool
	whole              bool // the tested pods are one unit, which cannot be divided or multiplied

	// sharedCapacity is set if the pods behaved like one narrow stage, which leaves no model of a pod.
	sharedCapacity float64

	// These are set if runs were made at several counts.
	counts []fitted.Run // by rising pods
	growth *scaling.Growth
}

// PodFacts describes one pod.
type PodFacts struct {
	Model    string  `json:"model"`
	Workers  int     `json:"workers"`
	Mu       float64 `json:"mu"`
	Capacity float64 `json:"capacity"`
	DelayMS  float64 `json:"delay_ms"`
	// Tested is how many pods the run loaded; nil without a run. Assumed says
	// that neither the user nor the run gave that number.
	Tested  *int `json:"tested_pods"`
	Assumed bool `json:"tested_pods_assumed"`
}

// Typed is a pod of workers that each serve mu requests a second.
func Typed(mu float64, workers int, cv2 float64, delay time.Duration) (Pod, error) {
	switch {
	case !(mu >= 1e-6 && mu <= 1e9):
		return Pod{}, errors.New("--mu must be the requests a second that one worker completes, from 1e-6 to 1e9")
	case workers < 1 || workers > 10_000:
		return Pod{}, errors.New("--workers must be from 1 to 10,000")
	case !(cv2 >= 0 && cv2 <= 100):
		return Pod{}, errors.New("--cv2 must be from 0 to 100")
	case delay < 0:
		return Pod{}, errors.New("--delay must not be negative")
	}
	model := &fit.Model{Name: fmt.Sprintf("M/M/%d", workers),
		System: queue.System{Workers: workers, Service: queue.Service(1/mu, cv2), Delay: delay.Seconds()}}
	if cv2 != 1 {
		model.Name = fmt.Sprintf("M/G/%d, CV² %s", workers, text.Number(cv2))
	}
	return Pod{run: fitted.Run{Model: model}, tested: 1, typed: true, exponential: cv2 == 1}, nil
}

// Measured is one of the pods that a run loaded.
func Measured(run fitted.Run) Pod { return measuredPod(run, false) }

// measuredPod takes whether other runs showed capacity to grow in proportion, which settles what one run must doubt.
func measuredPod(run fitted.Run, scales bool) Pod {
	if run.Model == nil {
		return Pod{run: run}
	}
	system := run.Model.System
	queues := max(system.Pods, 1)
	p := Pod{run: run, tested: run.Pods}
	p.run.Warnings = slices.Clone(run.Warnings)
	warn := p.run.Warnings.Add
	switch workers := queues * system.Workers; {
	case run.Pods == 0:
		p.tested, p.assumed = queues, true
		warn("pods-assumed", "The run does not record how many pods it loaded, and the fit found %s. The plan therefore "+
			"counts %s as one pod. If that is not so, give the number with --pods: the count depends on it.",
			text.Plural(queues, "queue"), text.Plural(system.Workers, "worker"))
	case workers < run.Pods:
		p.sharedCapacity = system.Capacity()
		p.run.Model, p.run.Doubt = nil,
			fmt.Sprintf("The %d pods together behaved like %s, so something that they share is the bottleneck, and more "+
				"pods would not help. Find it, or check --pods.", run.Pods, text.Plural(workers, "worker"))
	case queues < run.Pods && run.Cause == fit.InnerBottleneck && !scales:
		p.sharedCapacity = system.Capacity()
		p.run.Model, p.run.Doubt = nil, fmt.Sprintf("The %d pods behaved as if they share one bottleneck, such as a "+
			"database, which more pods would not enlarge, so scaling cannot be assumed.", run.Pods)
	case queues != run.Pods:
		warn("pods-mismatch", "The fit found %s of %s behind %s. The plan divides them among the pods, rounding down.",
			text.Plural(queues, "queue"), text.Plural(system.Workers, "worker"), text.Plural(run.Pods, "pod"))
	}
	if run.Drifted {
		warn("pods-changed", "The service changed during the run, and the plan takes it to have ended with %s. If an "+
			"autoscaler acted, give the final number with --pods.", text.Plural(p.tested, "pod"))
	}
	if system.OtherTraffic > 0 {
		warn("other-traffic", "Other clients seem to have used the service during the run. The plan leaves room for "+
			"their %s beside the rate asked for.", text.Rate(system.OtherTraffic))
	}
	if system.SlowPod > 1 {
		warn("slow-pod", "One pod was %s times as slow as the others. In a larger fleet, the plan takes every pod to "+
			"be that slow: "+
			"fix it, and plan from a new run.", text.Number(system.SlowPod))
	}
	if scales {
		return p
	}
	if p.tested > 1 && (queues < p.tested || system.Balancing == queue.Shared) {
		warn("one-queue", "The pods behaved like one queue. If that queue is something that they share, such as a "+
			"database pool, more pods will not help.")
	}
	if run.Cause == fit.InnerBottleneck {
		warn("inner-bottleneck", "Requests wait at a bottleneck inside the service, such as a connection pool. The plan "+
			"assumes that each "+
			"pod brings its own; if it is something that they share, more pods will not help.")
	}
	if system.Slowdown != nil {
		warn("contention", "Workers slow one another down. The plan assumes that they do so only within a pod; if they "+
			"contend for something that pods share, more pods will not help.")
	}
	return p
}

// fleet rebuilds a version of the tested system with another number of pods.
func (p Pod) fleet(s queue.System, pods int, balancing queue.Balancing) queue.System {
	if p.whole {
		return s
	}
	queues := max(s.Pods, 1)
	s.Pods, s.Balancing = pods, balancing
	// A System has one slow pod, which would vanish from the percentiles of a large fleet. But more pods may bring more.
	if s.SlowPod > 1 && pods > p.tested {
		s.Service, s.SlowPod = slowed{s.Service, s.SlowPod}, 0
	}
	switch {
	case queues > p.tested:
		// No balancer reaches the several queues within a pod.
		if s.Pods = pods * queues / p.tested; balancing != queue.Shared {
			s.Balancing = queue.Random
		}
	case queues < p.tested:
		s.Workers, s.Quota = max(s.Workers*queues/p.tested, 1), s.Quota*float64(queues)/float64(p.tested)
		if s.Limit > 0 {
			s.Limit = max(s.Limit*queues/p.tested, 1)
		}
		if whole := s.Slowdown; whole != nil {
			s.Slowdown = func(busy int) float64 { return whole(1 + (busy-1)*p.tested/queues) }
		}
	}
	return s
}

// slowed is a distribution with every time multiplied.
type slowed struct {
	queue.Distribution
	factor float64
}

func (s slowed) Mean() float64              { return s.factor * s.Distribution.Mean() }
func (s slowed) Quantile(p float64) float64 { return s.factor * s.Distribution.Quantile(p) }

func (p Pod) facts() *PodFacts {
	one := p.fleet(p.run.Model.System, 1, queue.Random)
	one.OtherTraffic, one.SlowPod = 0, 0
	delay := one.Delay
	if one.Route.Elsewhere != nil {
		delay += one.Route.Elsewhere.Mean()
	}
	facts := &PodFacts{
		Model: p.run.Model.Name, Workers: one.Pods * one.Workers, Mu: 1 / one.Service.Mean(),
		Capacity: one.Capacity(), DelayMS: 1e3 * delay, Assumed: p.assumed,
	}
	if !p.typed {
		facts.Tested = &p.tested
	}
	return facts
}

package fit

import (
	"cmp"
	"fmt"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/text"
)

func wordWorkers(q Queue) string {
	if q.Servers == 0 {
		return fmt.Sprintf("at least %d", q.MinServers)
	}
	return fmt.Sprint(q.Servers)
}

func (o outline) word() string {
	unit := "worker"
	if o.sharing || o.unordered {
		unit = "processor"
	}
	switch workers := text.Plural(o.workers, unit); {
	case o.routed:
		return "A bottleneck inside the service"
	case o.others:
		return "One queue that other clients use too"
	case o.slowPod:
		return fmt.Sprintf("%d pods of %s under %s balancing, one of them slower", o.pods, workers, o.balancing)
	case o.pods > 1:
		return fmt.Sprintf("%d pods of %s under %s balancing", o.pods, workers, o.balancing)
	case o.contended:
		return "Contention among the requests of one pod"
	case o.unordered:
		return workers + " taking requests in any order"
	case o.sharing:
		return workers + " shared by all requests"
	default:
		return "One queue for " + workers
	}
}

func nameOf(c *family.Candidate) string {
	if c.MaxWorkers == 0 {
		return kendall(c.System, "c")
	}
	return kendall(c.System, fmt.Sprint(c.System.Workers))
}

// kendall names a system in Kendall's notation, and adds what that lacks.
func kendall(s queue.System, workers string) string {
	name := "M/M/" + workers
	if _, measured := s.Service.(*reconstruct.ServiceLaw); measured {
		name = "M/G/" + workers
	}
	if s.Limit > 0 {
		name += fmt.Sprintf("/%d", s.Limit)
	}
	if s.Pods > 1 {
		name = fmt.Sprintf("%d × %s, %s", s.Pods, name, cmp.Or(s.Balancing, queue.Random))
	}
	for _, feature := range []struct {
		has  bool
		text string
	}{
		{s.Sharing && s.Route.Elsewhere == nil, ", processor sharing"},
		{s.Unordered, ", in any order"},
		{s.Slowdown != nil, " with contention"},
		{s.SlowPod >= family.NoticeablySlower, ", one pod slower"},
		{s.Route.Elsewhere != nil && s.Quota == 0, " plus time outside the queue"},
		{s.Route.Skip > 0, " that some requests skip"},
		{s.Quota > 0, " under a CPU quota"},
		{s.OtherTraffic > 0, " with other traffic"},
		{s.PauseLength > 0, " with pauses"},
		{s.RateLimit > 0, " behind a rate limiter"},
	} {
		if feature.has {
			name += feature.text
		}
	}
	return name
}

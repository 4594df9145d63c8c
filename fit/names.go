package fit

import (
	"fmt"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/human"
)

func (a *account) name() string {
	if a.maxWorkers == 0 {
		return kendall(a.system, "c")
	}
	return nameOf(a.system)
}

func nameOf(s queue.System) string { return kendall(s, fmt.Sprint(s.Workers)) }

// kendall names a system in Kendall's notation, and adds what that lacks.
func kendall(s queue.System, workers string) string {
	name := "M/M/" + workers
	if _, measured := s.Service.(*serviceLaw); measured {
		name = "M/G/" + workers
	}
	if s.Limit > 0 {
		name += fmt.Sprintf("/%d", s.Limit)
	}
	if s.Pods > 1 {
		name = fmt.Sprintf("%d × %s, %s", s.Pods, name, s.Balancing)
	}
	for _, feature := range []struct {
		has  bool
		text string
	}{
		{s.Sharing, ", processor sharing"},
		{s.Unordered, ", in any order"},
		{s.Slowdown != nil, " with contention"},
		{s.PauseLength > 0, " with pauses"},
		{s.RateLimit > 0, " behind a rate limiter"},
	} {
		if feature.has {
			name += feature.text
		}
	}
	return name
}

func podsText(s queue.System) string {
	unit := "worker"
	if s.Sharing {
		unit = "processor"
	}
	return fmt.Sprintf("%d pods of %s under %s balancing", s.Pods, human.Plural(s.Workers, unit), s.Balancing)
}

// describe puts a rival explanation in a sentence.
func describe(s queue.System) string {
	what := "One queue for " + human.Plural(s.Workers, "worker")
	switch {
	case s.Pods > 1:
		what = podsText(s)
	case s.Slowdown != nil:
		what = "Contention among the requests of one pod"
	case s.Unordered:
		what = human.Plural(s.Workers, "processor") + " taking requests in any order"
	case s.Sharing:
		what = human.Plural(s.Workers, "processor") + " shared by all requests"
	}
	return fmt.Sprintf("%s, with a capacity of %s, would fit about as well.", what, human.Rate(twoDigits(s.Capacity())))
}

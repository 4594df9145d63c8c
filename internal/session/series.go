package session

import (
	"cmp"
	"context"
	"slices"

	"github.com/loadfit/loadfit/internal/live"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// series is the Planner that runs a schedule afresh at each of its pod counts.
// Each count's own Planner sees a run that begins with that count.
type series struct {
	pods     []int // {0} if the run sets none
	planners []loadgen.Planner
	present  int
	first    *results.Stage // of the present count

	listener results.Sink // the planner of the latest stage, if it follows the run
}

// newSeries takes a function that plans one count, and warns through the function that it is given.
func newSeries(pods []int, warn func(code, message string),
	plan func(warn func(code, message string)) (loadgen.Planner, live.Plan, error),
) (*series, live.Plan, error) {
	s := &series{pods: pods, first: new(results.Stage)}
	if len(pods) == 0 {
		s.pods = []int{0}
	}
	var length live.Plan
	for _, count := range s.pods {
		own := warn
		if len(pods) > 1 {
			own = func(code, message string) { warn(code, "With "+text.Plural(count, "pod")+": "+message) }
		}
		planner, each, err := plan(own)
		if err != nil {
			return nil, length, err
		}
		s.planners, length = append(s.planners, planner), each
	}
	if len(pods) > 0 {
		// Nobody knows how long the pods will take to start.
		s.first, length = nil, live.Plan{Stages: length.Stages}
	}
	return s, length, nil
}

func (s *series) Next(last loadgen.Progress) (loadgen.Step, bool) {
	step, ok := s.planners[s.present].Next(s.own(last))
	if ok || s.present == len(s.planners)-1 {
		return step, ok
	}
	s.present, s.first = s.present+1, nil
	return s.Next(loadgen.Progress{})
}

func (s *series) Continue(p loadgen.Progress) bool { return s.planners[s.present].Continue(s.own(p)) }

// own counts stages and time from the start of the present count, so that each has the whole budget.
func (s *series) own(p loadgen.Progress) loadgen.Progress {
	if s.first == nil && p.Stage.Pods > 0 {
		s.first = new(p.Stage)
	}
	if s.first != nil {
		p.Stage.Index, p.Stage.Start = p.Stage.Index-s.first.Index, p.Stage.Start-s.first.Start
	}
	return p
}

// Begin and the other calls of a results.Sink go to the planners that follow the run.
func (s *series) Begin(h results.Header) (err error) {
	for _, planner := range s.planners {
		if sink, ok := planner.(results.Sink); ok {
			err = cmp.Or(err, sink.Begin(h))
		}
	}
	return err
}

func (s *series) Stage(stage results.Stage) error {
	if s.listener, _ = s.planners[slices.Index(s.pods, stage.Pods)].(results.Sink); s.listener == nil {
		return nil
	}
	return s.listener.Stage(stage)
}

func (s *series) Record(r results.Record) error {
	if s.listener == nil {
		return nil
	}
	return s.listener.Record(r)
}

func (s *series) Event(e results.Event) error {
	if s.listener == nil {
		return nil
	}
	return s.listener.Event(e)
}

func (*series) End(results.Ending) error { return nil }

// seriesSender gives each stage its pod count, for the Sender within to bring about.
type seriesSender struct {
	loadgen.Sender
	series *series
}

func (s seriesSender) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	stage.Pods = s.series.pods[s.series.present]
	return s.Sender.Send(ctx, stage, stop)
}

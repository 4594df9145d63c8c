package loadgen

import (
	"context"
	"errors"
	"math"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/failure"
	"github.com/loadfit/loadfit/loadgen/internal/timing"
	"github.com/loadfit/loadfit/results"
)

const (
	startLead   = 2 * time.Millisecond // lets the lanes start before the first arrival
	ratePerLane = 10_000
	maxLanes    = 32
	maxBurst    = 64 // overdue arrivals sent in a row before responses get a turn

	defaultMaxLag = time.Second     // a later arrival is dropped
	hopelessLags  = 10              // this many times later, even dropping does not catch up
	grace         = 2 * time.Second // for requests in flight when a run is interrupted
)

var errHopeless = errors.New("the generator fell 10 s behind its schedule: lower the rate, give it more CPU, or use --shards")

// stageRun is a stage that is being sent.
type stageRun struct {
	results.Stage
	*series
	g     *Generator
	lanes []*lane
	freed chan time.Duration // in a saturation stage, when each place that awaits a request became free

	timings *timing.Sampler

	end      atomic.Int64 // a time.Duration: no arrival is scheduled from then on
	hopeless atomic.Bool
	cutOnce  sync.Once
}

func cores() int { return min(runtime.GOMAXPROCS(0), runtime.NumCPU(), maxLanes) }

func (g *Generator) newStageRun(stage results.Stage, shared *series) *stageRun {
	s := &stageRun{Stage: stage, series: shared, g: g, freed: make(chan time.Duration, stage.InFlight),
		timings: g.newSampler(stage)}
	count := min(int(math.Ceil(stage.TopRate()/ratePerLane)), cores())
	for i := range count {
		l := &lane{stage: s, timer: clock.NewTimer(), stride: count}
		l.schedule = newSchedule(g.cfg.Seed, g.cfg.Shard, stage)
		l.number, l.offset = l.schedule.advance(i + 1)
		s.lanes = append(s.lanes, l)
	}
	s.Start = s.Start.Truncate(time.Microsecond)
	s.end.Store(int64(s.End()))
	return s
}

func (s *stageRun) announce() {
	stage := s.Stage
	s.g.recorder.note(func(sink results.Sink) error { return sink.Stage(stage) })
}

// cut ends the schedule at a time, unless it ends sooner, and wakes the lanes.
func (s *stageRun) cut(at time.Duration) {
	s.cutOnce.Do(func() {
		s.end.Store(min(s.end.Load(), int64(max(at, s.Start))))
		for _, l := range s.lanes {
			l.timer.Close()
		}
	})
}

// dispatch returns once every arrival is in flight or has its record.
func (s *stageRun) dispatch(ctx context.Context, stop, trouble <-chan struct{}) {
	var lanes sync.WaitGroup
	for _, l := range s.lanes {
		lanes.Go(l.run)
	}
	done := make(chan struct{})
	go func() { lanes.Wait(); close(done) }()
	select {
	case <-done:
	case <-stop:
	case <-trouble:
	case <-ctx.Done():
	}
	s.cut(s.g.clock.Now())
	<-done

	// A lane may have passed the cut before it saw it. The others catch up.
	end := time.Duration(s.end.Load())
	for _, l := range s.lanes {
		end = max(end, l.reached)
	}
	s.end.Store(int64(end))
	arrivals := uint64(math.MaxUint64)
	for _, l := range s.lanes {
		l.run()
		arrivals = min(arrivals, l.number)
	}
	s.g.arrivals += arrivals
	s.endedAt(end)
}

// endedAt announces the stage again if it ended early.
func (s *stageRun) endedAt(end time.Duration) {
	if end < s.End() {
		// Replies read the other fields meanwhile.
		cut := s.CutAt(end)
		s.Warmup, s.Duration, s.Rate, s.Rise = cut.Warmup, cut.Duration, cut.Rate, cut.Rise
		s.announce()
	}
}

// drain waits for the requests in flight, each of which ends by its timeout, and for the rest of their flows.
func (s *stageRun) drain(ctx context.Context, trouble <-chan struct{}) {
	poll := time.NewTicker(2 * time.Millisecond)
	defer poll.Stop()
	var patience <-chan time.Time
	for interrupted := ctx.Done(); s.flows.busy() || s.g.inFlight.Load() > 0; {
		select {
		case <-poll.C:
		case <-interrupted:
			interrupted, trouble, patience = nil, nil, time.After(grace)
			s.flows.halted.Store(true)
		case <-trouble:
			interrupted, trouble, patience = nil, nil, time.After(grace)
			s.flows.halted.Store(true)
		case <-patience:
			s.abandon()
			s.g.hosts.CloseAll()
		}
	}
}

// lane sends every stride-th arrival of a stage, from one core. Each lane draws
// the whole schedule for itself, so lanes need no lock to agree on it.
type lane struct {
	stage    *stageRun
	schedule *schedule
	stride   int
	timer    *clock.Timer

	number  uint64        // of its next arrival
	offset  time.Duration // of that arrival, from the stage's start
	reached time.Duration // just after its last arrival
}

func (l *lane) run() {
	s := l.stage
	for burst := 0; ; {
		now, due, end := s.g.clock.Now(), s.Start+l.offset, time.Duration(s.end.Load())
		if wait := min(due, end) - now; wait > 0 {
			if burst = 0; !l.timer.Wait(wait) && due >= time.Duration(s.end.Load()) {
				return
			}
			continue
		}
		if due >= end {
			return
		}
		if burst++; burst > maxBurst {
			burst = 0
			l.giveWay()
			continue
		}
		if now-due > hopelessLags*s.g.maxLag && !s.hopeless.Swap(true) {
			s.cut(due)
		}
		s.arrive(l.number, due, now-due)
		l.reached = due + time.Microsecond
		l.number, l.offset = l.schedule.advance(l.stride)
	}
}

// giveWay lets responses and other goroutines have a turn while the lane is behind.
func (l *lane) giveWay() {
	if l.stage.g.engine.Poll() {
		runtime.Gosched()
	} else {
		l.timer.Wait(0)
	}
}

// arrive sends the stage's arrival of that number, or drops it.
func (s *stageRun) arrive(number uint64, due, lag time.Duration) {
	g := s.g
	seq := (g.arrivals+number)*uint64(g.cfg.Shards) + uint64(g.cfg.Shard)
	if g.scenario != nil {
		s.beginFlow(seq, due, lag)
		return
	}
	call := engine.Call{Caller: s, Request: g.requests[seq%uint64(len(g.requests))], Seq: seq, Scheduled: due}
	if lack := s.admit(&call, lag); lack != nil {
		record := s.unsent(&call, lack)
		s.drop(&record, lack)
		return
	}
	g.engine.Send(call)
}

// admit counts a call as in flight, or says why it cannot be sent.
func (s *stageRun) admit(call *engine.Call, lag time.Duration) *failure.Shortage {
	switch g := s.g; {
	case lag > g.maxLag:
		return failure.NoCPU
	case call.Request.NeedsToken && g.token.expired():
		return failure.NoToken
	case g.inFlight.Add(1) > int64(g.cfg.MaxInFlight):
		g.inFlight.Add(-1)
		return failure.NoSlots
	}
	s.askForTimings(call)
	return nil
}

func (s *stageRun) drop(record *results.Record, lack *failure.Shortage) {
	g := s.g
	g.recorder.add(record)
	// Late arrivals can be dropped faster than any Sink takes their records.
	if lack == failure.NoCPU && g.recorder.backlog.Load() > maxBacklog/8 {
		time.Sleep(time.Millisecond)
	}
}

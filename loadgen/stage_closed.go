package loadgen

import (
	"context"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
)

// keepInFlight is dispatch for a saturation stage: each request is due when another has ended, or as soon after that
// as the limit on the rate allows. One goroutine sends them all, so a generator that cannot keep up shows as send lag.
func (s *stageRun) keepInFlight(ctx context.Context, stop, trouble <-chan struct{}) {
	end := time.Duration(s.end.Load())
	sending, cancel := context.WithTimeout(ctx, end-s.g.clock.Now())
	defer cancel()
	timer := clock.NewTimer()
	go func() {
		select {
		case <-stop:
		case <-trouble:
		case <-sending.Done():
		}
		cancel()
		timer.Close()
	}()

	var gap, earliest time.Duration
	if s.MaxRate > 0 {
		gap = seconds(min(s.g.header.RequestRate(1)/s.MaxRate, maxStageLength.Seconds()))
	}
	for range s.InFlight {
		s.freed <- s.Start
	}
	var sent uint64
	for sending.Err() == nil {
		select {
		case <-sending.Done():
		case freed := <-s.freed:
			due := max(freed, earliest)
			if wait := due - s.g.clock.Now(); wait > 0 {
				timer.Wait(wait)
			}
			if due < end && sending.Err() == nil {
				s.arrive(sent, due, 0)
				sent, earliest = sent+1, due+gap
			}
		}
	}
	s.g.arrivals += sent
	s.endedAt(max(s.g.clock.Now(), s.Start))
}

package session

import (
	"context"
	"sync"
	"time"

	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

const (
	// idleWindow is long enough for a counter that moves in steps of 10 ms to show 1% of a core.
	idleWindow = 2 * time.Second
	// Scrapes take at most one part in scrapeSpacing of the time, lest they move the service's p95 themselves.
	scrapeSpacing               = 100
	soonestScrape, latestScrape = time.Second, 15 * time.Second
)

// scrapingSender adds the figures of the service's Prometheus endpoint to a run.
type scrapingSender struct {
	loadgen.Sender
	endpoint *resources.Endpoint

	sink  results.Sink
	start time.Time
	every time.Duration
	due   time.Time
}

func withMetrics(sender loadgen.Sender, endpoint *resources.Endpoint) loadgen.Sender {
	if endpoint == nil {
		return sender
	}
	return &scrapingSender{Sender: sender, endpoint: endpoint}
}

// Begin first measures the service without load.
func (s *scrapingSender) Begin(ctx context.Context, sink results.Sink) error {
	s.every = soonestScrape
	event, at := s.endpoint.Read(ctx)
	if event == nil && sleepUntil(ctx, at.Add(idleWindow)) {
		asked := time.Now()
		event, at = s.endpoint.Read(ctx)
		s.every = min(max(scrapeSpacing*time.Since(asked), soonestScrape), latestScrape)
	}
	s.sink, s.due = sink, time.Now().Add(s.every)
	if err := s.Sender.Begin(ctx, startSpy{sink, &s.start}); err != nil {
		return err
	}
	s.record(event, at)
	return nil
}

// Send scrapes only while the stage lasts, so that no event can follow the run's End.
func (s *scrapingSender) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	var scrapes sync.WaitGroup
	defer scrapes.Wait()
	sending, cancel := context.WithCancel(ctx)
	defer cancel()
	scrapes.Go(func() {
		for sleepUntil(sending, s.due) {
			s.record(s.endpoint.Read(sending))
			s.due = time.Now().Add(s.every)
		}
	})
	return s.Sender.Send(ctx, stage, stop)
}

func (s *scrapingSender) record(e *results.Event, at time.Time) {
	if e == nil {
		return
	}
	if e.At = at.Sub(s.start); e.Kind != results.Measured {
		e.At = max(e.At, 0)
	}
	_ = s.sink.Event(*e) // a sink that fails also fails the next record
}

// sleepUntil reports false if ctx ended first.
func sleepUntil(ctx context.Context, t time.Time) bool {
	select {
	case <-ctx.Done():
	case <-time.After(time.Until(t)):
	}
	return ctx.Err() == nil
}

// startSpy passes a run on, and notes when it began.
type startSpy struct {
	results.Sink
	start *time.Time
}

func (s startSpy) Begin(h results.Header) error {
	*s.start = h.Start
	return s.Sink.Begin(h)
}

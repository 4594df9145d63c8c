package session

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/ingest"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// steadySender records one request at each tick of a stage's rate, without a network.
type steadySender struct {
	beforeBegin func() error
	sink        results.Sink
	start       time.Time
	closed      bool
}

func (s *steadySender) Begin(_ context.Context, sink results.Sink) error {
	if s.beforeBegin != nil {
		if err := s.beforeBegin(); err != nil {
			return err
		}
	}
	s.sink, s.start = sink, time.Now()
	return sink.Begin(results.Header{Start: s.start, Tool: "loadfit"})
}

func (s *steadySender) Send(ctx context.Context, stage results.Stage, stop <-chan struct{}) error {
	stage.Start = time.Since(s.start)
	err := s.sink.Stage(stage)
	for err == nil && time.Since(s.start) < stage.Start+stage.Warmup+stage.Duration {
		at := time.Since(s.start)
		err = s.sink.Record(results.Record{Stage: stage.Index, Scheduled: at, Sent: at, Finished: at + time.Millisecond,
			Status: 200})
		select {
		case <-time.After(time.Duration(float64(time.Second) / stage.Rate)):
		case <-stop:
			return err
		case <-ctx.Done():
			return err
		}
	}
	return err
}

func (*steadySender) InFlight() int { return 0 }

func (s *steadySender) Close() error {
	s.closed = true
	return nil
}

func (s *steadySender) run(ctx context.Context, schedule Schedule, save Destination) (Result, error) {
	return Run(ctx, Options{Schedule: schedule, Save: save, Progress: io.Discard},
		func(context.Context) (Sender, error) { return s, nil })
}

var tenSeconds = Schedule{Stages: AtRates(10), Duration: 10 * time.Second}

func load(t *testing.T, path string) *analysis.Report {
	t.Helper()
	analyzer := analysis.New(analysis.Options{})
	if err := ingest.Read([]string{path}, ingest.Options{}, analyzer); err != nil {
		t.Fatal(err)
	}
	return analyzer.Report()
}

func TestFileIsFlushedEverySecondAndAnInterruptIsReported(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.run")
	synctest.Test(t, func(t *testing.T) {
		ctx, interrupt := context.WithCancel(t.Context())
		sender, done := &steadySender{}, make(chan Result)
		go func() {
			result, err := sender.run(ctx, tenSeconds, Destination{Path: path})
			if err != nil {
				t.Error(err)
			}
			done <- result
		}()
		time.Sleep(3550 * time.Millisecond)
		if sent := load(t, path).Total.Sent; sent < 30 {
			t.Errorf("after 3.55 s the file has %d requests, want those of 3 s", sent)
		}
		interrupt()
		if report := (<-done).Report; report.Total.Sent != 36 || report.ExitStatus() != 3 || !sender.closed {
			t.Errorf("%d requests, exit status %d, closed %t", report.Total.Sent, report.ExitStatus(), sender.closed)
		}
	})
}

func TestRunsOfTheSameSecondGetDifferentNames(t *testing.T) {
	t.Chdir(t.TempDir())
	names := map[string]bool{}
	for range 3 {
		synctest.Test(t, func(t *testing.T) { // each starts at the same time
			result, err := new(steadySender).run(t.Context(), tenSeconds, Destination{})
			if err != nil {
				t.Fatal(err)
			}
			names[result.Path] = true
		})
	}
	if len(names) != 3 {
		t.Errorf("saved as %v", names)
	}
}

func TestFailedStartLeavesNothing(t *testing.T) {
	t.Chdir(t.TempDir())
	refused := errors.New("refused")
	sender := &steadySender{beforeBegin: func() error { return refused }}
	_, err := sender.run(t.Context(), tenSeconds, Destination{})
	if files, _ := os.ReadDir("."); !errors.Is(err, refused) || len(files) > 0 || !sender.closed {
		t.Errorf("error %v, files %v, closed %t", err, files, sender.closed)
	}
}

func TestFileThatAppearsDuringThePreflightIsKept(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.run")
	sender := &steadySender{beforeBegin: func() error { return os.WriteFile(path, []byte("theirs"), 0o600) }}
	_, err := sender.run(t.Context(), tenSeconds, Destination{Path: path})
	if content, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), "--force") || string(content) != "theirs" {
		t.Errorf("error %v, content %q", err, content)
	}
}

func TestWhatStoppedASweepIsSavedWithTheRun(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.run")
	synctest.Test(t, func(t *testing.T) {
		if _, err := new(steadySender).run(t.Context(), Schedule{MaxRate: 5, Budget: 20 * time.Second},
			Destination{Path: path}); err != nil {
			t.Fatal(err)
		}
	})
	for _, warning := range load(t, path).Warnings {
		if warning.Code == "sweep-max-rate" {
			return
		}
	}
	t.Error("the report has no sweep-max-rate warning")
}

func (*steadySender) Examples() []loadgen.Example { return nil }

package ingest

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/results"
)

const ms = time.Millisecond

var epoch = time.Date(2026, 12, 20, 6, 0, 0, 0, time.UTC)

// capture is a Sink that keeps a run, and holds it to the contract of a Sink.
type capture struct {
	header  results.Header
	stages  []results.Stage
	records []results.Record
	events  []results.Event
	ending  results.Ending
}

func (c *capture) Begin(h results.Header) error { c.header = h; return nil }
func (c *capture) Event(e results.Event) error  { c.events = append(c.events, e); return nil }
func (c *capture) End(e results.Ending) error   { c.ending = e; return nil }

func (c *capture) Stage(s results.Stage) error {
	if s.Index > len(c.stages) || s.Duration < 0 {
		panic(fmt.Sprintf("stage %+v after %d others", s, len(c.stages)))
	}
	c.stages = append(c.stages[:s.Index], s)
	return nil
}

func (c *capture) Record(r results.Record) error {
	if r.Stage >= len(c.stages) || r.Sent < r.Scheduled || r.Finished < r.Sent {
		panic(fmt.Sprintf("record %+v after %d stages", r, len(c.stages)))
	}
	c.records = append(c.records, r)
	return nil
}

func (c *capture) codes() string {
	var codes []string
	for _, e := range c.events {
		codes = append(codes, e.Code)
	}
	return strings.Join(codes, " ")
}

// rates returns each stage's measured rate.
func (c *capture) rates() []float64 {
	rates := make([]float64, len(c.stages))
	for _, r := range c.records {
		rates[r.Stage] += 1 / c.stages[r.Stage].Duration.Seconds()
	}
	return rates
}

// describe lists the requests in order of starting.
func (c *capture) describe() string {
	var text strings.Builder
	for _, r := range byStart(c.records) {
		outcome := []string{"ok", "bad", "timeout", "broken", "abandoned", "dropped", "unsent"}[r.Outcome]
		fmt.Fprintln(&text, strings.Join(strings.Fields(fmt.Sprintln(r.Sent, r.Latency(), outcome, r.Status, r.Endpoint,
			r.Backend, r.Error)), " "))
	}
	return text.String()
}

func byStart(records []results.Record) []results.Record {
	return slices.SortedStableFunc(slices.Values(records), func(a, b results.Record) int { return cmp.Compare(a.Sent, b.Sent) })
}

func tryText(content string, options Options) (*capture, error) {
	c := new(capture)
	options.Stdin = strings.NewReader(content)
	return c, Read([]string{"-"}, options, c)
}

func mustText(t *testing.T, content string, options Options) *capture {
	t.Helper()
	c, err := tryText(content, options)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func mustFiles(t *testing.T, contents ...string) *capture {
	t.Helper()
	folder := t.TempDir()
	var paths []string
	for i, content := range contents {
		paths = append(paths, filepath.Join(folder, fmt.Sprint(i)))
		if err := os.WriteFile(paths[i], []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	c := new(capture)
	if err := Read(paths, Options{}, c); err != nil {
		t.Fatal(err)
	}
	return c
}

func columns(t *testing.T, assignments ...string) (c Columns) {
	t.Helper()
	for _, a := range assignments {
		if err := c.Assign(a); err != nil {
			t.Fatal(err)
		}
	}
	return c
}

// poisson simulates back-to-back stages against four workers of 20 ms.
func poisson(seed uint64, each time.Duration, rates ...float64) []results.Record {
	sweep := synth.Sweep{System: queue.System{Workers: 4, Service: queue.Service(0.02, 1)}, Seed: seed}
	var records []results.Record
	for i, rate := range rates {
		if rate > 0 {
			records = append(records,
				sweep.Records(results.Stage{Index: i, Rate: rate, Start: time.Duration(i) * each, Duration: each})...)
		}
	}
	return records
}

// tabulate writes a CSV with the given header, from each record's time and latency.
func tabulate(header string, records []results.Record, stamp func(results.Record) time.Duration) string {
	var text strings.Builder
	text.WriteString(header + ",latency_us,status\n")
	for _, r := range records {
		fmt.Fprintf(&text, "%d,%d,200\n", epoch.Add(stamp(r)).UnixMicro(), r.Latency().Microseconds())
	}
	return text.String()
}

func startOf(r results.Record) time.Duration { return r.Sent }
func endOf(r results.Record) time.Duration   { return r.Finished }

package analysis

import (
	"bytes"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(err error) { must(0, err) }

func sweep(cv2 float64, requests int, rates ...float64) synth.Sweep {
	return synth.Sweep{System: queue.System{Workers: 4, Service: queue.Service(0.02, cv2)}, Rates: rates,
		Requests: requests, Seed: 1}
}

func altered(s synth.Sweep, change func(i int, r *results.Record)) synth.Sweep {
	s.Alter = func(_ results.Stage, records []results.Record) {
		for i := range records {
			change(i, &records[i])
		}
	}
	return s
}

// endsWith replaces the reason that a run ends. Without one, it does not end.
type endsWith struct {
	results.Sink
	reason results.EndReason
}

func (e endsWith) End(ending results.Ending) error {
	if ending.Reason = e.reason; e.reason == "" {
		return nil
	}
	return e.Sink.End(ending)
}

func analyzerOf(s synth.Sweep, reason results.EndReason, slos ...string) *Analyzer {
	a := New(Options{SLOs: must(verdict.ParseSLOs(slos))})
	check(s.Write(endsWith{a, reason}))
	return a
}

func TestHeadlineAndExitStatus(t *testing.T) {
	mm4, short := sweep(1, 2500, 70, 120, 160), sweep(1, 600, 100)
	answering := func(outcome results.Outcome, status int) synth.Sweep {
		return altered(short, func(_ int, r *results.Record) { r.Outcome, r.Status = outcome, status })
	}
	dropping := altered(short, func(i int, r *results.Record) {
		if i%5 == 0 {
			r.Outcome, r.Status, r.Finished = results.Dropped, 0, r.Sent
		}
	})
	for _, c := range []struct {
		sweep             synth.Sweep
		ending            results.EndReason
		slo               string
		exit              int
		headline, finding string
	}{
		{mm4, results.Completed, "", 0, "Capacity is about", "p95 follows M/M/4 up to 160 req/s"},
		{sweep(0, 2500, 70, 120, 160), results.Completed, "", 0, "Capacity is about 200 req/s",
			"p95 is below M/M/4 at every rate tested: requests vary less"},
		{sweep(1, 100, 2), results.Completed, "", 0, "Cannot tell whether p95 follows M/M/c.", ""},
		{mm4, results.Completed, "p95<500ms", 0, "SLO p95<500ms is met", "p95 follows M/M/4"},
		{short, results.Completed, "p95<20ms", 1, "SLO p95<20ms fails at 100 req/s", ""},
		{short, results.Completed, "errors<0.01%", 3, "SLO errors<0.01% is undecided", ""},
		{short, results.Interrupted, "p95<5s", 3, "The run was interrupted after", "No SLO can pass"},
		{short, results.Interrupted, "p95<20ms", 3, "The run was interrupted after", "SLO p95<20ms fails"},
		{short, results.Collapsed, "p95<20ms", 1, "The service stopped answering at 100 req/s", "SLO p95<20ms fails"},
		{short, results.Truncated, "", 3, "The record of the run is cut short", ""},
		{short, "", "", 3, "The record of the run is cut short", ""},
		{dropping, results.Completed, "p95<5s", 3, "The generator fell short: it sent", "No SLO can pass"},
		{answering(results.BadStatus, http.StatusBadGateway), results.Completed, "", 3, "Every request failed", ""},
		{answering(results.BadStatus, http.StatusBadGateway), results.Completed, "errors<1%", 1, "Every request failed",
			"SLO errors<1% fails"},
		{answering(results.BadStatus, http.StatusFound), results.Completed, "p95<5s", 3, "The run never reached the service", ""},
		{sweep(1, 0), results.Completed, "", 3, "No request was measured.", ""},
	} {
		r := analyzerOf(c.sweep, c.ending, strings.Fields(c.slo)...).Report()
		if !strings.HasPrefix(r.Headline, c.headline) || !strings.Contains(strings.Join(r.Findings, " "), c.finding) ||
			r.ExitStatus() != c.exit {
			t.Errorf("got exit %d, %q %q\nwant exit %d, %q %q", r.ExitStatus(), r.Headline, r.Findings, c.exit,
				c.headline, c.finding)
		}
	}
}

func TestRunAndItsFileGiveTheSameReport(t *testing.T) {
	// A real clock has nanoseconds, which the file does not keep.
	s := altered(sweep(2, 1500, 90, 160), func(i int, r *results.Record) {
		r.Scheduled += time.Duration(i * 7 % 1000)
		r.Sent += time.Duration(1000 + i*13%1000)
		r.Finished += time.Duration(2000 + i*31%1000)
	})
	var file bytes.Buffer
	writer := results.NewWriter(&file)
	slos := must(verdict.ParseSLOs([]string{"p95<150ms"}))
	running, reading := New(Options{SLOs: slos, Tap: writer}), New(Options{SLOs: slos})

	// Watching a run must not change its result.
	var watcher sync.WaitGroup
	watcher.Go(func() {
		for range 3 {
			running.Live()
			running.Interim()
		}
	})
	check(s.Write(running))
	watcher.Wait()
	check(writer.Close())
	check(results.Read(&file, reading))
	if live, read := must(json.Marshal(running.Report())), must(json.Marshal(reading.Report())); !bytes.Equal(live, read) {
		t.Errorf("the run gave\n%s\nand its file\n%s", live, read)
	}
}

func TestWhatCannotBeKnownIsNull(t *testing.T) {
	for a, wants := range map[*Analyzer][]string{
		New(Options{}): {
			`"schema":1,"complete":false`,
			`"latency_ms":{"mean":null,"p50":null,"p90":null,"p95":null,"p99":null,"p999":null,"max":null}`,
			`"stages":[]`, `"fit":{"mu":null,"mu_ci":null,"servers":null`, `"departure":null`,
			`"cause":null,"model":null`, `"slo":null`, `"events":[]`,
		},
		analyzerOf(sweep(1, 100, 2), results.Completed): {`"servers":null`, `"capacity":null`, `"rho":null`,
			`"departs":null`, `"cause":null`},
		analyzerOf(sweep(1, 2000, 80, 150, 300), results.Completed): {`"model_p95_ms":null`,
			`"departure":{"rate":300,"direction":"above"`},
	} {
		document := string(must(json.Marshal(a.Report())))
		for _, want := range wants {
			if !strings.Contains(document, want) {
				t.Errorf("no %s in %s", want, document)
			}
		}
	}
}

func TestTimesAreMilliseconds(t *testing.T) {
	r := analyzerOf(altered(sweep(1, 100, 10), func(_ int, r *results.Record) {
		r.Sent += 500 * time.Microsecond
		r.Finished = r.Scheduled + 2*time.Millisecond
	}), results.Completed).Report()
	s := r.Stages[0]
	if got := fmt.Sprint(s.Latency.P95, r.Total.Latency.Max, s.SendLag.P50, s.Start, s.Duration); got != "2 2 0.5 1000 10000" {
		t.Errorf("got %s", got)
	}
}

func TestInterimDoesNotBlameARunForGoingOn(t *testing.T) {
	r := analyzerOf(sweep(1, 2500, 70, 160), "", "p95<500ms").Interim()
	if r.Outcome != UnderWay || !strings.HasPrefix(r.Headline, "So far, p95 follows") || len(r.Warnings) > 0 {
		t.Errorf("got %q with %v", r.Headline, r.Warnings)
	}
}

func TestLiveEstimateBelongsToItsStage(t *testing.T) {
	a := analyzerOf(sweep(1, 2500, 70, 160), "")
	a.Estimate()
	if e := a.Live().Estimate; math.Abs(e.Lambda/160-1) > 0.1 || math.Abs(e.Queue.Mu.Value/50-1) > 0.1 {
		t.Errorf("got %+v", e)
	}
	check(a.Stage(results.Stage{Index: 2, Rate: 10, Start: time.Minute, Duration: time.Second}))
	if e := a.Live().Estimate; e.Lambda > 0 || !(e.Queue.Mu.Value > 0) {
		t.Errorf("in a new stage, got %+v", e)
	}
}

func TestNextRunCanBePasted(t *testing.T) {
	doubt := &fit.Doubt{Rates: []float64{0.25, 86.666, 12345}, Duration: 89500 * time.Millisecond}
	for target, want := range map[string]string{
		"http://shop:8080/a":      "http://shop:8080/a",
		"http://shop/?q=$(id)&b":  "'http://shop/?q=$(id)&b'",
		"http://shop/'; id; '":    "URL",
		"http://shop/?k=REDACTED": "URL",
		"--out=x":                 "URL",
	} {
		got := newNextRun(doubt, results.Header{},
			defaultCommand(&measure.Summary{Header: results.Header{Tool: "loadfit", Target: target}})).Command
		if want = "loadfit run " + want + " --rates 0.25,86.7,12300 --duration 90s"; got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestShareOfAnExponential(t *testing.T) {
	if got, want := (Fit{Mu: 50}).ExponentialService().Share(20, 40), math.Exp(-1)-math.Exp(-2); math.Abs(got-want) > 1e-6 {
		t.Errorf("got %v, want %v", got, want)
	}
}

func BenchmarkReport(b *testing.B) {
	for _, cv2 := range []float64{1, 3} {
		a := analyzerOf(sweep(cv2, 5000, 60, 110, 140, 165), results.Completed, "p95<200ms")
		b.Run(fmt.Sprint("cv2=", cv2), func(b *testing.B) {
			for b.Loop() {
				a.Report()
			}
		})
	}
}

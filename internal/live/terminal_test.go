package live

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// fixed is a run that stands still in its second stage.
type fixed struct {
	live     analysis.Live
	interims atomic.Int32
}

func (f *fixed) Live() analysis.Live { return f.live }

func (f *fixed) Interim() *analysis.Report {
	f.interims.Add(1)
	return analysis.New(analysis.Options{}).Interim()
}

func newFixed() *fixed {
	unknown := stat.Interval{Value: math.NaN()}
	return &fixed{live: analysis.Live{
		Progress: measure.Progress{
			Header: results.Header{Start: time.Now().Add(-15 * time.Second)}, Stages: 2,
			Stage: results.Stage{Index: 1, Rate: 100, Start: 12 * time.Second, Warmup: time.Second, Duration: 9 * time.Second},
			Run:   measure.Counts{Scheduled: 905, Sent: 900, OK: 897, Failed: 3}, P50: 0.02, P95: 0.074,
		},
		Estimate: fit.Estimate{
			Queue:  fit.Queue{Mu: stat.Interval{Value: 47.31}, Servers: 4, Capacity: unknown, ServiceCV2: unknown, Delay: unknown},
			Lambda: 101.2, Rho: 0.535, MMCP95: 0.07,
		},
	}}
}

func TestPipedProgressIsAPlainLineEachSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		source := newFixed()
		source.live.Events = []results.Event{{At: 3 * time.Second, Kind: results.Scaled, Pods: 5},
			{At: 4 * time.Second, Kind: results.Warned, Message: "odd\x1b[2J"}}
		var out strings.Builder
		d := Watch(&out, source, Plan{Stages: slices.Repeat([]time.Duration{10 * time.Second}, 4), Length: 40 * time.Second})
		fmt.Fprint(d, "a note ")
		time.Sleep(1100 * time.Millisecond)
		fmt.Fprintln(d, "in two parts")
		time.Sleep(time.Second)
		d.Stop()
		d.Stop()
		// Two seconds of drain have made the run longer than planned.
		const figures = "  stage 2/4 at 100 req/s  λ 101/s  μ 47.3/s  c 4  load 54%  p95 74 ms, model 70 ms  3 failed, 5 dropped\n"
		want := "0:03  Scaled to 5 ready pods.\n0:04  warning: odd\\x1b[2J\n0:16, 0:26 left" + figures +
			"a note in two parts\n0:17, 0:25 left" + figures
		if out.String() != want {
			t.Errorf("got\n%swant\n%s", &out, want)
		}
	})
}

func TestPanelIsErasedBeforeItIsRedrawn(t *testing.T) {
	var out strings.Builder
	d := &Display{w: &out}
	d.replace("", []string{"a", "b"})
	fmt.Fprintln(d, "note")
	d.finish()
	const erase = "\r\x1b[2K\x1b[A\x1b[2K\x1b[A\x1b[2K"
	if want := "a\nb\n" + erase + "note\na\nb\n" + erase; out.String() != want {
		t.Errorf("got %q, want %q", &out, want)
	}
}

func TestStatusSaysWhatIsNotKnown(t *testing.T) {
	s := status{Live: newFixed().live, plan: Plan{Length: time.Minute, AtMost: true}, elapsed: 25 * time.Second}
	s.Estimate.Queue.Servers, s.Estimate.Queue.MinServers, s.Estimate.Rho, s.Estimate.MMCP95 = 0, 6, math.NaN(), math.NaN()
	want := "0:25, at most 0:35 left  stage 2 at 100 req/s, draining  λ 101/s  μ 47.3/s  c ≥6  load –  p95 74 ms, model –"
	if got := joined(s.timing(), s.stage(), s.queue(), s.latency()); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

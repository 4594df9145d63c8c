// Command sendstats reads a run of one stage from standard input, and prints as JSON how well it
// was sent. The benchmark uses it in place of a report, whose fit of an overloaded run is slow.
package main

import (
	"encoding/json"
	"log"
	"os"
	"slices"
	"time"

	"gonum.org/v1/gonum/stat"

	"github.com/loadfit/loadfit/results"
)

// tally is a Sink that keeps what follows the warm-up.
type tally struct {
	from          time.Duration
	scheduled, ok int
	sent, lags    []float64 // ms
}

func (*tally) Begin(results.Header) error    { return nil }
func (*tally) Event(results.Event) error     { return nil }
func (*tally) End(results.Ending) error      { return nil }
func (t *tally) Stage(s results.Stage) error { t.from = s.Start + s.Warmup; return nil }

func (t *tally) Record(r results.Record) error {
	if r.Scheduled < t.from {
		return nil
	}
	if t.scheduled++; r.Outcome == results.OK {
		t.ok++
	}
	if r.Outcome.WasSent() {
		t.sent, t.lags = append(t.sent, 1000*r.Sent.Seconds()), append(t.lags, 1000*(r.Sent-r.Scheduled).Seconds())
	}
	return nil
}

func main() {
	var t tally
	if err := results.Read(os.Stdin, &t); err != nil {
		log.Fatal(err)
	}
	var out struct {
		Scheduled, OK int
		GapCV2        float64
		Lag           struct{ P50, P99 float64 }
	}
	out.Scheduled, out.OK = t.scheduled, t.ok
	if n := len(t.sent); n > 2 {
		slices.Sort(t.sent)
		slices.Sort(t.lags)
		gaps := make([]float64, n-1)
		for i := range gaps {
			gaps[i] = t.sent[i+1] - t.sent[i]
		}
		mean, variance := stat.MeanVariance(gaps, nil)
		out.GapCV2, out.Lag.P50, out.Lag.P99 = variance/(mean*mean), t.lags[n/2], t.lags[n*99/100]
	}
	if err := json.NewEncoder(os.Stdout).Encode(out); err != nil {
		log.Fatal(err)
	}
}

package report

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/capacity"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/sim/synth"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

// foreign is text that means something to each of the formats.
const foreign = "=1+1;@x <b id=injected>|*a*[b](c) `d` ]]> \x1b[2J\r\n\u202e# e"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(err error) { must(0, err) }

func service(mean, cv2 float64) queue.System {
	return queue.System{Workers: 4, Service: queue.Service(mean, cv2)}
}

// decorated lets a test change a simulated run's header and add events.
type decorated struct {
	results.Sink
	header func(*results.Header)
	events []results.Event
}

func (d decorated) Begin(h results.Header) error {
	if d.header != nil {
		d.header(&h)
	}
	check(d.Sink.Begin(h))
	for _, e := range d.events {
		check(d.Event(e))
	}
	return nil
}

func analyse(sweep synth.Sweep, extras decorated, slos ...string) *analysis.Report {
	a := analysis.New(analysis.Options{SLOs: must(verdict.ParseSLOs(slos))})
	extras.Sink = a
	check(sweep.Write(extras))
	return a.Report()
}

func altered(change func(i int, r *results.Record)) func(results.Stage, []results.Record) {
	return func(_ results.Stage, records []results.Record) {
		for i := range records {
			change(i, &records[i])
		}
	}
}

var usualRates = []float64{60, 110, 140, 165}

var runs = sync.OnceValue(func() map[string]*analysis.Report {
	mm4 := service(0.02, 1)
	many := make([]float64, 200)
	for i := range many {
		many[i] = 20 + float64(i)/1.5
	}
	return map[string]*analysis.Report{
		"follows": analyse(synth.Sweep{System: mm4, Rates: usualRates, Requests: 3000, Seed: 1}, decorated{}, "p95<400ms"),
		"variable": analyse(synth.Sweep{System: service(0.02, 4), Rates: usualRates, Requests: 3000, Seed: 1},
			decorated{}, "p95<110ms", "errors<1%", "p99<100ms@110"),
		"slower": analyse(synth.Sweep{System: service(0.023, 1), Rates: usualRates, Requests: 3000, Seed: 2}, decorated{}),
		"overload": analyse(synth.Sweep{System: mm4, Rates: []float64{80, 150, 280}, Requests: 2000, Seed: 1,
			Timeout: 2 * time.Second}, decorated{}),
		"light": analyse(synth.Sweep{System: mm4, Rates: []float64{5}, Requests: 100, Seed: 1}, decorated{}, "p95<80ms"),
		"many":  analyse(synth.Sweep{System: mm4, Rates: many, Requests: 30, Seed: 1}, decorated{}, "p95<100ms"),
		"empty": analysis.New(analysis.Options{}).Report(),
		"instant": analyse(synth.Sweep{System: mm4, Rates: []float64{50}, Requests: 3, Seed: 1,
			Alter: altered(func(_ int, r *results.Record) { r.Finished = r.Sent })}, decorated{}),
		"errors": analyse(synth.Sweep{System: mm4, Rates: []float64{50, 100}, Requests: 200, Seed: 1,
			Alter: altered(func(_ int, r *results.Record) {
				r.Outcome, r.Status = results.BadStatus, http.StatusBadGateway
			})}, decorated{}, "p95<1s"),
		"pods":    podRun("shop"),
		"foreign": podRun(foreign),
	}
})

// podRun has every optional part of a report, with the name in every text.
func podRun(name string) *analysis.Report {
	sweep := synth.Sweep{System: service(0.02, 1), Rates: []float64{80, 150}, Requests: 1200, Seed: 1,
		Alter: altered(func(i int, r *results.Record) {
			r.Endpoint, r.Backend = fmt.Sprint("GET /", name, i%2), fmt.Sprint(name, "-", max(i%4-1, 0))
			if i%300 == 299 {
				r.Outcome, r.Status, r.Error = results.Broken, 0, name+": connection reset"
			}
		})}
	return analyse(sweep, decorated{
		header: func(h *results.Header) {
			h.Target, h.Version, h.Labels = "http://"+name+"/", name, map[string]string{name: name}
			h.Workload = &results.Workload{
				Namespace: name, Service: name, Kind: "Deployment", Name: name, Pods: 3,
				Images: []string{name + ":1.4"}, CPURequest: 0.5, MemoryRequest: 256 << 20,
				Autoscaler: &results.Autoscaler{Name: name, MinPods: 2, MaxPods: 9, CPUTarget: 70},
			}
		},
		events: []results.Event{
			{At: 5 * time.Second, Kind: results.Restarted, Message: name + "-1 restarted"},
			{At: 24 * time.Second, Kind: results.Scaled, Pods: 4},
			{Kind: results.Warned, Code: name, Message: name + " needs a look."},
		},
	})
}

func compared(names ...string) Document {
	var sides []verdict.Run
	var reports []*analysis.Report
	for _, name := range names {
		r := runs()[name]
		if name == "foreign" {
			name = foreign
		}
		sides, reports = append(sides, verdict.Run{Name: name + ".run", Summary: r.Summary, Fit: r.Result}), append(reports, r)
	}
	return Compare(verdict.Compare(sides[:1], sides[1:], 0.05), reports)
}

func planned(pod capacity.Pod, slo string) Document {
	return Plan(must(capacity.New(pod, capacity.Request{Rate: 100, SLOs: must(verdict.ParseSLOs([]string{slo})),
		Balancing: queue.Random})))
}

var everyDocument = sync.OnceValue(func() map[string]Document {
	pod := must(capacity.Typed(20, 1, 1, 0))
	documents := map[string]Document{
		"compare":         compared("follows", "slower"),
		"compare-same":    compared("follows", "follows"),
		"compare-several": compared("follows", "variable", "overload", "foreign"),
		"compare-empty":   compared("empty", "errors"),
		"plan":            planned(pod, "p95<200ms"),
		"plan-one":        planned(must(capacity.Typed(1000, 8, 1, 0)), "p95<200ms"),
		"plan-impossible": planned(pod, "p95<20ms"),
		"plan-unknown":    planned(capacity.Measured(fitted.Run{Doubt: "The run has no model."}), "p95<200ms"),
	}
	for name, r := range runs() {
		documents[name] = Run(r)
	}
	return documents
})

func render(t *testing.T, d Document, format Format) string {
	t.Helper()
	var out strings.Builder
	if err := Write(&out, d, format); err != nil {
		t.Fatalf("%s: %v", format, err)
	}
	return out.String()
}

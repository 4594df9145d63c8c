package results_test

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Percentiles of two generators come from merging their histograms.
func ExampleHistogram() {
	var fast, slow results.Histogram
	for range 900 {
		fast.Record(10 * time.Millisecond)
	}
	for range 100 {
		slow.Record(time.Second)
	}
	fast.Merge(&slow)
	fmt.Println(fast.Count(), fast.Mean(), fast.Quantile(0.95))
	// Output: 1000 109ms 1s
}

// printer is a Sink that prints the outline of a run.
type printer struct{}

func (printer) Begin(results.Header) error { return nil }
func (printer) Stage(results.Stage) error  { return nil }
func (printer) Event(results.Event) error  { return nil }
func (printer) End(e results.Ending) error { fmt.Println(e.Reason); return nil }

func (printer) Record(r results.Record) error {
	if r.Status != 0 {
		fmt.Println(r.Endpoint, r.Status, r.Latency())
	}
	return nil
}

func ExampleRead() {
	file, err := os.ReadFile("testdata/version1.run")
	if err != nil {
		log.Fatal(err)
	}
	if err := results.Read(bytes.NewReader(file), printer{}); err != nil {
		log.Fatal(err)
	}
	// Output:
	// GET / 200 21ms
	// POST /café 503 2ms
	// interrupted
}

// What was flushed is readable even though the run never ends.
func ExampleNewWriter() {
	var file bytes.Buffer
	w := results.NewWriter(&file)
	err := errors.Join(
		w.Begin(results.Header{Start: time.Now(), Tool: "example"}),
		w.Stage(results.Stage{Rate: 50, Duration: time.Minute}),
		w.Record(results.Record{Finished: 20 * time.Millisecond, Status: 200, Endpoint: "GET /"}),
		w.Flush(),
		results.Read(&file, printer{}),
	)
	if err != nil {
		log.Fatal(err)
	}
	// Output:
	// GET / 200 20ms
	// truncated
}

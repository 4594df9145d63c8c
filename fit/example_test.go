package fit_test

import (
	"fmt"
	"log"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/sim/synth"
)

// simulatedRun stands in for results.Read(file, trace): four workers that take
// exactly 20 ms, under three stages of load.
func simulatedRun(trace *fit.Trace) {
	service := queue.System{Workers: 4, Service: queue.Service(0.02, 0)}
	if err := (synth.Sweep{System: service, Rates: []float64{60, 110, 150}, Requests: 3000, Seed: 1}).Write(trace); err != nil {
		log.Fatal(err)
	}
}

func ExampleTrace_Fit() {
	var trace fit.Trace
	simulatedRun(&trace)

	result := trace.Fit(fit.Options{})
	fmt.Printf("c = %d, μ = %.0f/s, cause: %s\n", result.Queue.Servers, result.Queue.Mu.Value, result.Diagnosis.Cause)
	// Output: c = 4, μ = 50/s, cause: service-regular
}

func ExampleTrace_Estimate() {
	var trace fit.Trace
	simulatedRun(&trace)

	// A snapshot may be fitted while the trace goes on taking records.
	estimate := trace.Snapshot().Estimate(fit.Options{})
	fmt.Printf("c = %d, μ = %.0f/s\n", estimate.Queue.Servers, estimate.Queue.Mu.Value)
	// Output: c = 4, μ = 50/s
}

func ExampleModel_Forecast() {
	var trace fit.Trace
	simulatedRun(&trace)

	model := trace.Fit(fit.Options{}).Model
	fmt.Printf("%s at 165 req/s: p95 of %.2f s\n", model.Name, model.Forecast(165).Quantile(0.95).Value)
	// Output: M/G/4 at 165 req/s: p95 of 0.06 s
}

package loadfit_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/loadfit/loadfit"
)

// Send 80 requests a second for five seconds, and require a p95 under 200 ms.
// In a test, use t.Context and t.Fatal.
func ExampleRun() {
	service := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer service.Close()

	report, err := loadfit.Run(context.Background(), loadfit.Test{
		URL: service.URL, Rates: []float64{80}, Duration: 5 * time.Second, SLOs: []string{"p95<200ms"},
	})
	if err != nil {
		log.Panic(err)
	}
	if !report.Passed() {
		log.Panic(report)
	}
}

// Without Rates, a sweep finds the service's capacity.
func ExampleRun_sweep() {
	report, err := loadfit.Run(context.Background(), loadfit.Test{
		URL:     "http://localhost:8080/orders",
		Header:  http.Header{"Content-Type": {"application/json"}},
		Body:    []byte(`{"id": "{{uuid}}"}`),
		MaxRate: 500,
		RunFile: "orders.run",
	})
	if err != nil {
		log.Panic(err)
	}
	if _, low, _ := report.Capacity(); low < 300 {
		log.Panicf("the run does not show a capacity of 300 req/s:\n%v", report)
	}
}

// The file holds a sweep of four workers whose requests take 20 ms.
func ExampleAnalyze() {
	for _, slo := range []string{"p95<500ms", "p95<50ms", "p95<500ms@1000"} {
		report, err := loadfit.Analyze(context.Background(), loadfit.Analysis{
			Files: []string{"testdata/old.run"}, SLOs: []string{slo},
		})
		if err != nil {
			log.Panic(err)
		}
		fmt.Println(slo, report.Verdict())
	}
	// Output:
	// p95<500ms pass
	// p95<50ms fail
	// p95<500ms@1000 inconclusive
}

// The new release takes 26 ms for a request that took 20 ms.
func ExampleCompare() {
	open := func(path string) *loadfit.Report {
		report, err := loadfit.Analyze(context.Background(), loadfit.Analysis{Files: []string{path}})
		if err != nil {
			log.Panic(err)
		}
		return report
	}
	comparison, err := loadfit.Compare(loadfit.Releases{
		Base: []*loadfit.Report{open("testdata/old.run")}, Candidate: open("testdata/new.run"), Tolerance: "10%",
	})
	if err != nil {
		log.Panic(err)
	}
	fmt.Println(comparison.Verdict())
	// Output: fail
}

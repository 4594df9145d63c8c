package loadgen_test

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

func ExampleRun() {
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()

	generator, err := loadgen.New(loadgen.Config{
		Requests: []loadgen.Request{{URL: server.URL + "/orders/{{seq}}"}},
		Seed:     1,
	})
	if err != nil {
		log.Print(err)
		return
	}
	defer generator.Close()
	plan, _ := loadgen.Fixed([]float64{100, 200}, 0, 100*time.Millisecond)

	var file bytes.Buffer
	writer := results.NewWriter(&file)
	defer writer.Close()
	ending, err := loadgen.Run(context.Background(), generator, plan, writer)
	fmt.Println(ending.Reason, err)
	// Output: completed <nil>
}

func ExampleNew() {
	_, err := loadgen.New(loadgen.Config{Requests: []loadgen.Request{{URL: "http://localhost:8080/{{csv.user}}"}}})
	fmt.Println(err)
	// Output: "{{csv.user}}" needs --csv, with column names and at least one row
}

func ExampleFixed() {
	plan, _ := loadgen.Fixed([]float64{50, 100}, 2*time.Second, 20*time.Second)
	for step, ok := plan.Next(loadgen.Progress{}); ok; step, ok = plan.Next(loadgen.Progress{}) {
		fmt.Println(step.Rate, step.Warmup, step.Duration)
	}
	// Output:
	// 50 2s 20s
	// 100 2s 20s
}

package sim

import (
	"slices"
	"time"

	"github.com/loadfit/loadfit/results"
)

// Scaled returns the service with so many equal pods.
func (s Service) Scaled(pods int) Service {
	s.Pods = slices.Repeat([]float64{1}, pods)
	return s
}

// Series is a run at several pod counts, as --replicas makes one.
type Series struct {
	Service  Service
	Pods     []int
	Loads    []float64 // of the stages at each count, as shares of its capacity
	Requests int       // expected in each stage
	Seed     uint64
}

// Write sends the whole run to the sink.
func (s Series) Write(sink results.Sink) error {
	header := Sweep{Seed: s.Seed}.Header()
	header.Target = "http://shop.staging.svc/orders"
	header.Workload = &results.Workload{Namespace: "staging", Service: "shop", Kind: "Deployment", Name: "shop", Pods: 3}
	err := sink.Begin(header)
	var now time.Duration
	index := 0
	for _, pods := range s.Pods {
		sweep := Sweep{Service: s.Service.Scaled(pods), Seed: s.Seed}
		for _, rate := range sweep.Service.Loads(s.Loads...) {
			if err != nil {
				return err
			}
			length := duration(float64(s.Requests) / rate)
			stage := results.Stage{Index: index, Pods: pods, Rate: rate, Start: now, Warmup: length / 10, Duration: length}
			now, err = WriteStage(sink, stage, sweep.Records(stage))
			index++
		}
	}
	if err != nil {
		return err
	}
	return sink.End(results.Ending{At: now, Reason: results.Completed})
}

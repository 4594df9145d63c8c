package results

import "time"

// Source says where a [Usage] was read.
type Source string

// The sources.
const (
	MetricsAPI Source = "metrics-api" // Kubernetes' metrics.k8s.io
	Kubelet    Source = "kubelet"
	Prometheus Source = "prometheus" // the service's own endpoint
)

// Usage is what one pod used in the Window that ends at its event's time, which may be before the run began.
type Usage struct {
	Source Source        `json:"source"`
	Pod    string        `json:"pod,omitempty"`
	Window time.Duration `json:"window_ns"`
	// Processes is the number whose figures a Prometheus endpoint gave, which are added up here.
	Processes int `json:"processes,omitempty"`

	CPU    float64 `json:"cpu_s"`                  // core-seconds
	Memory int64   `json:"memory_bytes,omitempty"` // at the window's end
	// Cores is the most that the pod could use, or 0 if that is unknown. Kubernetes gives what it would use once
	// one of its containers met its CPU limit, and a Prometheus endpoint gives the processors of one process.
	Cores float64 `json:"cores,omitempty"`

	// Periods counts the scheduler's periods in which the pod's most throttled container ran, and Throttled
	// those in which it used up its CPU limit.
	Periods   int64 `json:"periods,omitempty"`
	Throttled int64 `json:"throttled,omitempty"`
}

// Timings adds up what a sample of successful responses said of their own time, in Server-Timing or in Envoy's
// header. Their requests belong to one stage, and were scheduled around their event's time.
type Timings struct {
	Responses int           `json:"responses"`
	Latency   time.Duration `json:"latency_ns"` // from sending
	Inside    time.Duration `json:"inside_ns"`  // the part of Latency that the headers account for
	// Parts may overlap. Envoy's upstream time is named "envoy-upstream".
	Parts map[string]time.Duration `json:"parts_ns,omitempty"`
}

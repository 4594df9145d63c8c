package target

import (
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// processMetrics answers as a service with Prometheus' Go client does.
var processMetrics = sync.OnceValue(func() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), collectors.NewGoCollector())
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})
})

// serverTiming divides a job's time between the workers, the wait for them included, and the calls.
func (j job) serverTiming(ended time.Duration) string {
	calls := j.firstCall
	for _, v := range j.visits {
		calls += v.call
	}
	return fmt.Sprintf("workers;dur=%.3f, calls;dur=%.3f", 1000*(ended-j.arrived-calls).Seconds(), 1000*calls.Seconds())
}

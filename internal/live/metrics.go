package live

import (
	"math"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/loadfit/loadfit/internal/stat"
)

// gauges are read from the state of the run at each scrape.
var gauges = []struct {
	desc  *prometheus.Desc
	value func(status) float64
}{
	{describe("running", "1 until the run has ended, then 0."), func(s status) float64 { return oneIf(s.Ending == nil) }},
	{describe("stage", "Number of the present stage, from 1."), func(s status) float64 { return known(s.Stages) }},
	{describe("offered_rate", "Requests a second that the present stage offers."),
		func(s status) float64 { return known(s.Header.RequestRate(s.rate())) }},
	{describe("lambda", "Requests a second sent in the present stage."), func(s status) float64 { return s.Estimate.Lambda }},
	{describe("mu", "Estimated requests a second that one worker completes."),
		func(s status) float64 { return s.Estimate.Queue.Mu.Value }},
	{describe("servers", "Estimated number of workers, c."), func(s status) float64 { return known(s.Estimate.Queue.Servers) }},
	{describe("servers_min", "Fewest workers that the run supports."),
		func(s status) float64 { return known(s.Estimate.Queue.MinServers) }},
	{describe("capacity", "Estimated capacity in requests a second."),
		func(s status) float64 { return s.Estimate.Queue.Capacity.Value }},
	{describe("utilisation_ratio", "Lambda over capacity."), func(s status) float64 { return s.Estimate.Rho }},
	{describe("service_cv2", "Estimated squared coefficient of variation of service time."),
		func(s status) float64 { return s.Estimate.Queue.ServiceCV2.Value }},
	{describe("delay_seconds", "Estimated constant delay that occupies no worker."),
		func(s status) float64 { return s.Estimate.Queue.Delay.Value }},
	{describe("latency_p50_seconds", "Observed median latency of the present stage."), func(s status) float64 { return s.P50 }},
	{describe("latency_p95_seconds", "Observed p95 latency of the present stage."), func(s status) float64 { return s.P95 }},
	{describe("model_p95_seconds", "The p95 that M/M/c predicts for the present stage."),
		func(s status) float64 { return s.Estimate.MMCP95 }},
}

var requestsDesc = describe("requests_total", "Requests that have ended, warm-up included.", "outcome")

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("loadfit_"+name, help, labels, nil)
}

func known[T int | float64](v T) float64 {
	if v <= 0 {
		return math.NaN()
	}
	return float64(v)
}

func oneIf(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}

// collector leaves out what is not known yet, so that a graph shows a gap.
type collector func() status

func (collector) Describe(descs chan<- *prometheus.Desc) {
	descs <- requestsDesc
	for _, g := range gauges {
		descs <- g.desc
	}
}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	s := c()
	for outcome, count := range map[string]int64{"ok": s.Run.OK, "failed": s.Run.Failed, "dropped": s.Run.Scheduled - s.Run.Sent} {
		metrics <- prometheus.MustNewConstMetric(requestsDesc, prometheus.CounterValue, float64(count), outcome)
	}
	for _, g := range gauges {
		if v := g.value(s); stat.Finite(v) {
			metrics <- prometheus.MustNewConstMetric(g.desc, prometheus.GaugeValue, v)
		}
	}
}

package loadgen

import (
	"slices"
	"testing"
	"time"

	"gonum.org/v1/gonum/stat"
)

// BenchmarkSendLag sends 5,000 req/s, and reports how late the requests left and
// the CV² of the gaps between them, which is 1 for Poisson arrivals.
func BenchmarkSendLag(b *testing.B) {
	const rate = 5000
	for _, engine := range []Engine{Fast, Vegeta} {
		b.Run(string(engine), func(b *testing.B) {
			g := patient(b, Config{Requests: get(terseServer(b)), Engine: engine})
			defer g.Close()
			m, step := new(memory), Step{Rate: rate, Warmup: 200 * ms, Duration: time.Duration(max(b.N, 100)) * time.Second / rate}
			if _, err := Run(b.Context(), g, &fixedPlan{step}, m); err != nil {
				b.Fatal(err)
			}
			var lags, sent, gaps []float64
			for _, r := range m.records {
				if r.Scheduled >= m.stages[0].Start+step.Warmup {
					lags, sent = append(lags, (r.Sent-r.Scheduled).Seconds()*1e6), append(sent, r.Sent.Seconds())
				}
			}
			slices.Sort(lags)
			slices.Sort(sent)
			for i := range len(sent) - 1 {
				gaps = append(gaps, sent[i+1]-sent[i])
			}
			mean, variance := stat.MeanVariance(gaps, nil)
			b.ReportMetric(stat.Quantile(0.5, stat.Empirical, lags, nil), "p50-lag-µs")
			b.ReportMetric(stat.Quantile(0.99, stat.Empirical, lags, nil), "p99-lag-µs")
			b.ReportMetric(variance/(mean*mean), "gap-CV²")
		})
	}
}

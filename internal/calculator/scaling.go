package calculator

import (
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/textfile"
)

// ScalingLaw is the Universal Scalability Law of a pod. Without κ there is no
// peak, and PeakThroughput is the limit; without σ either, there is no limit.
type ScalingLaw struct {
	Sigma           float64  `json:"sigma"`
	Kappa           float64  `json:"kappa"`
	Single          float64  `json:"single_throughput"`
	PeakConcurrency *float64 `json:"peak_concurrency"`
	PeakThroughput  *float64 `json:"peak_throughput"`
}

func newScalingLaw(law queue.USL, single float64) *ScalingLaw {
	at, speedup := law.Peak()
	return &ScalingLaw{law.Sigma, law.Kappa, single, stat.Exact(at), stat.Exact(single * speedup)}
}

func (l *ScalingLaw) sentence() string {
	switch {
	case l.PeakThroughput == nil:
		return "Throughput grows in proportion to concurrency, with no limit in sight."
	case l.PeakConcurrency == nil:
		return fmt.Sprintf("Throughput approaches %s and has no peak, by Amdahl's law.", text.Number(*l.PeakThroughput))
	}
	return fmt.Sprintf("Throughput peaks at %s, at a concurrency of %s.", text.Number(*l.PeakThroughput),
		text.Number(*l.PeakConcurrency))
}

// Scaling is the law fitted to measurements, in their own unit of throughput.
type Scaling struct {
	Summary
	Law    *ScalingLaw `json:"usl"`
	Points []Point     `json:"points"`
}

// Point is one measurement, beside the law.
type Point struct {
	Concurrency int     `json:"concurrency"`
	Throughput  float64 `json:"throughput"`
	Fitted      float64 `json:"fitted"`
}

// FitScaling fits the law to a CSV file of concurrency and throughput.
func FitScaling(path string) (*Scaling, error) {
	content, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	concurrency, throughput, err := parseScaling(string(content))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	law, single, err := queue.FitUSL(concurrency, throughput)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	a := &Scaling{Summary: newSummary(), Law: newScalingLaw(law, single)}
	a.Headline = a.Law.sentence()
	var misfit float64
	for i, n := range concurrency {
		p := Point{int(n), throughput[i], single * n / law.Slowdown(int(n))}
		a.Points, misfit = append(a.Points, p), max(misfit, math.Abs(p.Fitted-p.Throughput)/slices.Max(throughput))
	}
	if widest := slices.Max(concurrency); figure(a.Law.PeakConcurrency) > widest {
		a.Warnings.Add("far-beyond-data", "The peak lies beyond the highest concurrency measured, %s. Measure past it "+
			"before relying on it.", text.Number(widest))
	}
	if misfit > 0.1 {
		a.Warnings.Add("poor-fit", "A measurement is off the curve by %s of the greatest throughput, so the law "+
			"describes this system poorly.", text.Percent(misfit))
	}
	if len(concurrency) < 6 {
		a.Warnings.Add("few-points", "Three parameters fit so few measurements whether or not the law holds. Measure at "+
			"least six concurrencies.")
	}
	return a, nil
}

// Brief implements Answer.
func (a *Scaling) Brief() text.Brief {
	table := [][]string{{"concurrency", "measured", "fitted"}}
	for _, p := range a.Points {
		table = append(table, []string{text.Count(p.Concurrency), text.Number(p.Throughput), text.Number(p.Fitted)})
	}
	b := text.Brief{Headline: a.Headline, Table: table}
	b.Add("σ", "%.4g, the share of work that is serial", a.Law.Sigma)
	b.Add("κ", "%.4g, the cost of coordination between each pair of workers", a.Law.Kappa)
	b.Add("X(1)", "%.5g, the throughput of one worker", a.Law.Single)
	return b
}

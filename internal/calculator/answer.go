// Package calculator answers the questions of `loadfit model`: how a queue, a
// fitted service or a network of services behaves at a rate. Errors name the
// flag, or the file and line, at fault.
package calculator

import (
	"fmt"
	"math"
	"strings"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// Answer is the result of a calculation, and its JSON document.
type Answer interface {
	// Brief is the answer for people, without its warnings.
	Brief() text.Brief
	Gist() Summary
}

// Summary is what every answer begins with.
type Summary struct {
	Schema   int    `json:"schema"`
	Headline string `json:"headline"`
	// Inconclusive says that a run gave no model, or was flawed.
	Inconclusive bool          `json:"inconclusive"`
	Warnings     text.Warnings `json:"warnings"`
}

func newSummary() Summary { return Summary{Schema: 1} }

// Gist returns the summary, for the answers that embed it.
func (s *Summary) Gist() Summary { return *s }

// Latency holds the same thing for each figure of the response time.
type Latency[T any] struct {
	Mean T `json:"mean"`
	P50  T `json:"p50"`
	P95  T `json:"p95"`
	P99  T `json:"p99"`
}

var latencyNames = []string{"mean", "p50", "p95", "p99"}

func (l Latency[T]) list() []T { return []T{l.Mean, l.P50, l.P95, l.P99} }

func latencyMS(mean float64, quantile func(float64) float64) Latency[*float64] {
	return Latency[*float64]{millis(mean), millis(quantile(0.5)), millis(quantile(0.95)), millis(quantile(0.99))}
}

func millis(seconds float64) *float64 { return stat.Exact(1e3 * seconds) }

// figure is NaN for nil, which package text spells as unknown.
func figure(v *float64) float64 { return stat.Or(v, math.NaN()) }

func spellLatency(l Latency[*float64]) string {
	var parts []string
	for i, ms := range l.list() {
		if ms != nil {
			parts = append(parts, latencyNames[i]+" "+text.Millis(*ms))
		}
	}
	return strings.Join(parts, ", ")
}

// Bounds on input, far beyond real use, within which the arithmetic holds.
const (
	leastRate, mostRate = 1e-6, 1e9
	mostServers         = 1_000_000
	mostLimit           = 1_000_000
	// roughRho is the load above which a simulation is slow to settle.
	roughRho = 0.95
)

func checkRate(name string, rate float64) error {
	if !(rate >= leastRate && rate <= mostRate) {
		return fmt.Errorf("%s must be a rate in requests a second, from 1e-6 to 1e9, not %v", name, rate)
	}
	return nil
}

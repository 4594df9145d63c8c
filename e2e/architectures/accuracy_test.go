// Package architectures judges the built binary on services as people build
// them, from real programs and in real time. Each sweep gets one attempt.
package architectures

import (
	"cmp"
	"flag"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/e2e/internal/rig"
)

var requests = flag.Float64("requests", 4000, "mean number of requests in a stage of the fixed sweep")

// loads are the stages of the fixed sweep, as shares of the true capacity.
var loads = []float64{0.3, 0.5, 0.7, 0.85}

var (
	fixedTable = rig.Table{
		Header: "| service | capacity | fitted | range | workers | range | cause | named | possible | first | listed | " +
			"p95 (ms) | forecast | range |\n" +
			"|---|--:|--:|--:|--:|--:|---|---|---|---|---|--:|--:|--:|",
	}
	adaptiveTable = rig.Table{Header: "| service | capacity | saturation | took | |\n|---|--:|--:|--:|---|"}
)

func TestMain(m *testing.M) { rig.Main(m, "architectures", &fixedTable, &adaptiveTable, &marksTable) }

func TestAccuracy(t *testing.T) {
	t.Cleanup(func() { checkMarks(t) })
	for _, s := range alone {
		t.Run(s.name, s.test)
	}
	for _, s := range sleeping {
		t.Run(s.name, func(t *testing.T) {
			t.Parallel()
			s.test(t)
		})
	}
}

func (s service) test(t *testing.T) {
	url := s.start(t, s.workers)
	capacity := s.trueCapacity(t, url)
	if s.otherRate > 0 {
		secondClient(t, s.otherRate, func(n int) string { return strings.ReplaceAll(url, "{{seq}}", "other"+strconv.Itoa(n)) })
	}
	t.Run("fixed", func(t *testing.T) { s.fixedSweep(t, url, capacity) })
	t.Run("adaptive", func(t *testing.T) { s.adaptiveSweep(t, url, capacity) })
}

func (s service) fixedSweep(t *testing.T, url string, capacity float64) {
	var rates []string
	var sum float64
	for _, load := range loads {
		rates, sum = append(rates, fmt.Sprintf("%.0f", load*capacity)), sum+load*capacity
	}
	duration := fmt.Sprintf("%.1fs", *requests*float64(len(loads))/sum)
	r := run(t, s.name, url, "--rates", strings.Join(rates, ","), "--duration", duration, "--warmup", "1s")

	fit, p95, named, possible := r.Fit, r.Holdout, r.Diagnosis.Cause, r.Diagnosis.PossibleCauses
	if top := loads[len(loads)-1] * capacity; !within(0.1, p95.Rate, top) {
		p95 = forecast{} // there is none, or it is of a lower stage
	}
	ranked := append(slices.Clone(possible), named)
	listed, asserted := slices.Contains(ranked, s.cause), named != "" && named != "unexplained"
	causeHonest.score(listed || !asserted)
	fixedTable.Add("| " + strings.Join([]string{
		s.name,
		figure(capacity),
		beside(fit.Capacity, capacity) + " " + capacityNear.score(within(0.10, fit.Capacity, capacity)),
		fit.CapacityRange.String() + " " + capacityCovered.score(fit.CapacityRange.covers(capacity)),
		strconv.Itoa(s.workers),
		fit.WorkersRange.String() + " " + workersCovered.score(fit.WorkersRange.covers(float64(s.workers))),
		s.cause, cmp.Or(named, "cannot tell"), strings.Join(possible, ", "),
		causeFirst.score(ranked[0] == s.cause), sign(listed),
		figure(p95.Observed),
		beside(p95.Predicted, p95.Observed) + " " + forecastNear.score(within(0.15, p95.Predicted, p95.Observed)),
		p95.Range.String() + " " + forecastCovered.score(p95.Range.covers(p95.Observed)),
	}, " | ") + " |")
}

func (s service) adaptiveSweep(t *testing.T, url string, capacity float64) {
	start := time.Now()
	measured := run(t, s.name+"-adaptive", url).Saturation.Throughput
	took := time.Since(start)
	adaptiveTable.Add(fmt.Sprintf("| %s | %.0f | %s | %.0f s | %s |", s.name, capacity, beside(measured, capacity), took.Seconds(),
		saturationNear.score(within(0.05, measured, capacity) && took < 90*time.Second)))
}

func within(share, estimate, truth float64) bool { return math.Abs(estimate/truth-1) <= share }

func figure(value float64) string {
	if value == 0 {
		return "none"
	}
	return fmt.Sprintf("%.0f", value)
}

// beside spells an estimate with its error.
func beside(estimate, truth float64) string {
	if estimate == 0 {
		return figure(estimate)
	}
	return fmt.Sprintf("%.0f (%+.1f%%)", estimate, 100*(estimate/truth-1))
}

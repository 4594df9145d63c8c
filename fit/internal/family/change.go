package family

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/internal/stat"
)

// ChangePoint proposes the moment of a change, in the run's own time.
func (ch *Choice) ChangePoint() (at float64, found bool) {
	s := ch.Observed
	if ch.Bypass != nil {
		s = ch.Bypass.visitors(s)
	}
	if ch.Pauses != nil {
		s = ch.Pauses.removeFrom(s, score.MeanDelay(ch.System))
	}
	r := reconstruct.New(s)
	k, found := r.WorkersChange(ch.PlainTrial.Hypothesis)
	if !found {
		work, _ := r.ServiceTimes(ch.PlainTrial.Hypothesis)
		logs := make([]float64, len(work))
		for i, w := range work {
			logs[i] = math.Log(max(w, 0) + ch.plain.Law.Mean()/2)
		}
		k, found = levelChange(logs)
	}
	if !ch.IsPlain() || (!found && ch.Misfit > score.AdequateFit) {
		// Service times rebuilt as one queue may mean nothing here. Latency, given the number in flight, holds still in
		// any unchanging service.
		sc := score.NewScorer(s, ch.plain.Law.Mean())
		seen := s.SeenOnArrival(s.Latency, 0)
		residuals := make([]float64, len(s.Used))
		for k, i := range s.Used {
			residuals[k] = sc.Residual(s.Latency[i], seen[i])
		}
		if byLatency, shifts := levelChange(residuals); shifts && (!found || ch.plain.OutOfOrder > manyOutOfOrder) {
			k, found = byLatency, true
		}
	}
	if !found {
		return 0, false
	}
	return s.Info[s.Used[k]].At, true
}

// levelChange finds where the mean of a series of logs shifts, if it does so both beyond doubt and by enough to
// matter.
func levelChange(values []float64) (k int, found bool) {
	const decisive = 5.5 // standard errors, since every moment is tried
	const matters = 0.06 // in the log: more than a real service drifts
	const batch = 50     // requests, to outlast most of their correlation
	n, total := float64(len(values)), 0.0
	for _, v := range values {
		total += v
	}
	// Differences of neighbouring batches give a variance that allows for correlation, and that a shift does not
	// inflate.
	var steps stat.Moments
	previous := math.NaN()
	for chunk := range slices.Chunk(values[:len(values)/batch*batch], batch) {
		sum := 0.0
		for _, v := range chunk {
			sum += v
		}
		if !math.IsNaN(previous) {
			steps.Add(sum - previous)
		}
		previous = sum
	}
	deviation := math.Sqrt(steps.Squares / steps.N / (2 * batch))
	best, sum := float64(decisive), 0.0
	for i, v := range values[:len(values)-reconstruct.FewestInSpan] {
		sum += v
		before := float64(i + 1)
		shift := math.Abs(sum/before - (total-sum)/(n-before))
		z := shift / deviation * math.Sqrt(before*(n-before)/n)
		if i >= reconstruct.FewestInSpan && z > best && shift > matters {
			best, k, found = z, i+1, true
		}
	}
	return k, found
}

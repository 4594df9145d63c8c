package fit

import (
	"math"
	"slices"
	"sync"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
)

// span is a stretch of the run in which the service stayed the same, with the candidate chosen for it.
type span struct {
	*family.Choice
	from, until float64
	plausible   func() []queue.System // the candidate's draws, made once
	strict      func() []queue.System // likewise
	queue       func() Queue
}

// newSpan returns nil if there is no choice.
func newSpan(chosen *family.Choice, from, until float64) *span {
	if chosen == nil {
		return nil
	}
	draws := sync.OnceValue(chosen.Draws)
	summary := sync.OnceValue(func() Queue { return queueOfChoice(chosen, draws()) })
	return &span{chosen, from, until, draws, sync.OnceValue(chosen.StrictDraws), summary}
}

// fitSpans explains the run span by span: between the scalings that Kubernetes reported, and between any changes that
// the requests reveal.
func fitSpans(run *sample.Recording, s *sample.Sample, known Options) []*span {
	const deepestSplit = 3 // so at most eight spans between two scalings
	var all []*span
	for _, scaled := range scaledSpans(run, known) {
		part := s
		if len(run.Scalings) > 0 {
			part = s.Between(scaled.from, scaled.until)
		}
		if chosen := family.Choose(part, family.SearchSample,
			family.Conditions{Known: scaled.known, Measured: measuredIn(run, scaled.from, scaled.until),
				Parallel: run.Parallel()}); chosen != nil {
			all = append(all, newSpan(chosen, scaled.from, scaled.until).split(deepestSplit)...)
		}
	}
	return all
}

// principal picks the span that the result describes: the latest, which is the service as it stands. Where only the
// number of pods changed, the pods are the same throughout, and the span that shows them best serves.
func principal(spans []*span) *span {
	best := spans[len(spans)-1]
	for i := len(spans) - 2; i >= 0 && spans[i].Known.Pods != spans[i+1].Known.Pods; i-- {
		if earlier := spans[i]; !best.Saturates && earlier.Saturates && earlier.System.Pods == earlier.Known.Pods {
			best = earlier
		}
	}
	return best
}

type scaledSpan struct {
	from, until float64
	known       family.Pins
}

// scaledSpans cuts the run where the number of pods changed. A pinned number of workers is taken to describe the pods
// that the run began with.
func scaledSpans(run *sample.Recording, known Options) []scaledSpan {
	if known.Pods == 0 && run.Header.Workload != nil {
		known.Pods = run.Header.Workload.Pods
	}
	spans := []scaledSpan{{math.Inf(-1), math.Inf(1), family.Pins{Workers: known.Servers, Pods: known.Pods}}}
	for _, e := range run.Scalings {
		last := &spans[len(spans)-1]
		if e.Pods == last.known.Pods || sample.Seconds(e.At) <= last.from {
			continue
		}
		last.until = sample.Seconds(e.At)
		next := family.Pins{Pods: e.Pods}
		if known.Pods > 0 {
			next.Workers = known.Servers / known.Pods * e.Pods
		}
		spans = append(spans, scaledSpan{last.until, math.Inf(1), next})
	}
	return spans
}

// halves fits the span's two sides of a moment.
func (sp *span) halves(at float64, fit func(*sample.Sample) *family.Choice) (before, after *span) {
	var halves [2]*span
	bounds := [3]float64{sp.from, at, sp.until}
	sp.Parallel.Each(2, func(i int) {
		halves[i] = newSpan(fit(sp.Observed.Between(bounds[i], bounds[i+1])), bounds[i], bounds[i+1])
	})
	return halves[0], halves[1]
}

// split divides a span for as long as its parts are different queues.
func (sp *span) split(depth int) []*span {
	const (
		understood  = 2 * score.AdequateFit // a misfit at which a part is roughly explained
		promising   = 4                     // or times less misfit than the whole
		farBetter   = 0.35                  // of the whole's misfit: any part of a run is easier to fit, so ask for much more
		capacityGap = 0.15                  // the least relative change in capacity that no rereading of the same service gives
	)
	whole := []*span{sp}
	// A quota leaves light load alone, so each part of such a run would pass for a different service.
	if depth == 0 || sp.IsThrottled() || len(sp.Observed.Used) < 2*reconstruct.FewestInSpan {
		return whole
	}
	if !sp.IsPlain() {
		if before, after := sp.twoPlainQueues(); before != nil {
			return slices.Concat(before.split(depth-1), after.split(depth-1))
		}
		if sp.Misfit < score.AdequateFit {
			return whole
		}
	}
	at, found := sp.ChangePoint()
	if !found {
		return whole
	}
	before, after := sp.halves(at, func(s *sample.Sample) *family.Choice {
		return family.Choose(s, family.SearchSample/2,
			family.Conditions{Known: sp.Known, Parent: sp.Family, Parallel: sp.Parallel})
	})
	if before == nil || after == nil || min(before.Misfit, after.Misfit) > max(understood, sp.Misfit/promising) {
		return whole
	}
	earlier, later := before.split(depth-1), after.split(depth-1)
	parts, misfit := slices.Concat(earlier, later), 0.0
	for _, part := range parts {
		misfit += part.Misfit * float64(len(part.Observed.Used)) / float64(len(sp.Observed.Used))
	}
	before, after = earlier[len(earlier)-1], later[0]
	improves := (misfit < farBetter*sp.Misfit && misfit < understood) || (sp.IsPlain() && misfit < score.AdequateFit)
	if !improves || len(differences(before.queue(), after.queue())) == 0 {
		return whole
	}
	// Hidden pods and contention can be read as more, slower workers or as fewer, faster ones. Only a change in capacity
	// is beyond that doubt.
	ambiguous := (!before.IsPlain() || !after.IsPlain()) && before.Saturates && after.Saturates
	from, to := before.queue().Capacity, after.queue().Capacity
	if ambiguous && !apart(from, to, capacityGap*min(from.Value, to.Value)) {
		return whole
	}
	return parts
}

// twoPlainQueues returns the parts of a span that is better read as one queue whose workers changed, or nil. Averaged,
// such a run passes for pods.
func (sp *span) twoPlainQueues() (before, after *span) {
	const closeFit = 1      // the misfit of a right model
	const moreWorkers = 1.1 // a ratio between the two ranges of workers that is no rounding
	const sameWork = 0.1    // the most that the log of unloaded latency may move
	if sp.Pauses != nil || sp.Bypass != nil || sp.Sheds() || sp.Known != (family.Pins{}) {
		return nil, nil
	}
	s := sp.Observed
	k, found := reconstruct.New(s).WorkersChange(sp.PlainTrial.Hypothesis)
	if !found {
		return nil, nil
	}
	before, after = sp.halves(s.Info[s.Used[k]].At,
		func(s *sample.Sample) *family.Choice { return family.ChoosePlain(s, family.SearchSample/2) })
	outnumbers := func(x, y Queue) bool {
		return y.MaxServers > 0 && float64(x.MinServers) > moreWorkers*float64(y.MaxServers)
	}
	x, y := before.queue(), after.queue()
	onlyWorkers := math.Abs(math.Log(x.unloaded()/y.unloaded())) < sameWork && (outnumbers(x, y) || outnumbers(y, x))
	if max(before.Misfit, after.Misfit) > closeFit || !onlyWorkers {
		return nil, nil
	}
	return before, after
}

// unloaded is the mean latency without queueing.
func (q Queue) unloaded() float64 { return 1/q.Mu.Value + q.Delay.Value }

// apart reports whether two ranges are disjoint and their estimates further apart than gap.
func apart(a, b Interval, gap float64) bool {
	return (a.High < b.Low || b.High < a.Low) && math.Abs(a.Value-b.Value) > gap
}

// difference is a respect in which two queues differ beyond doubt.
type difference int

const (
	inWorkers difference = iota
	inService
	inDelay
	inUnloaded // where service and delay cannot be told apart
)

func differences(before, after Queue) []difference {
	const matters = 0.1      // the least relative change worth reporting
	const withoutRange = 0.2 // the least change in the log of a figure that has no range
	var found []difference
	fewer := after.MaxServers > 0 && after.MaxServers < before.MinServers
	if fewer || (before.MaxServers > 0 && before.MaxServers < after.MinServers) {
		found = append(found, inWorkers)
	}
	switch {
	case apart(before.Mu, after.Mu, matters*min(before.Mu.Value, after.Mu.Value)):
		found = append(found, inService)
	case apart(before.Delay, after.Delay, matters*before.unloaded()):
		found = append(found, inDelay)
	case math.Abs(math.Log(after.unloaded()/before.unloaded())) > withoutRange && min(before.Servers, after.Servers) == 0:
		found = append(found, inUnloaded)
	}
	return found
}

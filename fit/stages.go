package fit

import (
	"cmp"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

const (
	// falseAlarms is the chance that some stage of a true M/M/c run leaves its range, before the gap is also required to
	// matter.
	falseAlarms = 0.01
	// rangeSample bounds the requests replayed for all stages' ranges together.
	rangeSample = 120_000
)

// stageTest is one stage set beside the candidate of its span.
type stageTest struct {
	*Stage
	index    int
	rate     float64 // offered, or else measured
	recorded *sample.RecordedStage
	span     *span
	sample   *sample.Sample

	overloaded bool
	above      bool
	// lagged is set if the generator, not the service, put p95 out of range.
	lagged bool
	// departsAsSent is set if p95 is too high even without the lag.
	departsAsSent bool
	scheduledP95  float64
	// The p95 expected of these arrivals by M/M/c, and by the candidate without its pauses.
	replayedMMC, withoutPauses float64
	unexplained                bool // out of the range of the candidate too
}

func newStageTest(run *sample.Recording, stages []Stage, index int) *stageTest {
	stage, recorded := &stages[index], &run.Stages[index]
	return &stageTest{Stage: stage, index: index, rate: cmp.Or(recorded.Rate, stage.Lambda.Value), recorded: recorded}
}

// testStages fills in the stages, and returns the tests by rising rate.
func testStages(run *sample.Recording, spans []*span, stages []Stage) []*stageTest {
	const fewestReplayed = 2000 // requests of a stage, for a steady p95
	var tests []*stageTest
	for index := range stages {
		test, most := newStageTest(run, stages, index), 0
		for _, sp := range spans { // a stage that spans a change is tested on its larger part
			part := sp.Observed.OfStage(index)
			if n := part.MeasuredCount(); n > most {
				most, test.span, test.sample = n, sp, part
			}
		}
		if most == 0 {
			continue
		}
		test.P95 = test.sample.ObservedP95(false)
		test.Rho = test.servedRate() / test.span.queue().Capacity.Value
		if most >= sample.FewestToTest && test.span.Saturates && !test.recorded.Probe && test.Lambda.Value > 0 {
			tests = append(tests, test)
		}
	}
	share := math.Pow(1-falseAlarms, 1/float64(max(len(tests), 1))) // Šidák
	run.Parallel().Each(len(tests), func(i int) {
		test := tests[len(tests)-1-i] // the last stages take longest
		test.sample = test.sample.Thin(max(fewestReplayed, rangeSample/max(len(tests), 3)))
		test.run(share)
	})
	slices.SortStableFunc(tests, func(a, b *stageTest) int { return cmp.Compare(a.rate, b.rate) })
	return tests
}

// servedRate is λ without the fast errors, which never reached a worker.
func (t *stageTest) servedRate() float64 {
	const beyondChance = 3 // standard errors of a Poisson count
	measured := 0.0
	for _, info := range t.sample.Info {
		if info.Measured {
			measured++
		}
	}
	// Both count the same span, unless part of the stage was set aside.
	if rate := measured / t.sample.MeasuredSeconds(); rate < t.Lambda.Value*(1-beyondChance/math.Sqrt(measured)) {
		return rate
	}
	return t.Lambda.Value
}

func (t *stageTest) run(share float64) {
	const backedUp = 2                             // times the p95 of service alone
	const gapToGiveUp = 1.5 * score.GapThatMatters // giving up on a model costs the user every forecast, so it takes more
	const plainlyWrong = 1.5                       // a gap, as a share of the prediction, that a wide range must not excuse
	sp, s, rate := t.span, t.sample, t.servedRate()
	q := sp.queue()
	workers := cmp.Or(q.Servers, max(q.MinServers, int(math.Ceil(q.Capacity.Value/q.Mu.Value))))
	plain := slices.DeleteFunc(slices.Clone(sp.strict()), func(draw queue.System) bool { // not those of rival families
		return kindOf(draw) != kindOf(sp.System)
	})
	if len(plain) == 0 {
		plain = []queue.System{sp.System}
	}
	for i, draw := range plain {
		if plain[i] = score.AsMMC(draw, workers); q.Servers > 0 {
			plain[i].Workers = draw.Pods * draw.Workers
		}
	}
	t.Tested, t.P95, t.scheduledP95 = true, s.ObservedP95(false), s.ObservedP95(true)
	mmc := score.P95Range(s, plain, share, s.Replay)
	t.MMC = t.shown(mmc, score.AsMMC(sp.System, workers), rate)
	explained := mmc
	if t.Explained = t.MMC; !sp.IsMMC() {
		explained = score.P95Range(s, sp.strict(), share, sp.Replayer(s))
		t.Explained = explained
	}
	if t.replayedMMC = mmc.Value; sp.Pauses != nil {
		running := sp.System
		running.PauseLength = 0
		t.withoutPauses = score.ExpectedP95(s, running)
	}

	// Arrivals dropped at the cap on requests in flight were load all the same.
	offered := rate * float64(t.recorded.Sent+t.recorded.Unsent) / float64(t.recorded.Sent)
	t.overloaded = t.Rho >= 1 || (offered >= q.Capacity.Value &&
		t.P95 > backedUp*sp.Law.Quantile(0.95)+score.MeanDelay(sp.System))
	gapToShown := math.IsNaN(t.MMC.Value) || math.Abs(t.P95/t.MMC.Value-1) > score.GapThatMatters
	t.above = t.P95 > mmc.Value || (t.overloaded && !sp.Sheds())
	t.Departs = t.overloaded || (score.Outside(t.P95, mmc, score.GapThatMatters) && gapToShown &&
		(t.P95 > t.MMC.Value) == (t.P95 > mmc.Value))
	t.departsAsSent = t.Departs && t.above
	t.unexplained = !t.overloaded &&
		(score.Outside(t.P95, score.Widened(explained), gapToGiveUp) || score.Outside(t.P95, explained, plainlyWrong))
	if t.overloaded && !sp.Sheds() {
		t.MMC.Value, t.Explained.Value = math.NaN(), math.NaN()
	}
	late := t.scheduledP95 > (1+score.GapThatMatters)*t.P95 && t.scheduledP95 > mmc.Value &&
		score.Outside(t.scheduledP95, mmc, score.GapThatMatters)
	if t.lagged = !t.overloaded && (late || t.recorded.ManyUnsent()); t.lagged && late {
		t.Departs, t.above = true, true
	}
}

// kind tells the systems of one family from those of another.
type kind struct{ pods, sharing, contended, routed, others bool }

func kindOf(s queue.System) kind {
	routed := s.Route.Elsewhere != nil
	return kind{s.Pods > 1, s.Sharing && !routed, s.Slowdown != nil, routed, s.OtherTraffic > 0}
}

// shown puts the steady-state p95 at the centre of a range. That assumes Poisson arrivals; for others, the median of
// the replays stays.
func (t *stageTest) shown(allowed Interval, system queue.System, rate float64) Interval {
	if t.Poisson || math.IsNaN(t.GapCV2) || (rate >= system.Capacity() && system.Limit == 0) {
		allowed.Value = score.SteadyP95(system, rate)
	}
	return allowed
}

// describeArrivals returns the stages with all that needs no model.
func describeArrivals(run *sample.Recording, arrivals *sample.Sample) []Stage {
	const fewestGaps = 20 // that give a variance
	const coarsest = 0.5  // clock step, in mean gaps
	gaps := make([][]float64, len(run.Stages))
	for _, seg := range arrivals.Segments {
		stage := arrivals.StageOf(seg)
		for i := seg.From + 1; i < seg.To; i++ {
			if arrivals.Info[i].Measured && arrivals.Info[i-1].Measured {
				gaps[stage] = append(gaps[stage], arrivals.Sent[i]-arrivals.Sent[i-1])
			}
		}
	}
	stages := make([]Stage, len(run.Stages))
	for i := range stages {
		stages[i] = Stage{Lambda: run.Stages[i].Lambda(), GapCV2: math.NaN(), Rho: math.NaN(), P95: math.NaN(),
			MMC: stat.UnknownInterval(), Explained: stat.UnknownInterval()}
		// Rounded times put gaps at zero that were not.
		step := sample.Seconds(run.Header.Caveats.TimeStep)
		if len(gaps[i]) >= fewestGaps && step*stages[i].Lambda.Value < coarsest {
			stages[i].GapCV2, stages[i].Poisson = looksPoisson(gaps[i])
		}
	}
	return stages
}

// withoutStalledStages sets aside the stages in which the generator stalled and then sent in bursts. It was as late in
// reading responses, so their times show its queues and not the service's.
func withoutStalledStages(run *sample.Recording, s *sample.Sample, stages []Stage) (*sample.Sample, []*stageTest) {
	const bursty = 3 // a CV² of gaps far beyond Poisson's 1
	const late = 1.3 // times the p95 from sending, when timed from the schedule
	var stalled []*stageTest
	for index := range stages {
		if !(stages[index].GapCV2 > bursty) {
			continue
		}
		part := s.OfStage(index)
		test := newStageTest(run, stages, index)
		test.P95, test.scheduledP95 = part.ObservedP95(false), part.ObservedP95(true)
		if test.scheduledP95 > late*test.P95 {
			s = s.OfStages(func(stage int) bool { return stage != index })
			if !run.Stages[index].Probe {
				stalled = append(stalled, test)
			}
		}
	}
	return s, stalled
}

// looksPoisson checks that gaps vary as exponential ones do, singly and in runs, where a drifting rate or bursts would
// show. Each check allows four standard errors and a margin too small to move a percentile.
func looksPoisson(gaps []float64) (cv2 float64, poisson bool) {
	const (
		run          = 16
		singleMargin = 0.1  // in the log of CV²
		fewestRuns   = 20   // that give a variance
		runMargin    = 0.15 // likewise, for runs
	)
	var single, runs stat.Moments
	sum := 0.0
	for i, gap := range gaps {
		single.Add(gap)
		if sum += gap; i%run == run-1 {
			runs.Add(sum)
			sum = 0
		}
	}
	near1 := func(v, standardError, margin float64) bool { return math.Abs(math.Log(v)) < margin+4*standardError }
	poisson = near1(single.CV2(), 2/math.Sqrt(single.N), singleMargin)
	if runs.N >= fewestRuns {
		poisson = poisson && near1(run*runs.CV2(), math.Sqrt(2.2/runs.N), runMargin)
	}
	return single.CV2(), poisson
}

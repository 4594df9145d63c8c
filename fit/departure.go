package fit

import (
	"cmp"
	"math"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/quantile"
)

const (
	// falseAlarms is the chance that some stage of a true M/M/c run leaves its
	// band, before the gap is also required to matter.
	falseAlarms = 0.01
	// gapThatMatters is the least relative gap in p95 that is a departure.
	gapThatMatters = 0.10
	bandReplays    = 50
	// bandSample bounds the requests replayed for all stages' bands together.
	bandSample = 120_000
)

// stageTest is one stage set beside the account of its time.
type stageTest struct {
	*Stage
	index   int
	rate    float64 // offered, or else measured
	account *account
	sample  *sample

	overloaded bool
	above      bool
	// lagged is set if the generator, not the service, put p95 out of range.
	lagged bool
	// departsAsSent is set if p95 is too high even without the lag.
	departsAsSent bool
	scheduledP95  float64
	// The p95 expected of these arrivals by M/M/c, and by the account without its pauses.
	replayedMMC, withoutPauses float64
	unexplained                bool // out of the range of the account's own model too
}

// observedP95 is that of the admitted, measured requests.
func (s *sample) observedP95(fromSchedule bool) float64 {
	if !fromSchedule {
		return s.p95(s.latency, new(quantile.Sketch))
	}
	latency := slices.Clone(s.latency)
	for i := range latency {
		latency[i] += float64(s.info[i].lag)
	}
	return s.p95(latency, new(quantile.Sketch))
}

func (s *sample) p95(latency []float64, sketch *quantile.Sketch) float64 {
	sketch.Reset()
	for i, t := range latency {
		if s.info[i].measured && !math.IsNaN(t) {
			sketch.Add(min(t, s.timeout))
		}
	}
	return sketch.Quantile(0.95)
}

// asMMC keeps of a system only what M/M/c has, and its delay.
func asMMC(s queue.System, servers int) queue.System {
	return queue.System{Pods: 1, Workers: servers, Service: queue.Service(s.Service.Mean(), 1), Delay: meanDelay(s)}
}

// steadyP95 is NaN where there is no steady state.
func steadyP95(s queue.System, rate float64) float64 {
	const requests = 150_000
	if prediction := s.Predict(rate, requests, 1); prediction.Stable {
		return prediction.Quantile(0.95)
	}
	return math.NaN()
}

// band replays a stage's own arrivals through plausible systems, and returns
// the median p95 with the range that holds the given share of them. The log of
// p95 is skewed near capacity, so each side has its own deviation.
func (s *sample) band(draws []queue.System, share float64, replay func(queue.System, uint64) []float64) Interval {
	logs := make([]float64, 0, bandReplays)
	var sketch quantile.Sketch
	for k := range bandReplays {
		if p95 := s.p95(replay(draws[(2*k+1)*len(draws)/(2*bandReplays)], uint64(100+k)), &sketch); p95 > 0 {
			logs = append(logs, math.Log(p95))
		}
	}
	slices.Sort(logs)
	median, half := percentile(logs, 0.5), len(logs)/2
	deviation := func(side []float64) float64 {
		squares := 0.0
		for _, v := range side {
			squares += (v - median) * (v - median)
		}
		return math.Sqrt(squares / float64(len(side)))
	}
	reach := distuv.StudentsT{Sigma: 1, Nu: bandReplays / 2}.Quantile((1 + share) / 2)
	return Interval{math.Exp(median), math.Exp(median - reach*deviation(logs[:half])), math.Exp(median + reach*deviation(logs[half:]))}
}

// outside reports whether an observed p95 is out of a band by enough to matter.
func outside(observed float64, band Interval, gap float64) bool {
	return (observed > band.High && observed > (1+gap)*band.Value) || (observed < band.Low && observed < (1-gap)*band.Value)
}

// widened reaches a quarter further on each side, by ratio.
func widened(band Interval) Interval {
	return Interval{band.Value, band.Low * math.Pow(band.Low/band.Value, 0.25), band.High * math.Pow(band.High/band.Value, 0.25)}
}

func (a *account) replayer(s *sample) func(queue.System, uint64) []float64 {
	if a.pauses != nil {
		return a.pauses.replayer(s)
	}
	return func(system queue.System, seed uint64) []float64 { return system.Replay(s.sent, seed) }
}

// testStages fills in the stages, and returns the tests by rising rate.
func (w workers) testStages(t *Trace, accounts []*account, stages []Stage) []*stageTest {
	var tests []*stageTest
	for index := range stages {
		test := &stageTest{Stage: &stages[index], index: index, rate: cmp.Or(t.stages[index].Rate, stages[index].Lambda.Value)}
		most := 0
		for _, a := range accounts { // a stage that spans a change is tested on its larger part
			part := a.sample.ofStages(func(stage int) bool { return stage == index })
			if n := part.measuredCount(); n > most {
				most, test.account, test.sample = n, a, part
			}
		}
		if most == 0 {
			continue
		}
		test.P95 = test.sample.observedP95(false)
		test.Rho = test.servedRate() / test.account.queue().Capacity.Value
		if most >= fewestToTest && test.account.saturates && !t.stages[index].Probe && test.Lambda.Value > 0 {
			tests = append(tests, test)
		}
	}
	share := math.Pow(1-falseAlarms, 1/float64(max(len(tests), 1))) // Šidák
	w.each(len(tests), func(i int) {
		test := tests[len(tests)-1-i] // the last stages take longest
		test.sample = test.sample.thin(max(2000, bandSample/max(len(tests), 3)))
		test.run(share, &t.stages[test.index])
	})
	slices.SortStableFunc(tests, func(a, b *stageTest) int { return cmp.Compare(a.rate, b.rate) })
	return tests
}

func (s *sample) measuredCount() (n int) {
	for i, info := range s.info {
		if info.measured && s.admitted(i) {
			n++
		}
	}
	return n
}

// servedRate is λ without the fast errors, which never reached a worker.
func (t *stageTest) servedRate() float64 {
	measured := 0.0
	for _, info := range t.sample.info {
		if info.measured {
			measured++
		}
	}
	// Both count the same span, unless part of the stage was set aside.
	if rate := measured / t.sample.measuredSeconds(); rate < t.Lambda.Value*(1-3/math.Sqrt(measured)) {
		return rate
	}
	return t.Lambda.Value
}

func (t *stageTest) run(share float64, trace *stageTrace) {
	a, s, rate := t.account, t.sample, t.servedRate()
	q := a.queue()
	servers := cmp.Or(q.Servers, max(q.MinServers, int(math.Ceil(q.Capacity.Value/q.Mu.Value))))
	plain := slices.DeleteFunc(slices.Clone(a.plausible()), func(draw queue.System) bool { // not those of rival mechanisms
		return (draw.Pods > 1) != (a.system.Pods > 1) || draw.Sharing != a.system.Sharing || (draw.Slowdown == nil) != (a.system.Slowdown == nil)
	})
	for i, draw := range plain {
		if plain[i] = asMMC(draw, servers); q.Servers > 0 {
			plain[i].Workers = draw.Pods * draw.Workers
		}
	}
	t.Tested, t.P95, t.scheduledP95 = true, s.observedP95(false), s.observedP95(true)
	mmc := s.band(plain, share, func(system queue.System, seed uint64) []float64 { return system.Replay(s.sent, seed) })
	t.MMC = t.shown(mmc, asMMC(a.system, servers), rate)
	explained := mmc
	if t.Explained = t.MMC; !a.isMMC() {
		explained = s.band(a.plausible(), share, a.replayer(s))
		t.Explained = explained
	}
	if t.replayedMMC = mmc.Value; a.pauses != nil {
		running := a.system
		running.PauseLength = 0
		var p95 cell
		for seed := range uint64(8) {
			p95.add(s.p95(running.Replay(s.sent, seed), new(quantile.Sketch)))
		}
		t.withoutPauses = p95.mean()
	}

	// Arrivals dropped at the cap on requests in flight were load all the same.
	offered := rate * float64(trace.sent+trace.unsent) / float64(trace.sent)
	t.overloaded = t.Rho >= 1 || (offered >= q.Capacity.Value && t.P95 > 2*a.law.Quantile(0.95)+meanDelay(a.system))
	gapToShown := math.IsNaN(t.MMC.Value) || math.Abs(t.P95/t.MMC.Value-1) > gapThatMatters
	t.above = t.P95 > mmc.Value || (t.overloaded && a.shedding.rule == noShedding)
	t.Departs = t.overloaded || (outside(t.P95, mmc, gapThatMatters) && gapToShown && (t.P95 > t.MMC.Value) == (t.P95 > mmc.Value))
	t.departsAsSent = t.Departs && t.above
	// Giving up on a model costs the user every forecast, so it takes more.
	t.unexplained = !t.overloaded && outside(t.P95, widened(explained), 1.5*gapThatMatters)
	if t.overloaded && a.shedding.rule == noShedding {
		t.MMC.Value, t.Explained.Value = math.NaN(), math.NaN()
	}
	late := t.scheduledP95 > (1+gapThatMatters)*t.P95 && t.scheduledP95 > mmc.Value && outside(t.scheduledP95, mmc, gapThatMatters)
	if t.lagged = !t.overloaded && (late || trace.unsent > trace.sent/100); t.lagged && late {
		t.Departs, t.above = true, true
	}
}

// shown puts the steady-state p95 at the centre of a band. That assumes
// Poisson arrivals; for others, the median of the replays stays.
func (t *stageTest) shown(band Interval, system queue.System, rate float64) Interval {
	if t.Poisson || math.IsNaN(t.GapCV2) || (rate >= system.Capacity() && system.Limit == 0) {
		band.Value = steadyP95(system, rate)
	}
	return band
}

func (a *account) isMMC() bool {
	_, measured := a.system.Service.(*serviceLaw)
	return a.mechanism == inOrder && !measured && a.system.Jitter == 0 && a.pauses == nil && a.shedding.rule == noShedding
}

func firstDeparture(tests []*stageTest) *Departure {
	for _, t := range tests {
		if t.Departs {
			return &Departure{Stage: t.index, Rate: t.rate, Above: t.above}
		}
	}
	return nil
}

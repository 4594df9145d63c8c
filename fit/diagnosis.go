package fit

import (
	"fmt"
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/human"
)

// finding is an account and the tests of the stages against it.
type finding struct {
	*account
	trace   *Trace
	tests   []*stageTest // by rising rate
	stalled []*stageTest // left out, for the generator's stalls
}

func (f finding) first(matches func(*stageTest) bool) *stageTest {
	if i := slices.IndexFunc(f.tests, matches); i >= 0 {
		return f.tests[i]
	}
	return nil
}

// missed returns the lowest stage whose p95 the account gets wrong, in a run
// that departs from M/M/c.
func (f finding) missed() *stageTest {
	if firstDeparture(f.tests) == nil {
		return nil
	}
	return f.first(func(t *stageTest) bool { return t.unexplained && t.account == f.account })
}

// diagnose names the cause, or says why the run cannot.
func (f finding) diagnose(stages []Stage) (Diagnosis, *Doubt) {
	departed := f.first(func(t *stageTest) bool { return t.Departs })
	if lagged := f.first(func(t *stageTest) bool { return t.lagged }); lagged != nil && (departed == nil || departed.lagged && !departed.departsAsSent) {
		return f.trace.blameGenerator(lagged), nil
	}
	if len(f.stalled) > 0 && departed == nil {
		return f.trace.blameGenerator(f.stalled[0]), nil
	}
	if !f.saturates {
		if f.pauses != nil {
			return f.paused(), noQueueing(f.account)
		}
		return Diagnosis{}, noQueueing(f.account)
	}
	if len(f.tests) == 0 {
		return Diagnosis{}, f.trace.tooFew(f.sample, stages)
	}
	if f.pinRefuted > 0 {
		evidence := fmt.Sprintf("No model with %s fits, and one with %d does.", human.Plural(f.known.Servers, "worker"), f.pinRefuted)
		return Diagnosis{Cause: Unexplained, Evidence: evidence, Advice: "Correct --servers, or leave it out."}, nil
	}
	if missed := f.missed(); missed != nil {
		if !f.throughputFits {
			return f.unexplained(missed), nil
		}
		d := f.shares()
		d.Evidence += " That gives its capacity, but no model matches its p95, so nothing is forecast."
		return d, nil
	}
	if departed != nil && !departed.overloaded && departed.account.isMMC() && !departed.lagged {
		// Nothing else about the service differs from M/M/c.
		if overloaded := f.first(func(t *stageTest) bool { return t.overloaded }); overloaded != nil {
			return f.overload(overloaded), nil
		}
		d := f.unexplained(departed)
		d.Advice = "Chance alone does this now and then, so run it again. " + d.Advice
		return d, nil
	}
	if f.misfit > hopelessFit && !f.throughputFits && departed != nil && !departed.overloaded {
		return f.unexplained(nil), nil
	}
	d := f.cause(departed)
	for _, rival := range f.rivals {
		if text := describe(rival); text != describe(f.system) && !slices.Contains(d.Alternatives, text) && len(d.Alternatives) < 3 {
			d.Alternatives = append(d.Alternatives, text)
		}
	}
	if d.Cause == None && f.tooVague() {
		doubt := f.trace.tooFew(f.sample, stages)
		doubt.Reason = "No stage departs, but the stages are so short that even a p95 half as high again would not have."
		return Diagnosis{}, doubt
	}
	return d, nil
}

// tooVague reports whether no stage could have shown a large departure.
func (f finding) tooVague() bool {
	return !slices.ContainsFunc(f.tests, func(t *stageTest) bool { return t.MMC.High < 1.5*t.MMC.Value })
}

func (f finding) cause(departed *stageTest) Diagnosis {
	cv2 := f.queue().ServiceCV2
	steady := departed != nil && !departed.overloaded
	switch {
	case f.shedding.rule != noShedding:
		return f.sheds()
	case f.pausesMatterMost():
		return f.paused()
	case f.mechanism == balanced && f.system.Pods > 1:
		return f.separate()
	case f.mechanism == timeShared, f.mechanism == unordered:
		return f.shares()
	case f.mechanism == contended && (steady || f.slowdownUnderLoad() > 1.15):
		return f.contends()
	case cv2.Low > 1.3, steady && cv2.Value > 1.2:
		return f.variable()
	case cv2.High < 0.7, steady && (cv2.Value < 0.8 || !departed.above):
		return f.regular()
	case steady:
		return f.variable()
	case departed != nil:
		return f.overload(departed)
	}
	return Diagnosis{
		Cause:    None,
		Evidence: fmt.Sprintf("The p95 of every stage tested is within the range of M/M/%s, or within %.0f%% of it.", f.queue().workersText(), 100*gapThatMatters),
		Advice:   fmt.Sprintf("Size by the model. Latency climbs steeply past about %s, where waiting has made p95 half as long again.", human.Rate(f.knee())),
	}
}

// pausesMatterMost reports whether, where they count for most, pauses add more
// to p95 than the rest of the model moves it from M/M/c.
func (f finding) pausesMatterMost() bool {
	if f.pauses == nil {
		return false
	}
	plain := f.mechanism == inOrder
	byPauses, byRest := 0.0, 0.0
	for _, t := range f.tests {
		if t.account == f.account && !t.overloaded {
			byPauses += math.Log(t.Explained.Value / t.withoutPauses)
			byRest += math.Log(t.withoutPauses / t.replayedMMC)
			if plain && t.Explained.Value > 2*t.withoutPauses {
				return true
			}
		}
	}
	if cv2 := f.law.cv2; plain && cv2 > 0.7 && cv2 < 1.3 { // there is nothing else to name
		return f.first(func(t *stageTest) bool { return t.Departs && !t.overloaded }) != nil || f.pauses.length > 0.02*f.pauses.every
	}
	return byPauses > math.Abs(byRest)
}

// knee is the rate at which M/M/c's p95 is 1.5 times that without waiting.
func (f finding) knee() float64 {
	mmc := queue.MMC{Mu: 1 / f.system.Service.Mean(), Servers: f.system.Pods * f.system.Workers}
	low, high := 0.0, min(mmc.Mu*float64(mmc.Servers), f.system.Capacity())
	for range 30 {
		if mmc.Lambda = (low + high) / 2; mmc.Quantile(0.95) < -1.5*math.Log(0.05)/mmc.Mu {
			low = mmc.Lambda
		} else {
			high = mmc.Lambda
		}
	}
	return low
}

func (f finding) variable() Diagnosis {
	return Diagnosis{
		Cause: ServiceVariable,
		Evidence: fmt.Sprintf("Service times vary more than exponential ones (CV² %s, against 1): half take under %s, and one in a hundred over %s.",
			human.Number(f.law.cv2), millis(f.law.Quantile(0.5)), millis(f.law.Quantile(0.99))),
		Advice: "Quick requests wait behind slow ones. Find what makes the slow ones slow, bound them with a deadline, or give them a pool of their own.",
	}
}

func (f finding) regular() Diagnosis {
	return Diagnosis{
		Cause: ServiceRegular,
		Evidence: fmt.Sprintf("Service times are more regular than exponential ones (CV² %.2f, against 1): nine in ten take %s.",
			f.law.cv2, human.MillisRange(1000*f.law.Quantile(0.05), 1000*f.law.Quantile(0.95))),
		Advice: "Nothing needs fixing: regular work queues less, so M/M/c asks for more workers than you need. Size by the measured service times, as loadfit plan does, if real traffic is as uniform as this test's.",
	}
}

func (f finding) separate() Diagnosis {
	evidence := fmt.Sprintf("Requests wait while other workers are idle, and later ones overtake them. That fits %s, each with its own queue.", podsText(f.system))
	advice := "Balance each request to the less busy pod (an L7 proxy or a mesh), or run fewer pods with more workers in each."
	if f.system.Balancing == queue.LeastRequest {
		advice = "Balancing is already by load. To wait less, run fewer pods with more workers in each, or queue in front of the pods."
	}
	if len(f.sample.backends()) < 2 && f.known.Pods == 0 {
		advice += " To confirm the layout, give --pods, or --backend-header if responses name their pod."
	}
	return Diagnosis{Cause: SeparateQueues, Evidence: evidence, Advice: advice}
}

func (f finding) sheds() Diagnosis {
	d := Diagnosis{Cause: LoadShedding}
	rejected := "Requests are rejected with 429 or 503"
	switch f.shedding.rule {
	case shedByRate:
		d.Evidence = fmt.Sprintf("%s once they come faster than about %s, however few are in flight: a rate limiter, not a full queue.", rejected, human.Rate(f.shedding.rate))
		d.Advice = "The test measured the limiter. Raise the limit, or exempt the test, to find what the service behind it can take."
		return d
	case shedByInFlight:
		d.Evidence = fmt.Sprintf("%s whenever %d are in flight, whatever the rate: a bounded queue, not a rate limiter.", rejected, f.shedding.limit)
	default:
		d.Evidence = rejected + " more often when more are in flight, but at no one number: a bounded queue in each pod, or a limit that adapts."
	}
	d.Advice = "Latency looks good only because the excess is turned away, so gate on errors too. A longer queue trades rejections for waiting; more workers remove both."
	return d
}

func (f finding) slowdownUnderLoad() float64 {
	return f.slowdown.factor(f.busyUnderLoad())
}

func (f finding) busyUnderLoad() int {
	return max(2, min(f.system.Workers, f.heavyLoad))
}

func (f finding) contends() Diagnosis {
	q := f.queue()
	return Diagnosis{
		Cause: Contention,
		Evidence: fmt.Sprintf("Service slows as more requests run at once: %s alone, %s with %d running. That follows %s, and holds throughput to %s.",
			millis(1/q.Mu.Value), millis(f.slowdownUnderLoad()/q.Mu.Value), f.busyUnderLoad(), f.slowdown, human.Rate(q.Capacity.Value)),
		Advice: "More workers will not help. Look for what requests share: a lock, a connection pool, a database or the CPU. More pods help only if each has its own.",
	}
}

func (f finding) shares() Diagnosis {
	return Diagnosis{
		Cause: Contention,
		Evidence: fmt.Sprintf("Requests are not served in turn: all those in flight compete for %s, as in a CPU-bound server. Here c counts processors, not workers, and %s is the processor time of a request.",
			human.Plural(f.system.Workers, "processor"), millis(f.system.Service.Mean())),
		Advice: "More threads or connections will not help. Give the service more CPU or more pods, or make requests cheaper.",
	}
}

func (f finding) paused() Diagnosis {
	p := f.pauses
	d := Diagnosis{Cause: Pauses, Advice: "Look for what stops the whole process: garbage collection, CPU throttling (nr_throttled in cpu.stat), a global lock or a blocked event loop."}
	switch {
	case p.periodic:
		d.Evidence = fmt.Sprintf("Every %s, nothing completes for about %s though requests are in flight.", millis(p.every), millis(p.length))
	case len(p.stalls) == 1:
		d.Evidence = fmt.Sprintf("Once, %s into the run, nothing completed for %s though requests were in flight.", human.Clock(duration(p.stalls[0].at)), millis(p.length))
	default:
		d.Evidence = fmt.Sprintf("%d times, at no fixed interval, nothing completed for about %s though requests were in flight.", len(p.stalls), millis(p.length))
	}
	return d
}

func (f finding) overload(t *stageTest) Diagnosis {
	capacity := t.account.queue().Capacity.Value
	evidence := fmt.Sprintf("%s is more than the capacity of %s, so there is no steady state", human.Rate(t.rate), human.Rate(capacity))
	if growth := t.servedRate() - capacity; growth > 0 {
		evidence += fmt.Sprintf(": the backlog grows by about %s requests a second, and p95 depends on how long the stage ran", human.Number(growth))
	}
	return Diagnosis{Cause: Overload, Evidence: evidence + ".", Advice: "Add workers or pods before serving this rate, and bound the queue so that an overload sheds requests instead of delaying them all."}
}

func (t *Trace) blameGenerator(test *stageTest) Diagnosis {
	evidence := fmt.Sprintf("At %s, p95 is %s from when requests were due but %s from when they were sent: the generator ran late.", human.Rate(test.rate), millis(test.scheduledP95), millis(test.P95))
	if stage := &t.stages[test.index]; stage.unsent > stage.sent/100 {
		evidence = fmt.Sprintf("At %s, %s of the requests were never sent, so the service did not get the load asked for.", human.Rate(test.rate), human.Percent(float64(stage.unsent)/float64(stage.unsent+stage.sent)))
	}
	return Diagnosis{Cause: Generator, Evidence: evidence, Advice: "This says nothing of the service. Give the generator an idle core, raise --max-in-flight if requests were dropped, or spread the load with --shards."}
}

func (f finding) unexplained(missed *stageTest) Diagnosis {
	evidence := fmt.Sprintf("No model fits. The nearest, %s, gets the p95 about right but not how latency depends on the requests in flight.", f.name())
	if missed != nil {
		evidence = fmt.Sprintf("No model fits. The nearest, %s, allows a p95 of %s at %s, and %s was observed.",
			f.name(), human.MillisRange(1000*missed.Explained.Low, 1000*missed.Explained.High), human.Rate(missed.rate), millis(missed.P95))
	}
	return Diagnosis{Cause: Unexplained, Evidence: evidence, Advice: "Rely on the measured stages alone. Other traffic, unequal pods or several bottlenecks in a row can do this: test one endpoint at a quiet time, with --backend-header if responses name their pod."}
}

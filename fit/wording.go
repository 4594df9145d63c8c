package fit

import (
	"cmp"
	"fmt"
	"math"
	"strings"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/text"
)

func millis(seconds float64) string { return text.Millis(1000 * seconds) }

func millisRange(low, high float64) string { return text.MillisRange(1000*low, 1000*high) }

func clock(seconds float64) string { return text.Clock(duration(seconds)) }

func (v verdict) word() (d Diagnosis, _ *Doubt) {
	if v.cause != nil {
		d = v.cause.diagnosis()
	}
	for _, o := range v.alternatives {
		d.Alternatives = append(d.Alternatives,
			fmt.Sprintf("%s, with a capacity of %s, would fit about as well.", o.word(), text.Rate(o.capacity)))
	}
	return d, v.doubt.word()
}

// diagnosed takes the advice, and then a format for the evidence.
func diagnosed(cause Cause, advice, format string, args ...any) Diagnosis {
	return Diagnosis{Cause: cause, Evidence: fmt.Sprintf(format, args...), Advice: advice}
}

// diagnosis has a case for the finding of each family.
func (m modelled) diagnosis() Diagnosis {
	switch f := m.cause.(type) {
	case family.SeparateQueues:
		advice := "Balance each request to the less busy pod (an L7 proxy or a mesh), " +
			"or run fewer pods with more workers in each."
		if f.System.Balancing == queue.LeastRequest {
			advice = "Balancing is already by load. To wait less, run fewer pods with more workers in each, " +
				"or queue in front of the pods."
		}
		if !f.Confirmed {
			advice += " To confirm the layout, give --pods, or --backend-header if responses name their pod."
		}
		return diagnosed(SeparateQueues, advice, "Requests wait while other workers are idle, and later ones "+
			"overtake them. That fits %s, each with its own queue.", outlineOf(f.System).word())
	case family.SharedProcessors:
		return diagnosed(Contention,
			"More threads or connections will not help. Give the service more CPU or more pods, or make requests cheaper.",
			"Requests are not served in turn: all those in flight compete for %s, as in a CPU-bound server. "+
				"Here c counts processors, not workers, and %s is the processor time of a request.",
			text.Plural(f.Processors, "processor"), millis(f.Work))
	case family.Slowdown:
		return diagnosed(Contention, "More workers will not help. Look for what requests share: a lock, "+
			"a connection pool, a database or the CPU. More pods help only if each has its own.",
			"Service slows as more requests run at once: %s alone, %s with %d running. That follows %s, and holds "+
				"throughput to %s.", millis(f.Alone), millis(f.Together), f.Busy, wordCurve(f.Curve), text.Rate(f.Capacity))
	case family.Shedding:
		return wordShedding(f)
	case *family.Pauses:
		return wordPauses(f)
	}
	panic(fmt.Sprintf("no wording for %T", m.cause))
}

func wordCurve(c reconstruct.Contention) string {
	switch {
	case c.Locked != nil:
		return fmt.Sprintf("a serial share of %.2g", c.Sigma)
	case c.Kappa == 0:
		return fmt.Sprintf("Amdahl's law, σ = %.2g", c.Sigma)
	}
	return fmt.Sprintf("the Universal Scalability Law, σ = %.2g, κ = %.2g", c.Sigma, c.Kappa)
}

func wordShedding(sh family.Shedding) Diagnosis {
	const rejected = "Requests are rejected with 429 or 503 "
	const advice = "Latency looks good only because the excess is turned away, so gate on errors too. " +
		"A longer queue trades rejections for waiting; more workers remove both."
	switch sh.Rule {
	case family.ShedByRate:
		return diagnosed(LoadShedding,
			"The test measured the limiter. Raise the limit, or exempt the test, to find what the service behind it can take.",
			rejected+"once they come faster than about %s, however few are in flight: a rate limiter, not a full queue.",
			text.Rate(sh.Rate))
	case family.ShedByInFlight:
		return diagnosed(LoadShedding, advice,
			rejected+"whenever %d are in flight, whatever the rate: a bounded queue, not a rate limiter.", sh.Limit)
	default:
		return diagnosed(LoadShedding, advice, rejected+
			"more often when more are in flight, but at no one number: a bounded queue in each pod, or a limit that adapts.")
	}
}

func wordPauses(p *family.Pauses) Diagnosis {
	const advice = "Look for what stops the whole process: garbage collection, CPU throttling " +
		"(nr_throttled in cpu.stat), a global lock or a blocked event loop."
	switch {
	case p.Periodic:
		return diagnosed(Pauses, advice, "Every %s, nothing completes for about %s though requests are in flight.",
			millis(p.Every), millis(p.Length))
	case len(p.Stalls) == 1:
		return diagnosed(Pauses, advice, "Once, %s into the run, nothing completed for %s though requests were in flight.",
			clock(p.Stalls[0].At), millis(p.Length))
	}
	return diagnosed(Pauses, advice, "%d times, at no fixed interval, nothing completed for about %s though requests "+
		"were in flight.", len(p.Stalls), millis(p.Length))
}

func (f capacityOnly) diagnosis() Diagnosis {
	d := f.modelled.diagnosis()
	d.Evidence += " That gives its capacity, but no model matches its p95, so nothing is forecast."
	return d
}

func (f variableWork) diagnosis() Diagnosis {
	return diagnosed(ServiceVariable, "Quick requests wait behind slow ones. Find what makes the slow ones slow, "+
		"bound them with a deadline, or give them a pool of their own.",
		"Service times vary more than exponential ones (CV² %s, against 1): half take under %s, and one in a hundred "+
			"over %s.", text.Number(f.law.CV2), millis(f.law.Quantile(0.5)), millis(f.law.Quantile(0.99)))
}

func (f regularWork) diagnosis() Diagnosis {
	return diagnosed(ServiceRegular, "Nothing needs fixing: regular work queues less, so M/M/c asks for more workers "+
		"than you need. Size by the measured service times, as loadfit plan does, "+
		"if real traffic is as uniform as this test's.",
		"Service times are more regular than exponential ones (CV² %.2f, against 1): nine in ten take %s.",
		f.law.CV2, millisRange(f.law.Quantile(0.05), f.law.Quantile(0.95)))
}

func (f overload) diagnosis() Diagnosis {
	capacity, backlog := f.span.queue().Capacity.Value, ""
	if growth := f.servedRate() - capacity; growth > 0 {
		backlog = fmt.Sprintf(": the backlog grows by about %s requests a second, and p95 depends on how long the "+
			"stage ran", text.Number(growth))
	}
	return diagnosed(Overload, "Add workers or pods before serving this rate, and bound the queue so that an overload "+
		"sheds requests instead of delaying them all.",
		"%s is more than the capacity of %s, so there is no steady state%s.", text.Rate(f.rate), text.Rate(capacity), backlog)
}

func (f generatorLate) diagnosis() Diagnosis {
	const advice = "This says nothing of the service. Give the generator an idle core, raise --max-in-flight if " +
		"requests were dropped, or spread the load with --shards."
	if stage := f.recorded; stage.ManyUnsent() {
		return diagnosed(Generator, advice,
			"At %s, %s of the requests were never sent, so the service did not get the load asked for.",
			text.Rate(f.rate), text.Percent(float64(stage.Unsent)/float64(stage.Unsent+stage.Sent)))
	}
	return diagnosed(Generator, advice,
		"At %s, p95 is %s from when requests were due but %s from when they were sent: the generator ran late.",
		text.Rate(f.rate), millis(f.scheduledP95), millis(f.P95))
}

func (f wrongPin) diagnosis() Diagnosis {
	return diagnosed(Unexplained, "Correct --servers, or leave it out.",
		"No model with %s fits, and one with %d does.", text.Plural(f.given, "worker"), f.shown)
}

func (f noDeparture) diagnosis() Diagnosis {
	advice := fmt.Sprintf("Size by the model. Latency climbs steeply past about %s, where waiting has made p95 half "+
		"as long again.", text.Rate(f.knee))
	return diagnosed(None, advice, "The p95 of every stage tested is within the range of M/M/%s, or within %.0f%% of it.",
		wordWorkers(f.queue), 100*score.GapThatMatters)
}

func (f noModel) diagnosis() Diagnosis {
	advice := "Rely on the measured stages alone. Other traffic, unequal pods or several bottlenecks in a row can do " +
		"this: test one endpoint at a quiet time, with --backend-header if responses name their pod."
	if f.byChance {
		advice = "Chance alone does this now and then, so run it again. " + advice
	}
	how := "gets the p95 about right but not how latency depends on the requests in flight"
	if t := f.missed; t != nil {
		how = fmt.Sprintf("allows a p95 of %s at %s, and %s was observed",
			millisRange(t.Explained.Low, t.Explained.High), text.Rate(t.rate), millis(t.P95))
	}
	return diagnosed(Unexplained, advice, "No model fits. The nearest, %s, %s.", nameOf(f.nearest), how)
}

// word returns nil for no doubt.
func (d *doubt) word() *Doubt {
	if d == nil {
		return nil
	}
	var reason string
	switch d.reason {
	case sampledLog:
		reason = "The log is sampled, so it does not show what each request queued behind. " +
			"Log every request, or use loadfit run."
	case closedLoop:
		reason = "The load was closed-loop: it slowed whenever the service did, so no queue could form as it would " +
			"under real traffic. Send open-loop load with loadfit run."
	case hardlyServed:
		reason = "Hardly any request was served, so there is no queue to fit. Fix the errors, or lower the rate, and run again."
	case coarseTimes:
		reason = fmt.Sprintf("Times are rounded to %s, too coarse to show which requests overlapped. "+
			"Record finer times, or use loadfit run.", millis(d.value))
	case generatorStalled:
		reason = "The generator stalled, so the times say more of it than of the service. " +
			"Give it an idle core, or lower the rate."
	case tooFewServed:
		reason = fmt.Sprintf("With %s served, there are too few to test a model: each stage needs %d, and does well "+
			"with thousands.", text.Plural(d.count, "request"), sample.FewestToTest)
	case stagesTooShort:
		reason = "No stage departs, but the stages are so short that even a p95 half as high again would not have."
	case neverQueued:
		reason = fmt.Sprintf("Requests did not queue at up to %s, so the number of workers is unknown", text.Rate(d.value))
		if d.count > 1 {
			reason += fmt.Sprintf(": it is at least %d", d.count)
		}
		reason += "."
	}
	return &Doubt{Reason: reason, Rates: d.rates, Duration: d.length}
}

func wordFault(fault any) *Doubt {
	const format = "The fit failed on this run (%v). That is a bug in loadfit: please report it, with the run file."
	return &Doubt{Reason: fmt.Sprintf(format, fault)}
}

func warnf(code, format string, args ...any) Warning {
	return Warning{Code: code, Message: fmt.Sprintf(format, args...)}
}

func (w serviceChanged) warning() Warning {
	until := "the end"
	if !math.IsInf(w.until, 1) {
		until = clock(w.until)
	}
	return warnf("service-changed", "The service changed during the run, so the fit describes only %s to %s. Hold it "+
		"still (fix the replica count, lengthen --warmup) for a fit of the whole run.", clock(max(w.from, 0)), until)
}

func (w notPoisson) warning() Warning {
	return warnf("not-poisson", "Arrivals at %s were not Poisson (CV² of gaps %.2f, against 1). The model's p95 there is "+
		"for the arrivals as they were; independent users would queue differently.", text.Rate(w.Lambda.Value), w.GapCV2)
}

func (f overload) warning() Warning { return warnf("overload", "%s", f.diagnosis().Evidence) }

func (w stageLeftOut) warning() Warning {
	return warnf("stage-left-out",
		"The fit leaves out the stage at %s, in which the generator stalled and sent in bursts.", text.Rate(w.rate))
}

func (w alsoPauses) warning() Warning {
	return warnf("pauses", "%s The model includes this.", wordPauses(w.pauses).Evidence)
}

func (w hiddenJitter) warning() Warning {
	return warnf("jitter", "%s of requests finished sooner than a queue allows, as happens with network jitter. "+
		"Delay that varies is counted as service, so c may be too high and μ too low. "+
		"Test from nearer the service, or give --servers.", text.Percent(w.outOfOrder))
}

func (f wrongPin) warning() Warning {
	return warnf("servers-contradicted", "The run fits %s far better than the %d given, and every estimate rests on "+
		"that number. Check --servers, or leave it out.", text.Plural(f.shown, "worker"), f.given)
}

func (w timeouts) warning() Warning {
	return warnf("censored", "%s of requests timed out, so how long they would have taken is estimated, and μ and "+
		"capacity may be too high. A longer --timeout would show it.", text.Percent(w.share))
}

func (w looseFit) warning() Warning {
	return warnf("loose-fit", "%s matches the p95 of the stages, but only loosely how latency depends on the requests "+
		"in flight. Confirm a forecast with a run at that rate.", nameOf(w.candidate))
}

func (w holdoutMissed) warning() Warning {
	return warnf("holdout-missed", "Fitted on the lower stages alone, the model predicts a p95 of %s at %s, and %s was "+
		"observed. Do not rely on forecasts above the rates tested.",
		millis(w.Predicted.Value), text.Rate(w.Rate), millis(w.Observed))
}

func wordChange(before, after *span) Change {
	x, y := before.queue(), after.queue()
	var what []string
	went := func(name, from, to string) { what = append(what, name+" went from "+from+" to "+to) }
	if before.Known.Pods != after.Known.Pods {
		went("ready pods", fmt.Sprint(before.Known.Pods), fmt.Sprint(after.Known.Pods))
	}
	for _, d := range differences(x, y) {
		switch d {
		case inWorkers:
			went("workers", wordWorkers(x), wordWorkers(y))
		case inService:
			went("service time", millis(1/x.Mu.Value), millis(1/y.Mu.Value))
		case inDelay:
			went("the constant delay", millis(x.Delay.Value), millis(y.Delay.Value))
		case inUnloaded:
			went("latency without queueing", millis(x.unloaded()), millis(y.unloaded()))
		}
	}
	changed := cmp.Or(strings.Join(what, " and "), "the service behaved differently")
	return Change{duration(after.from), x, y, fmt.Sprintf("About %s into the run, %s.", clock(after.from), changed)}
}

func wordWorkers(q Queue) string {
	if q.Servers == 0 {
		return fmt.Sprintf("at least %d", q.MinServers)
	}
	return fmt.Sprint(q.Servers)
}

func (o outline) word() string {
	unit := "worker"
	if o.sharing || o.unordered {
		unit = "processor"
	}
	switch workers := text.Plural(o.workers, unit); {
	case o.pods > 1:
		return fmt.Sprintf("%d pods of %s under %s balancing", o.pods, workers, o.balancing)
	case o.contended:
		return "Contention among the requests of one pod"
	case o.unordered:
		return workers + " taking requests in any order"
	case o.sharing:
		return workers + " shared by all requests"
	default:
		return "One queue for " + workers
	}
}

func nameOf(c *family.Candidate) string {
	if c.MaxWorkers == 0 {
		return kendall(c.System, "c")
	}
	return kendall(c.System, fmt.Sprint(c.System.Workers))
}

// kendall names a system in Kendall's notation, and adds what that lacks.
func kendall(s queue.System, workers string) string {
	name := "M/M/" + workers
	if _, measured := s.Service.(*reconstruct.ServiceLaw); measured {
		name = "M/G/" + workers
	}
	if s.Limit > 0 {
		name += fmt.Sprintf("/%d", s.Limit)
	}
	if s.Pods > 1 {
		name = fmt.Sprintf("%d × %s, %s", s.Pods, name, s.Balancing)
	}
	for _, feature := range []struct {
		has  bool
		text string
	}{
		{s.Sharing, ", processor sharing"},
		{s.Unordered, ", in any order"},
		{s.Slowdown != nil, " with contention"},
		{s.PauseLength > 0, " with pauses"},
		{s.RateLimit > 0, " behind a rate limiter"},
	} {
		if feature.has {
			name += feature.text
		}
	}
	return name
}

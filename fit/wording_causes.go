package fit

import (
	"fmt"
	"strings"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/text"
)

// diagnosed takes the advice, and then a format for the evidence.
func diagnosed(cause Cause, advice, format string, args ...any) Diagnosis {
	return Diagnosis{Cause: cause, Evidence: fmt.Sprintf(format, args...), Advice: advice}
}

// diagnosis has a case for the finding of each family.
func (m modelled) diagnosis() Diagnosis {
	switch f := m.cause.(type) {
	case family.SeparateQueues:
		return wordSeparateQueues(f)
	case family.NarrowStage:
		return wordNarrowStage(f, m.run)
	case family.Throttling:
		return diagnosed(Throttling, "Raise the container's CPU limit or remove it, or add pods. More threads will not help. "+
			"To confirm it, see nr_throttled in the container's cpu.stat.",
			"Under load, responses stop and then come in a burst, in step with a 100 ms clock. That is a CPU limit: once a "+
				"container has used its quota, Linux stops it until the next period. The quota allows %s.", text.Rate(f.Capacity))
	case family.OtherClients:
		return diagnosed(OtherTraffic, "The capacity given here is what other clients leave. Run again at a quiet time to "+
			"measure the service alone. More workers or pods would help.",
			"Requests wait even when few of the test's own are in flight, and those sent close together are slow "+
				"together. That fits other "+
				"clients taking about %s of the service, or some %s of requests like these.",
			roughShare(f.Share), text.Rate(twoDigits(f.Rate)))
	case family.SharedProcessors:
		return diagnosed(Contention,
			"More threads or connections will not help. Give the service more CPU or more pods, or make requests cheaper.",
			"Requests are not served in order: all those in flight compete for %s, as in a CPU-bound server. "+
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

func wordSeparateQueues(f family.SeparateQueues) Diagnosis {
	advice := "Balance each request to the less busy pod (an L7 proxy or a mesh), or run fewer pods with more workers in each."
	switch {
	case f.System.SlowPod >= family.NoticeablySlower:
		advice = "The slow pod fills first, and sets the capacity. Find why it is slower, such as its node or a " +
			"neighbour, or balance each request to the less busy pod (an L7 proxy or a mesh)."
	case f.System.Balancing == queue.LeastRequest:
		advice = "Balancing is already by load. To wait less, run fewer pods with more workers in each, " +
			"or queue in front of the pods."
	}
	if !f.Confirmed {
		advice += " " + settles[SeparateQueues]
	}
	return diagnosed(SeparateQueues, advice, "Requests wait while other workers are idle, and later ones overtake them. "+
		"That fits separate queues: %s.", outlineOf(f.System).word())
}

func wordNarrowStage(f family.NarrowStage, run *sample.Recording) Diagnosis {
	const mostNamed = 3 // endpoints: more would not be read
	size := fmt.Sprintf("%d to %d", f.MinWorkers, f.MaxWorkers)
	switch {
	case f.MaxWorkers == 0:
		size = fmt.Sprintf("at least %d", f.MinWorkers)
	case f.MinWorkers == f.MaxWorkers:
		size = fmt.Sprint(f.MinWorkers)
	}
	if size == "1" {
		size += " request at once"
	} else {
		size += " requests at once"
	}
	if f.Pods > 1 {
		size += fmt.Sprintf(" over the %d pods", f.Pods)
	}
	example, remedy := "a connection pool", "Enlarge that pool, or hold it for less time."
	if f.MinWorkers <= max(f.Pods, 1) {
		example, remedy = "a connection pool, an event loop or the CPU",
			"Find that resource, and enlarge it or hold it for less time."
	}
	advice := remedy + " More threads in front of it will not help, and more pods help only if each has its own. " +
		settles[InnerBottleneck]
	stage := fmt.Sprintf("a resource that serves %s, such as %s", size, example)
	var names []string
	for _, number := range f.Endpoints {
		if number > 0 {
			names = append(names, run.Endpoints.Name(uint16(number)))
		}
	}
	switch {
	case len(names) > 0 && len(names) <= mostNamed:
		return diagnosed(InnerBottleneck, advice, "Only requests to %s slow down under load. They wait for %s.",
			strings.Join(names, " and "), stage)
	case f.Skip > 0:
		return diagnosed(InnerBottleneck, advice, "About %s of requests wait for %s. The others skip it, as cache hits do, "+
			"and stay quick under load.", roughShare(1-f.Skip), stage)
	}
	return diagnosed(InnerBottleneck, advice, "Part of each request's time, perhaps %s, is spent in %s. The rest is waiting "+
		"that does not grow with load.", roughShare(f.Share), stage)
}

// roughShare rounds to 5%, since these shares are known no better.
func roughShare(share float64) string {
	return fmt.Sprintf("%d%%", 5*min(max(int(20*share+0.5), 1), 19))
}

// settles says what would confirm a cause, or rule it out.
var settles = map[Cause]string{
	InnerBottleneck: "A Server-Timing header, or --metrics URL, would show which part grows with load.",
	SeparateQueues:  "To confirm the pods, give --pods, or --backend-header if responses name their pod.",
	OtherTraffic:    "A run at a quiet time would show whether other clients matter.",
	Contention:      "With --metrics URL or --service, the report shows whether the CPU is busy.",
}

// adviseUnderDoubt keeps to what holds under every possible cause.
func adviseUnderDoubt(d Diagnosis) string {
	advice := "These causes need different remedies, so resize nothing on this run alone. Quicker requests would help " +
		"under any of them."
	if d.Cause == None || d.Cause == Overload {
		advice = d.Advice // which rests on the capacity, whatever sets it
	}
	for _, cause := range d.Possible {
		if how := settles[cause]; how != "" {
			advice += " " + how
		}
	}
	return advice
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
	const rejected = "Requests are rejected "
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
	backlog := ""
	if growth := f.served - f.capacity; growth > 0 {
		backlog = fmt.Sprintf(": the backlog grows by about %s requests a second, and p95 depends on how long the "+
			"stage ran", text.Number(growth))
	}
	return diagnosed(Overload, "Add workers or pods before serving this rate, and bound the queue so that an overload "+
		"sheds requests instead of delaying them all.",
		"%s is more than the capacity of %s, so there is no steady state%s.", text.Rate(f.rate), text.Rate(f.capacity), backlog)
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
	advice := fmt.Sprintf("Size by the model. Latency climbs steeply past about %s, where waiting has added 50%% "+
		"to p95.", text.Rate(f.knee))
	return diagnosed(None, advice, "The p95 of every stage tested is within the range of M/M/%s, or within %.0f%% of it.",
		wordWorkers(f.queue), 100*score.GapThatMatters)
}

func (f noModel) diagnosis() Diagnosis {
	advice := "Rely on the measured stages alone. Several bottlenecks at once, or a service that changes as it runs, can do " +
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

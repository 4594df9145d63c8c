package fit

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/internal/text"
)

func millis(seconds float64) string { return text.Millis(1000 * seconds) }

func millisRange(low, high float64) string { return text.MillisRange(1000*low, 1000*high) }

func clock(seconds float64) string { return text.Clock(duration(seconds)) }

func (v verdict) word() (d Diagnosis, _ *Doubt) {
	if v.cause != nil {
		d = v.cause.diagnosis()
		d.Possible = []Cause{d.Cause}
	}
	list := func(causes []Cause) {
		for _, cause := range causes {
			if !slices.Contains(d.Possible, cause) {
				d.Possible = append(d.Possible, cause)
			}
		}
	}
	if list(v.possible); len(d.Possible) > 1 && d.Cause != Unexplained {
		d.Advice = adviseUnderDoubt(d)
	}
	list(v.alongside)
	for _, o := range v.alternatives {
		d.Alternatives = append(d.Alternatives,
			fmt.Sprintf("%s, with a capacity of %s, would fit about as well.", o.word(), text.Rate(o.capacity)))
	}
	return d, v.doubt.word()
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
		reason = "The generator stalled, so the times reflect it more than the service. " +
			"Give it an idle core, or lower the rate."
	case tooFewServed:
		reason = fmt.Sprintf("With %s served, there are too few to test a model: each stage needs %d, and thousands "+
			"are better.", text.Plural(d.count, "request"), sample.FewestToTest)
	case onlyBacklog:
		reason = "Nearly every request joined a long backlog, which shows the capacity but not what sets it."
	case stagesTooShort:
		reason = "No stage departs, but the stages are so short that even a p95 50% higher would not have."
	case neverQueued:
		reason = fmt.Sprintf("Requests did not queue at up to %s, so the number of workers is unknown", text.Rate(d.value))
		if d.count > 1 {
			reason += fmt.Sprintf(". The service can work on at least %d requests at once", d.count)
		}
		reason += "."
	case latencyRose:
		c := d.climb
		reason = fmt.Sprintf("p95 rose from %s at %s to %s at %s, but not in a way that shows what limits the service.",
			millis(c.From), text.Rate(twoDigits(c.FromRate)), millis(c.To), text.Rate(twoDigits(c.ToRate)))
	case slowerInCrowds:
		reason = fmt.Sprintf("Requests took %s longer when many were in flight, which does not show what limits "+
			"the service.", text.Percent(d.rise.Share()))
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
	return warnf("service-changed", "The service changed during the run, so the fit describes only %s to %s. Keep it "+
		"constant (fix the replica count, lengthen --warmup) for a fit of the whole run.", clock(max(w.from, 0)), until)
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

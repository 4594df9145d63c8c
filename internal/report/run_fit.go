package report

import (
	"fmt"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/text"
)

var causeWords = map[fit.Cause]string{
	fit.None: "a plain queue", fit.ServiceVariable: "a queue whose service times vary widely",
	fit.ServiceRegular: "a queue whose requests take nearly the same time", fit.SeparateQueues: "pods with separate queues",
	fit.LoadShedding: "load shedding", fit.Contention: "contention for a lock or the CPU", fit.Pauses: "pauses",
	fit.InnerBottleneck: "a pool or another bottleneck inside the service", fit.Throttling: "a CPU limit",
	fit.OtherTraffic: "other clients' traffic", fit.Overload: "overload",
}

// causeSection follows the first lines with why, and what to try.
func causeSection(r *analysis.Report) section {
	d := r.Diagnosis
	var others []string
	for _, cause := range d.Possible {
		if words := causeWords[fit.Cause(cause)]; cause != d.Cause && words != "" {
			others = append(others, words)
		}
	}
	label := "Limit"
	switch fit.Cause(d.Cause) {
	case fit.None, fit.ServiceRegular, fit.Generator, fit.Unexplained:
		label = "Why"
	default:
	}
	return section{Title: "Why, and what to try", Facts: facts(
		fact{Label: label, Text: when(d.Cause != "", d.Evidence)},
		fact{Label: "Or", Text: when(others != nil, "The run cannot rule out "+strings.Join(others, ", or ")+".")},
		// The report's own advice may be the next run, which has its place under the headline.
		fact{Label: "Try", Text: when(!d.AdviceIsNextRun, d.Advice)},
	)}
}

func howKnown(f analysis.Fit) string {
	if f.CapacityMeasured {
		return "measured"
	}
	return "inferred"
}

// noticeableDelay is the share of service time below which only JSON gives the delay.
const noticeableDelay = 0.05

func fitSection(r *analysis.Report) section {
	f, d := r.Fit, r.Diagnosis
	list := facts(
		fact{Label: "Fit", Text: describeFit(f)},
		fact{Label: "Capacity", Text: capacityOf(f) + when(f.Capacity.Known(), bracketed(numberRange(f.CapacityCI))+
			", "+howKnown(f))},
		saturationFact(r.Saturation),
		fact{Label: "Spread", Text: when(f.ServiceCV2.Known(), "CV² = "+number(f.ServiceCV2)+
			bracketed(numberRange(f.ServiceCV2CI))+"; M/M/c assumes 1")},
		fact{Label: "Delay", Text: when(f.Delay > noticeableDelay*1000/f.Mu,
			millis(f.Delay)+bracketed(millisRange(f.DelayCI))+" of each response is spent outside the workers")},
		fact{Label: "Cause", Text: when(d.Cause != "", string(d.Cause)+when(r.HasBetterModel(), ", modelled as "+string(d.Model)))},
	)
	for _, other := range d.Alternatives {
		list = append(list, fact{Label: "Rival", Text: other})
	}
	if h := r.Holdout; h != nil && h.Predicted.Known() {
		list = append(list, fact{Label: "Check",
			Text: fmt.Sprintf("From the lower stages alone, the model predicts a p95 of %s%s at %s; %s was observed.",
				millis(h.Predicted), bracketed(millisRange(h.PredictedRange)), rate(h.Rate), millis(h.Observed))})
	} else if h != nil {
		list = append(list, fact{Label: "Check", Text: fmt.Sprintf("From the lower stages alone, the model predicts no "+
			"steady state at %s; a p95 of %s was observed.", rate(h.Rate), millis(h.Observed))})
	} else if d.Model != "" {
		list = append(list, fact{Label: "Check",
			Text: "Not checked: the lower stages are too few, or too lightly loaded, to predict the top one."})
	}
	for _, c := range r.Changes {
		list = append(list, fact{Label: "Change", Text: c.Description})
	}
	return section{Title: "The queue behind it", Facts: list, Note: when(f.Mu.Known(),
		"μ is how many requests one worker completes in a second. CV² is how much service times vary: 0 is constant, "+
			"and 1 exponential. Brackets hold 95% intervals.")}
}

func describeFit(f analysis.Fit) string {
	var count string
	switch {
	case f.Servers.Known():
		count = text.Plural(int(f.Servers), "worker") + when(f.ServersRange[0] != f.ServersRange[1],
			bracketed(numberRange(f.ServersRange)))
	case f.ServersRange[1].Known():
		count = numberRange(f.ServersRange) + " workers"
	case f.ServersRange[0].Known():
		count = "At least " + text.Plural(int(f.ServersRange[0]), "worker")
	}
	return joined(", ", count, when(f.Mu.Known(), millis(1000/f.Mu)+" a request, μ = "+number(f.Mu)+"/s"+
		bracketed(numberRange(f.MuCI))))
}

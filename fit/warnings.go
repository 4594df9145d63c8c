package fit

import (
	"fmt"
	"math"

	"github.com/loadfit/loadfit/internal/human"
)

// warnings lists the limits of a result that its other fields do not state.
func (f finding) warnings(result *Result, accounts []*account) []Warning {
	var all []Warning
	warn := func(code, format string, args ...any) { all = append(all, Warning{code, fmt.Sprintf(format, args...)}) }

	if len(accounts) > 1 {
		until := "the end"
		if !math.IsInf(f.until, 1) {
			until = human.Clock(duration(f.until))
		}
		warn("service-changed", "The service changed during the run, so the fit describes only %s to %s. Hold it still (fix the replica count, lengthen --warmup) for a fit of the whole run.",
			human.Clock(duration(max(f.from, 0))), until)
	}
	for i, stage := range result.Stages {
		if trace := &f.trace.stages[i]; !stage.Poisson && !math.IsNaN(stage.GapCV2) && trace.sent >= fewestToTest && !trace.Probe {
			warn("not-poisson", "Arrivals at %s were not Poisson (CV² of gaps %.2f, against 1). The model's p95 there is for the arrivals as they were; independent users would queue differently.",
				human.Rate(stage.Lambda.Value), stage.GapCV2)
			break
		}
	}
	if t := f.first(func(t *stageTest) bool { return t.overloaded }); t != nil && result.Diagnosis.Cause != Overload && f.shedding.rule == noShedding {
		warn("overload", "%s", f.overload(t).Evidence)
	}
	for _, t := range f.stalled {
		warn("stage-left-out", "The fit leaves out the stage at %s, in which the generator stalled and sent in bursts.", human.Rate(t.rate))
	}
	if f.pauses != nil && result.Diagnosis.Cause != Pauses {
		warn("pauses", "%s The model includes this.", f.paused().Evidence)
	}
	if f.known.Servers == 0 && f.mayHideJitter() {
		warn("jitter", "%s of requests finished sooner than a queue allows, as happens with network jitter. Delay that varies is counted as service, so c may be too high and μ too low. Test from nearer the service, or give --servers.", human.Percent(f.outOfOrder))
	}
	if f.pinRefuted > 0 {
		warn("servers-contradicted", "The run fits %s far better than the %d given, and every estimate rests on that number. Check --servers, or leave it out.",
			human.Plural(f.pinRefuted, "worker"), f.known.Servers)
	}
	if share := f.sample.censoredShare(); share > 0.005 {
		warn("censored", "%s of requests timed out, so how long they would have taken is estimated, and μ and capacity may be too high. A longer --timeout would show it.", human.Percent(share))
	}
	if result.Model != nil && f.misfit > 3*adequateFit {
		warn("loose-fit", "%s matches the p95 of the stages, but only loosely how latency depends on the requests in flight. Confirm a forecast with a run at that rate.", f.name())
	}
	if m := result.Model; m != nil && m.Holdout != nil && outside(m.Holdout.Observed, widened(m.Holdout.Predicted), 2*gapThatMatters) {
		warn("holdout-missed", "Fitted on the lower stages alone, the model predicts a p95 of %s at %s, and %s was observed. Do not rely on forecasts above the rates tested.",
			millis(m.Holdout.Predicted.Value), human.Rate(m.Holdout.Rate), millis(m.Holdout.Observed))
	}
	return all
}

func (s *sample) censoredShare() float64 {
	var share cell
	for i, info := range s.info {
		if info.measured && s.admitted(i) {
			if share.n++; info.censored {
				share.sum++
			}
		}
	}
	return share.mean()
}

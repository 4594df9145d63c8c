package fit

import (
	"math"
	"slices"

	"github.com/loadfit/loadfit/fit/internal/family"
	"github.com/loadfit/loadfit/fit/internal/reconstruct"
	"github.com/loadfit/loadfit/fit/internal/sample"
	"github.com/loadfit/loadfit/fit/internal/score"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/stat"
)

// evidence is the principal span of a run, and the tests of the stages.
type evidence struct {
	*span
	run     *sample.Recording
	stages  []Stage
	tests   []*stageTest // by rising rate
	stalled []*stageTest // left out, for the generator's stalls
}

// verdict is what the evidence shows. Either of cause and doubt may be nil.
type verdict struct {
	cause        finding
	possible     []Cause   // instead of that
	alongside    []Cause   // as well as that, so that its advice still holds
	alternatives []outline // that fit about as well
	doubt        *doubt
}

// finding is a cause with its evidence. Its words are in wording.go.
type finding interface{ diagnosis() Diagnosis }

type (
	// modelled is by a family, or by the pauses or shedding around it.
	modelled struct {
		cause family.Finding
		run   *sample.Recording
	}
	capacityOnly  struct{ modelled } // and yet p95 is not matched
	variableWork  struct{ law *reconstruct.ServiceLaw }
	regularWork   struct{ law *reconstruct.ServiceLaw }
	overload      struct{ rate, served, capacity float64 }
	generatorLate struct{ *stageTest }
	wrongPin      struct{ given, shown int }
	noDeparture   struct {
		queue Queue
		knee  float64
	}
	noModel struct {
		nearest  *family.Candidate
		missed   *stageTest // nil if every p95 is matched
		byChance bool       // nothing else about the service differs from M/M/c
	}
)

// outline is as much of a system as tells one alternative from another.
type outline struct {
	pods, workers                 int
	balancing                     queue.Balancing
	sharing, unordered, contended bool
	routed, others, slowPod       bool
	capacity                      float64
}

func outlineOf(s queue.System) outline {
	o := outline{workers: s.Workers, sharing: s.Sharing, capacity: twoDigits(s.Capacity())}
	switch {
	case s.Route.Elsewhere != nil, s.OtherTraffic > 0: // whose workers are too uncertain to tell two apart
		o = outline{routed: s.OtherTraffic == 0, others: s.OtherTraffic > 0, capacity: o.capacity}
	case s.Pods > 1:
		o.pods, o.balancing, o.slowPod = s.Pods, s.Balancing, s.SlowPod >= family.NoticeablySlower
	case s.Slowdown != nil:
		o = outline{contended: true, capacity: o.capacity}
	default:
		o.unordered = s.Unordered
	}
	return o
}

func departs(t *stageTest) bool    { return t.Departs }
func overloaded(t *stageTest) bool { return t.overloaded }

func (t *stageTest) overload() overload {
	return overload{t.rate, t.servedRate(), t.span.queue().Capacity.Value}
}

func (ev evidence) first(matches func(*stageTest) bool) *stageTest {
	if i := slices.IndexFunc(ev.tests, matches); i >= 0 {
		return ev.tests[i]
	}
	return nil
}

// missed returns the lowest stage whose p95 the candidate gets wrong, in a run that departs from M/M/c.
func (ev evidence) missed() *stageTest {
	if ev.first(departs) == nil {
		return nil
	}
	return ev.first(func(t *stageTest) bool { return t.unexplained && t.span == ev.span })
}

// diagnose names the cause, or says why the run cannot.
func (ev evidence) diagnose() verdict {
	const mostAlternatives = 3 // more would not be read
	const largeDeparture = 1.5 // times the p95 of M/M/c: some stage must have been able to show this
	departed, lagged, missed := ev.first(departs), ev.first(func(t *stageTest) bool { return t.lagged }), ev.missed()
	steady := departed != nil && !departed.overloaded
	switch {
	case lagged != nil && (departed == nil || departed.lagged && !departed.departsAsSent):
		return verdict{cause: generatorLate{lagged}}
	case len(ev.stalled) > 0 && departed == nil:
		return verdict{cause: generatorLate{ev.stalled[0]}}
	case !ev.Saturates && ev.Pauses != nil:
		return verdict{cause: modelled{ev.Pauses, ev.run}, doubt: ev.noLimit()}
	case !ev.Saturates:
		return verdict{doubt: ev.noLimit()}
	case len(ev.tests) == 0:
		return verdict{doubt: tooFew(ev.run, ev.Observed, ev.stages)}
	case ev.PinRefuted > 0:
		return verdict{cause: wrongPin{ev.Known.Workers, ev.PinRefuted}}
	case missed != nil && (ev.ThroughputOnly || ev.IsThrottled()):
		return verdict{cause: capacityOnly{modelled{ev.Describe(ev.Candidate, steady), ev.run}}}
	case missed != nil:
		return verdict{cause: noModel{nearest: ev.Candidate, missed: missed}, possible: ev.possibleCauses()}
	case steady && departed.span.IsMMC() && !departed.lagged:
		if t := ev.first(overloaded); t != nil {
			return verdict{cause: t.overload()}
		}
		return verdict{cause: noModel{nearest: ev.Candidate, missed: departed, byChance: true}}
	case steady && ev.Misfit > score.HopelessFit && !ev.ThroughputOnly && !ev.IsThrottled():
		return verdict{cause: noModel{nearest: ev.Candidate}, possible: ev.possibleCauses()}
	}
	v := verdict{cause: ev.cause(departed, steady)}
	sensitive := func(t *stageTest) bool { return t.MMC.High < largeDeparture*t.MMC.Value }
	if _, none := v.cause.(noDeparture); none && ev.first(sensitive) == nil {
		v = verdict{doubt: tooFew(ev.run, ev.Observed, ev.stages)}
		v.doubt.reason = stagesTooShort
		return v
	}
	if !ev.Sheds() && !ev.pausesMatterMost() { // those are seen, not inferred
		v.possible, v.alongside = ev.possibleCauses(), ev.causesAlongside()
	}
	for _, rival := range ev.Rivals {
		o := outlineOf(rival)
		if o != outlineOf(ev.System) && !slices.Contains(v.alternatives, o) && len(v.alternatives) < mostAlternatives {
			v.alternatives = append(v.alternatives, o)
		}
	}
	return v
}

// Service times with a CV² between these queue much as exponential ones do.
const regularCV2, variableCV2 = 0.7, 1.3

// possibleCauses are those of the chosen candidate, of its rivals, and of what no timing can tell from it.
func (ev evidence) possibleCauses() (causes []Cause) {
	for _, c := range append([]*family.Candidate{ev.Candidate}, ev.Possible...) {
		switch described := ev.Describe(c, false); {
		case described != nil:
			causes = append(causes, modelled{described, ev.run}.diagnosis().Cause)
		case c == ev.Candidate: // its service times are named already
		case c.Law.CV2 > variableCV2:
			causes = append(causes, ServiceVariable)
		case c.Law.CV2 < regularCV2:
			causes = append(causes, ServiceRegular)
		default:
			causes = append(causes, None)
		}
	}
	if ev.MayBeInner() && ev.StandsIn() {
		causes = append(causes, InnerBottleneck)
	}
	return causes
}

// causesAlongside are those that the chosen candidate includes, or may.
func (ev evidence) causesAlongside() (causes []Cause) {
	if ev.MayBeInner() {
		causes = append(causes, InnerBottleneck)
	}
	if ev.IsPods() && !ev.IsThrottled() {
		causes = append(causes, SeparateQueues)
	}
	return causes
}

// cause is that of a run which the candidate explains. steady is set if departed is a stage in a steady state.
func (ev evidence) cause(departed *stageTest, steady bool) finding {
	const fairlyRegular, fairlyVariable = 0.8, 1.2 // CV² that suffice once a stage is seen to depart
	cv2, described := ev.queue().ServiceCV2, ev.Describe(ev.Candidate, steady)
	switch {
	case ev.Sheds():
		return modelled{ev.Shedding, ev.run}
	case ev.pausesMatterMost():
		return modelled{ev.Pauses, ev.run}
	case described != nil:
		return modelled{described, ev.run}
	case cv2.Low > variableCV2, steady && cv2.Value > fairlyVariable:
		return variableWork{ev.Law}
	case cv2.High < regularCV2, steady && (cv2.Value < fairlyRegular || !departed.above):
		return regularWork{ev.Law}
	case steady:
		return variableWork{ev.Law}
	case departed != nil:
		return departed.overload()
	}
	return noDeparture{ev.queue(), knee(ev.System)}
}

// pausesMatterMost reports whether, where they count for most, pauses add more to p95 than the rest of the model moves
// it from M/M/c.
func (ev evidence) pausesMatterMost() bool {
	const dominant = 2      // times the p95 without pauses, in any one stage
	const noticeable = 0.02 // a share of time paused that is worth naming though no stage departs
	if ev.Pauses == nil {
		return false
	}
	byPauses, byRest := 0.0, 0.0
	for _, t := range ev.tests {
		if t.span == ev.span && !t.overloaded {
			byPauses += math.Log(t.Explained.Value / t.withoutPauses)
			byRest += math.Log(t.withoutPauses / t.replayedMMC)
			if ev.IsPlain() && t.Explained.Value > dominant*t.withoutPauses {
				return true
			}
		}
	}
	if ev.IsPlain() && ev.Law.CV2 > regularCV2 && ev.Law.CV2 < variableCV2 { // there is nothing else to name
		steady := ev.first(func(t *stageTest) bool { return t.Departs && !t.overloaded })
		return steady != nil || ev.Pauses.Length > noticeable*ev.Pauses.Every
	}
	return byPauses > math.Abs(byRest)
}

// knee is the rate at which waiting has added 50% to the p95 of M/M/c.
func knee(system queue.System) float64 {
	const stretch, halvings = 1.5, 30
	mmc := queue.MMC{Mu: 1 / system.Service.Mean(), Servers: system.Pods * system.Workers}
	top := min(mmc.Mu*float64(mmc.Servers), system.Capacity())
	rate, _ := stat.Bisect(0, top, halvings, func(rate float64) bool {
		mmc.Lambda = rate
		return !(mmc.Quantile(0.95) < -stretch*math.Log(0.05)/mmc.Mu)
	})
	return rate
}

// caveat is a limit of a result that its other fields do not state. Its words are in wording.go.
type caveat interface{ warning() Warning }

type (
	serviceChanged struct{ from, until float64 } // the span that the fit describes
	notPoisson     struct{ *Stage }
	stageLeftOut   struct{ rate float64 }
	alsoPauses     struct{ pauses *family.Pauses }
	timeouts       struct{ share float64 }
	looseFit       struct{ candidate *family.Candidate }
	holdoutMissed  struct{ *Holdout }
)

func (ev evidence) warnings(cause Cause, m *Model, changed bool) (all []caveat) {
	const manyTimeouts = 0.005          // a share of requests whose unknown work can move the mean
	const loose = 3 * score.AdequateFit // a misfit at which a forecast wants confirming
	warnIf := func(applies bool, c caveat) {
		if applies {
			all = append(all, c)
		}
	}
	warnIf(changed, serviceChanged{ev.from, ev.until})
	for i, stage := range ev.stages {
		if sent := &ev.run.Stages[i]; !stage.Poisson && !math.IsNaN(stage.GapCV2) && sent.Sent >= sample.FewestToTest &&
			!sent.Probe && ev.run.Header.RequestsPerFlow <= 1 { // the later steps of flows are not meant to be
			all = append(all, notPoisson{&stage})
			break
		}
	}
	if over := ev.first(overloaded); over != nil && cause != Overload && !ev.Sheds() {
		all = append(all, over.overload())
	}
	for _, t := range ev.stalled {
		all = append(all, stageLeftOut{t.rate})
	}
	warnIf(ev.Pauses != nil && cause != Pauses, alsoPauses{ev.Pauses})
	warnIf(ev.PinRefuted > 0, wrongPin{ev.Known.Workers, ev.PinRefuted})
	share := ev.Observed.CensoredShare()
	warnIf(share > manyTimeouts, timeouts{share})
	warnIf(m != nil && ev.Misfit > loose, looseFit{ev.Candidate})
	if m != nil && m.Holdout != nil {
		h := m.Holdout
		warnIf(score.Outside(h.Observed, score.Widened(h.Predicted), 2*score.GapThatMatters), holdoutMissed{h})
	}
	return all
}

package analysis

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"strconv"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/incident"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
	"github.com/loadfit/loadfit/results"
)

func newReport(s *measure.Summary, incidents []incident.Incident, result *fit.Result, options Options, running bool) *Report {
	r := &Report{
		Schema: Schema, Complete: s.Complete, Running: running, SLOs: verdict.InRequests(options.SLOs, s.Header),
		Summary: s, Result: result,
		Run: newRun(s), Total: newTotal(s), Saturation: newSaturation(s.Saturation), Fit: newFit(result.Queue),
		SLO:        verdict.Evaluate(options.SLOs, s, result),
		Stages:     listOf(s.Stages, func(stage measure.Stage) Stage { return newStage(stage, result) }),
		Endpoints:  listOf(s.Endpoints, func(g measure.Group) Endpoint { return newEndpoint(s, g) }),
		Pods:       listOf(s.Pods, func(pod measure.Pod) Pod { return newPod(pod, result) }),
		Flows:      listOf(s.Flows, func(g measure.Group) Flow { return Flow{g.Name, newRequests(g)} }),
		Incidents:  listOf(incidents, newIncident),
		Events:     listOf(s.Events, NewEvent),
		Recoveries: newRecoveries(s, result.Model),
		Changes: listOf(result.Changes, func(c fit.Change) Change {
			return Change{millis(c.At.Seconds()), c.Description, newFit(c.Before), newFit(c.After)}
		}),
	}
	slices.SortStableFunc(r.Events, func(a, b Event) int { return cmp.Compare(a.At, b.At) })
	if d := result.Departure; d != nil {
		stage := &r.Stages[d.Stage]
		stage.Direction = Below
		if d.Above {
			stage.Direction = Above
		}
		r.Departure = &Departure{stat.Number(stage.Rate), stage.Direction, d.Stage}
	}
	r.diagnose(options.Command)
	if r.Warnings = Warnings(s, result); running {
		r.Warnings = Warnings(s, result, "incomplete", "no-samples")
	}
	r.conclude()
	r.PodCounts = []PodCount{}
	if r.Autoscaling = newAutoscaling(s, options.SLOs); r.Autoscaling != nil {
		r.Findings = append(r.Findings, r.Autoscaling.String())
	}
	return r
}

// listOf never returns nil, which JSON would give as null.
func listOf[From, To any](from []From, convert func(From) To) []To {
	list := make([]To, len(from))
	for i, item := range from {
		list[i] = convert(item)
	}
	return list
}

func newRun(s *measure.Summary) Run {
	h := s.Header
	run := Run{
		Tool: Name(h.Tool), Version: Name(h.Version), Engine: Name(h.Engine), Target: Name(h.Target),
		Duration: millis(s.Length.Seconds()), Timeout: positive(1000 * h.Timeout.Seconds()), Labels: map[string]string{},
		RequestsPerFlow: positive(h.RequestsPerFlow),
	}
	maps.Copy(run.Labels, h.Labels)
	// Files with relative times alone start at the zero time or at the epoch.
	if year := h.Start.UTC().Year(); year > 1970 && year <= 9999 {
		run.Start = new(h.Start.UTC().Truncate(time.Millisecond))
	}
	if h.Seed != 0 {
		run.Seed = Name(strconv.FormatUint(h.Seed, 10))
	}
	if s.Ending != nil {
		run.Ending = Name(s.Ending.Reason)
	}
	if w := h.Workload; w != nil {
		run.Workload = &Workload{
			Namespace: w.Namespace, Service: w.Service, Kind: Name(w.Kind), Name: Name(w.Name), Pods: w.Pods,
			Images: append([]string{}, w.Images...), CPURequest: positive(w.CPURequest), MemoryRequest: positive(w.MemoryRequest),
		}
		if a := w.Autoscaler; a != nil {
			run.Workload.Autoscaler = &Autoscaler{a.Name, a.MinPods, a.MaxPods, positive(a.CPUTarget)}
		}
	}
	return run
}

func newTotal(s *measure.Summary) Total {
	return Total{
		Requests: newRequests(s.Total), WarmupSent: s.Warmup.Sent, SendLag: newSendLag(s.SendLag), Statuses: s.Statuses,
		FirstByte: newLatency(s.FirstByte),
		Responses: newResponses(s, s.Total),
		Errors:    listOf(s.Errors, func(e measure.ErrorCount) ErrorCount { return ErrorCount{e.Text, e.Count} }),
	}
}

func newEndpoint(s *measure.Summary, g measure.Group) Endpoint {
	return Endpoint{Name: g.Name, Requests: newRequests(g), Responses: newResponses(s, g)}
}

func newResponses(s *measure.Summary, g measure.Group) Responses {
	return Responses{s.ResponseBytes(g), listOf(g.Landings, func(l measure.Landing) Redirect { return Redirect(l) })}
}

func newRequests(g measure.Group) Requests {
	return Requests{
		Scheduled: g.Scheduled, Sent: g.Sent, Dropped: g.Scheduled - g.Sent, OK: g.OK, Failed: g.Failed, TimedOut: g.TimedOut,
		Latency: newLatency(g.Latency), OKLatency: newLatency(g.OKLatency),
	}
}

func newLatency(d measure.Distribution) Latency {
	return Latency{millis(d.Mean), millis(d.P50), millis(d.P90), millis(d.P95), millis(d.P99), millis(d.P999), millis(d.Max)}
}

func newSendLag(d measure.Distribution) SendLag {
	return SendLag{millis(d.P50), millis(d.P99), millis(d.Max)}
}

var (
	noInterval = stat.UnknownInterval()
	noQueue    = fit.Queue{Mu: noInterval, Capacity: noInterval, ServiceCV2: noInterval, Delay: noInterval}
)

func newStage(m measure.Stage, result *fit.Result) Stage {
	f := fit.Stage{GapCV2: math.NaN(), Rho: math.NaN(), P95: math.NaN(), MMC: noInterval, Explained: noInterval}
	if m.Plan.Index < len(result.Stages) {
		f = result.Stages[m.Plan.Index]
	}
	s := Stage{
		Index: m.Plan.Index, Name: Name(m.Name), Probe: m.Plan.Probe, Saturating: m.Plan.InFlight > 0,
		Steady: m.Plan.Steady(), Rate: m.Rate, Short: m.Short,
		Start: millis((m.Plan.Start + m.Plan.Warmup).Seconds()), Duration: millis(m.Length.Seconds()),
		OfferedRate: positive(m.Plan.Rate), Lambda: stat.Number(m.Lambda), Requests: newRequests(m.Group),
		FirstByte: newLatency(m.FirstByte),
		P95CI:     millisRange(m.Latency.QuantileInterval(0.95, measure.Confidence)),
		SendLag:   newSendLag(m.SendLag), GapCV2: stat.Number(f.GapCV2), InFlight: stat.Number(m.InFlight), Rho: stat.Number(f.Rho),
		TestedP95: millis(f.P95), ModelP95: millis(f.MMC.Value), ModelP95Range: millisRange(f.MMC),
		ExplainedP95: millis(f.Explained.Value), ExplainedP95Range: millisRange(f.Explained),
	}
	if first, last := m.Rates(); m.Plan.Rise != 0 {
		s.Ramp = &Range{stat.Number(first), stat.Number(last)}
	}
	if f.Tested {
		s.Poisson = &f.Poisson
	}
	if f.Tested || f.Departs {
		s.Departs = &f.Departs
	}
	if f.Departs {
		s.Direction = Above
		if f.P95 < f.MMC.Low && !s.Overloaded() {
			s.Direction = Below
		}
	}
	return s
}

// Label is the stage's rate, or the two ends of a ramp, without a unit.
func (s Stage) Label() string {
	if s.Ramp != nil {
		return text.Ramp(float64(s.Ramp[0]), float64(s.Ramp[1]))
	}
	return text.Number(s.Rate)
}

// Overloaded reports whether M/M/c has no steady state at the stage's rate.
func (s Stage) Overloaded() bool { return s.Rho >= 1 && !s.ModelP95.Known() }

// TestedOtherwise reports whether the p95 that was tested against the model is
// far from the reported one, as fast errors and send lag can make it.
func (s Stage) TestedOtherwise() bool { return math.Abs(float64(s.TestedP95/s.Latency.P95-1)) > 0.05 }

// Held returns the stages that were held for measuring. If the run ended while
// it was still searching for them, it returns the probes.
func (r *Report) Held() []Stage {
	held := slices.DeleteFunc(slices.Clone(r.Stages), func(s Stage) bool { return s.Probe })
	if !slices.ContainsFunc(held, func(s Stage) bool { return s.Scheduled > 0 }) {
		return r.AtRates()
	}
	return held
}

// AtRates returns every stage but those of saturation, which have no rate and no measured requests.
func (r *Report) AtRates() []Stage {
	return slices.DeleteFunc(slices.Clone(r.Stages), func(s Stage) bool { return s.Saturating })
}

func newFit(q fit.Queue) Fit {
	return Fit{
		Mu: stat.Number(q.Mu.Value), MuCI: rangeOf(q.Mu),
		Servers: positive(q.Servers), ServersRange: Range{positive(q.MinServers), positive(q.MaxServers)},
		Capacity: stat.Number(q.Capacity.Value), CapacityCI: rangeOf(q.Capacity), CapacityMeasured: q.Measured,
		ServiceCV2: stat.Number(q.ServiceCV2.Value), ServiceCV2CI: rangeOf(q.ServiceCV2),
		Delay: millis(q.Delay.Value), DelayCI: millisRange(q.Delay),
	}
}

// Name is the queue in Kendall's notation: "M/M/4", or "M/M/c" if c is unknown.
func (f Fit) Name() string {
	if !f.Servers.Known() {
		return "M/M/c"
	}
	return "M/M/" + strconv.Itoa(int(f.Servers))
}

func newPod(pod measure.Pod, result *fit.Result) Pod {
	q := noQueue
	if i := slices.IndexFunc(result.Backends, func(f fit.Backend) bool { return f.Name == pod.Name }); i >= 0 {
		q = result.Backends[i].Queue
	}
	return Pod{Name: pod.Name, Requests: newRequests(pod.Group), Share: stat.Number(pod.Share), Uneven: pod.Uneven,
		Slow: pod.Slow, Fit: newFit(q)}
}

// NewEvent describes an event, giving it a message if it has none.
func NewEvent(e results.Event) Event {
	event := Event{At: millis(e.At.Seconds()), Kind: string(e.Kind), Code: Name(e.Code),
		Message: cmp.Or(e.Message, e.Code, string(e.Kind))}
	if e.Kind == results.Scaled {
		event.Pods, event.Message = &e.Pods, cmp.Or(e.Message, "Scaled to "+text.Plural(e.Pods, "ready pod")+".")
	}
	return event
}

func (r *Report) diagnose(command string) {
	d := r.Result.Diagnosis
	r.Diagnosis = Diagnosis{Cause: Name(d.Cause), Evidence: d.Evidence, Advice: r.adviceBesideFailure(d),
		Alternatives: append([]string{}, d.Alternatives...)}
	r.Diagnosis.Possible = listOf(d.Possible, func(c fit.Cause) Name { return Name(c) })
	if model := r.Result.Model; model != nil {
		r.Diagnosis.Model = Name(model.Name)
		if h := model.Holdout; h != nil {
			observed, predicted := r.asReported(millis(h.Observed)), millis(h.Predicted.Value)
			r.Holdout = &Holdout{stat.Number(h.Rate), observed, predicted, millisRange(h.Predicted), predicted/observed - 1}
		}
	}
	doubt := r.Result.Doubt
	if doubt == nil {
		return
	}
	r.Diagnosis.Evidence = cmp.Or(d.Evidence, doubt.Reason)
	// More load is no remedy for a run that never reached the service.
	if len(doubt.Rates) > 0 && !r.missedService() {
		r.NextRun = newNextRun(doubt, r.Summary.Header, cmp.Or(command, defaultCommand(r.Summary)))
	}
	if r.NextRun != nil {
		r.NextRun.Bare = command == ""
		r.NextRun.OmitsQuery = r.NextRun.Bare && r.Summary.Header.QueryOmitted
		if r.Diagnosis.Advice == "" {
			r.Diagnosis.Advice, r.Diagnosis.AdviceIsNextRun = "Run: "+r.NextRun.Command, true
		}
	}
}

// asReported gives a p95 that the fit tested as the stage's table gives it, if
// they are all but the same, so that one figure is not printed in two ways.
func (r *Report) asReported(tested stat.Number) stat.Number {
	for _, s := range r.Stages {
		if s.TestedP95 == tested && !s.TestedOtherwise() {
			return s.Latency.P95
		}
	}
	return tested
}

// Warnings joins the warnings of a run's measurements, less those with the given codes, and those of its fit that say
// something else.
func Warnings(s *measure.Summary, result *fit.Result, without ...string) text.Warnings {
	measured := slices.DeleteFunc(slices.Clone(s.Warnings), func(w text.Warning) bool { return slices.Contains(without, w.Code) })
	all := measured
	for _, w := range result.Warnings {
		if !measured.Has(w.Code) {
			all = append(all, text.Warning(w))
		}
	}
	return all
}

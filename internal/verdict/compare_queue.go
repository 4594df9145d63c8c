package verdict

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// explanatoryRisk is for the rows that explain a change but decide nothing.
const explanatoryRisk = 0.005

// ratio compares two fitted figures, if both are known.
func (p pair) ratio(d Difference, base, candidate stat.Interval, risk float64) (Difference, bool) {
	d.Rate, d.CandidateRate, d.Base, d.Candidate = none, none, d.Unit.of(base.Value), d.Unit.of(candidate.Value)
	if !known(base) || !known(candidate) || base.Value <= 0 || candidate.Value <= 0 {
		return d, false
	}
	change := subtract(atRisk(logOf(base), risk), atRisk(logOf(candidate), risk))
	return d.settle(change, risk, p.tolerance), true
}

// gap is like ratio, for figures that may be 0.
func (p pair) gap(d Difference, base, candidate stat.Interval, risk float64) (Difference, bool) {
	d.Rate, d.CandidateRate, d.Base, d.Candidate = none, none, d.Unit.of(base.Value), d.Unit.of(candidate.Value)
	d.Absolute = true
	change := subtract(atRisk(base, risk), atRisk(candidate, risk))
	return d.settle(change, risk, p.tolerance), known(base) && known(candidate)
}

func (p pair) queueDifferences() []Difference {
	base, candidate := p.base.Fit.Queue, p.candidate.Fit.Queue
	if !(base.Mu.Value > 0 && candidate.Mu.Value > 0) || p.base.Summary.Total.TurnedAway() ||
		p.candidate.Summary.Total.TurnedAway() {
		return nil
	}
	var rows []Difference
	add := func(d Difference, ok bool) {
		for _, run := range []Run{p.base, p.candidate} {
			if !run.explained() {
				d = d.doubted("no one queue explains all of " + run.Name +
					", and the stages alone do not confirm it. Run both again, for longer.")
			}
		}
		if ok {
			rows = append(rows, d)
		}
	}
	row := func(metric, label string, unit Unit, gates bool) Difference {
		return Difference{Source: Fitted, Metric: metric, Label: label, Unit: unit, gates: gates}
	}
	risk := p.share * capacityRisk
	if a, b := p.base.Summary.Header.Workload, p.candidate.Summary.Header.Workload; p.podsDiffer() {
		// More pods must not hide that each one does less.
		risk /= 2
		perPod := row("capacity_per_pod", "capacity per pod", PerSecond, a.CPURequest == b.CPURequest)
		add(p.ratio(perPod, divide(base.Capacity, a.Pods), divide(candidate.Capacity, b.Pods), risk))
	}
	add(p.ratio(row("capacity", "capacity", PerSecond, true), base.Capacity, candidate.Capacity, risk))
	from, to := p.meanTimes(unloaded)
	add(p.ratio(row("unloaded_latency", "unloaded latency", Millis, true), from, to, p.share*unloadedRisk))
	from, to = p.meanTimes(serviceTime)
	add(p.ratio(row("service_time", "service time", Millis, false), from, to, explanatoryRisk))
	add(p.gap(row("workers", "workers", Plain, false), workers(base), workers(candidate), 0.025))
	add(p.gap(row("service_cv2", "service CV²", Plain, false), base.ServiceCV2, candidate.ServiceCV2, explanatoryRisk))
	add(p.gap(row("delay", "network delay", Millis, false), base.Delay, candidate.Delay, explanatoryRisk))
	return rows
}

// meanTimes gives a mean time of each run, with intervals that suit their difference.
// A fit's interval leans upward, for rare slow requests that the run may have
// missed. If the release changed nothing, a candidate of the same length is as
// likely to miss them, and the skew cancels, as in a two-sample t test. It stays
// as far as the base is the shorter run, and where the workers are in doubt.
func (p pair) meanTimes(of func(fit.Queue) stat.Interval) (base, candidate stat.Interval) {
	a, b := p.base.Fit.Queue, p.candidate.Fit.Queue
	base, candidate = of(a), of(b)
	baseSide, candidateSide := p.base.evenSide(base), p.candidate.evenSide(candidate)
	if a.Servers == 0 || a.MaxServers != a.Servers || b.Servers != a.Servers ||
		!stat.Number(base.High+baseSide+candidateSide).Known() {
		return base, candidate
	}
	shared := min(1, float64(p.base.Summary.Total.Sent)/float64(p.candidate.Summary.Total.Sent))
	base.High -= shared * max(0, base.High-base.Value-baseSide)
	candidate.Low = candidate.Value - candidateSide
	return base, candidate
}

// evenSide is half the width of a mean time's 95% interval, were it not skewed.
// Under a heavy tail the short side alone is less than the standard error gives.
func (r Run) evenSide(mean stat.Interval) float64 {
	q := r.Fit.Queue
	return max(mean.Value-mean.Low, stat.Z95*math.Sqrt(q.ServiceCV2.Value/float64(r.Summary.Total.Sent))/q.Mu.Value)
}

// explained is false where the fit does not explain the run, or only a part of
// it. Such a fit may raise a doubt, but neither convict nor name a cause.
func (r Run) explained() bool {
	cause := r.Fit.Diagnosis.Cause
	return len(r.Fit.Changes) == 0 && cause != fit.Unexplained && cause != fit.Generator
}

func (p pair) podsDiffer() bool {
	a, b := p.base.Summary.Header.Workload, p.candidate.Summary.Header.Workload
	return a != nil && b != nil && a.Pods > 0 && b.Pods > 0 && a.Pods != b.Pods
}

func divide(in stat.Interval, n int) stat.Interval {
	return apply(in, func(v float64) float64 { return v / float64(n) })
}

func serviceTime(q fit.Queue) stat.Interval {
	return stat.Interval{Value: 1 / q.Mu.Value, Low: 1 / q.Mu.High, High: 1 / q.Mu.Low}
}

// unloaded is the mean latency of a request that does not wait. The errors of
// its two parts offset each other, so taking them as independent is cautious.
func unloaded(q fit.Queue) stat.Interval {
	service, delay := serviceTime(q), q.Delay
	if !known(delay) {
		return service
	}
	sum := service.Value + delay.Value
	return stat.Interval{
		Value: sum,
		Low:   sum - math.Hypot(service.Value-service.Low, delay.Value-delay.Low),
		High:  sum + math.Hypot(service.High-service.Value, delay.High-delay.Value),
	}
}

func workers(q fit.Queue) stat.Interval {
	in := stat.Interval{Value: float64(q.Servers), Low: float64(q.MinServers), High: float64(q.MaxServers)}
	if q.Servers == 0 {
		in.Value = math.NaN()
	}
	if q.MaxServers == 0 {
		in.High = math.Inf(1)
	}
	return in
}

// changes says what is different about the candidate, beyond noise.
func (p pair) changes(queueRows []Difference) []string {
	headings := map[string]map[Direction]string{
		"service_time": {Worse: "Slower service", Better: "Faster service"},
		"workers":      {Worse: "Fewer workers", Better: "More workers"},
		"service_cv2":  {Worse: "More variability", Better: "Less variability"},
		"delay":        {Worse: "More network delay", Better: "Less network delay"},

		"cpu_per_request": {Worse: "More CPU", Better: "Less CPU"},
	}
	// Long runs resolve differences that are of no interest.
	smallest := map[string]stat.Number{"service_time": 0.02, "service_cv2": 0.1,
		"delay": Millis.of(0.02 * unloaded(p.base.Fit.Queue).Value)}
	changes := []string{}
	workload := workloadChanges(p.base.Summary.Header.Workload, p.candidate.Summary.Header.Workload)
	if !p.base.explained() || !p.candidate.explained() {
		return append(changes, workload...)
	}
	for _, d := range queueRows {
		if heading := headings[d.Metric][d.Direction]; heading != "" && max(d.Change, -d.Change) > smallest[d.Metric] {
			changes = append(changes, heading+": "+d.sentence()+".")
		}
	}
	queueing := []fit.Cause{fit.SeparateQueues, fit.LoadShedding, fit.Contention, fit.Pauses}
	if from, to := p.base.Fit.Diagnosis, p.candidate.Fit.Diagnosis; from.Cause != "" && from.Cause != to.Cause &&
		slices.Contains(queueing, to.Cause) {
		changes = append(changes, strings.TrimSpace(fmt.Sprintf("The diagnosis changed from %s to %s. %s", from.Cause,
			to.Cause, to.Evidence)))
	}
	return append(changes, workload...)
}

func workloadChanges(base, candidate *results.Workload) []string {
	if base == nil || candidate == nil {
		return nil
	}
	var changes []string
	for _, fact := range []struct {
		name string
		of   func(*results.Workload) string
	}{
		{"Images", func(w *results.Workload) string { return strings.Join(slices.Sorted(slices.Values(w.Images)), ", ") }},
		{"Ready pods", func(w *results.Workload) string { return text.Count(w.Pods) }},
		{"CPU request", func(w *results.Workload) string { return fmt.Sprintf("%.0fm", 1000*w.CPURequest) }},
		{"Memory request", func(w *results.Workload) string { return text.Number(float64(w.MemoryRequest)/(1<<20)) + " MiB" }},
		{"Autoscaler", describeAutoscaler},
	} {
		if from, to := fact.of(base), fact.of(candidate); from != to {
			changes = append(changes, fmt.Sprintf("%s changed from %s to %s.", fact.name, from, to))
		}
	}
	return changes
}

func describeAutoscaler(w *results.Workload) string {
	a := w.Autoscaler
	switch {
	case a == nil:
		return "none"
	case a.CPUTarget == 0:
		return fmt.Sprintf("%d–%d pods", a.MinPods, a.MaxPods)
	}
	return fmt.Sprintf("%d–%d pods at %d%% CPU", a.MinPods, a.MaxPods, a.CPUTarget)
}

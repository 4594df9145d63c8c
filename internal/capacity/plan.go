// Package capacity finds the fewest pods that meet SLOs at a rate, the spares
// to add to them, and the autoscaler settings that keep them so.
package capacity

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/scaling"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/internal/verdict"
)

// Outcome says whether there is a plan.
type Outcome string

// The outcomes, whose exit codes are 0, 1 and 3.
const (
	Planned      Outcome = "planned"
	Impossible   Outcome = "impossible"   // no number of pods meets the SLOs
	Inconclusive Outcome = "inconclusive" // there may be figures, but from a flawed run
)

// Plan is the answer, and its JSON document. What cannot be known is nil.
type Plan struct {
	Schema   int     `json:"schema"`
	Outcome  Outcome `json:"outcome"`
	Headline string  `json:"headline"`

	// Pods is the number to deploy: SLOPods, which meet the SLOs even at the
	// bad end of the fit's range, and SparePods.
	Pods      *int `json:"pods"`
	SLOPods   *int `json:"slo_pods"`
	SparePods *int `json:"spare_pods"`
	// BestEstimatePods would do if the fit were exact.
	BestEstimatePods *int `json:"best_estimate_pods"`
	// SharedQueuePods would do if all pods drew on one queue, and shared no limit.
	SharedQueuePods *int `json:"shared_queue_pods"`

	Rate      float64         `json:"rate"`
	SLOs      []string        `json:"slos"`
	Balancing queue.Balancing `json:"balancing"`
	Pod       *PodFacts       `json:"pod"`
	Table     []Row           `json:"table"` // by rising pods
	HPA       *HPA            `json:"hpa"`
	Warnings  text.Warnings   `json:"warnings"`

	// Scaling is nil unless runs were made at several pod counts.
	Scaling *scaling.Growth `json:"scaling"`
	// NextRun is a command that would test the plan. Purpose leads up to it.
	NextRun *string `json:"next_run"`
	Purpose string  `json:"-"`

	request Request
	pod     Pod
	slos    []verdict.SLO // the request's, and any that the plan adds
	fleets  fleets
	// sizer is the fleets, if they are multiples of one pod. If not, more than mostUseful pods add little.
	sizer      *sizer
	mostUseful int
}

// Row is what a number of pods would give.
type Row struct {
	Pods   int     `json:"pods"`
	Rho    float64 `json:"rho"`
	Meets  bool    `json:"meets"`
	Checks []Check `json:"checks"` // in the order of Plan.SLOs
}

// Check is the predicted figure for one SLO. Figures are nil without a steady state.
type Check struct {
	SLO   string      `json:"slo"`
	Unit  string      `json:"unit"` // "ms", or "share" of 1
	Value *float64    `json:"value"`
	Range [2]*float64 `json:"range"`
	Meets bool        `json:"meets"` // over the whole range
}

// ExitStatus is the command's exit code.
func (p *Plan) ExitStatus() int { return map[Outcome]int{Impossible: 1, Inconclusive: 3}[p.Outcome] }

// New plans for a request. An error means that the request is at fault.
func New(pod Pod, request Request) (*Plan, error) {
	if err := request.Validate(); err != nil {
		return nil, err
	}
	p := &Plan{
		Schema: 1, Outcome: Inconclusive, Rate: request.Rate, Balancing: request.Balancing, Table: []Row{},
		Warnings: slices.Clone(pod.run.Warnings), Scaling: pod.growth, request: request, pod: pod,
	}
	pod.run.WarnOfFlows(&p.Warnings, "--rate", p.Rate)
	if err := p.request.Scaling.allowForDelay(pod.run.ScaleUp); err != nil {
		return nil, err
	}
	p.adopt(nil, request.SLOs)
	if pod.run.Model != nil {
		p.Pod = pod.facts()
	}
	plan := p.planMultiples
	if pod.growth != nil && pod.growth.Bent() {
		plan = p.planShared
	}
	if err := plan(); err != nil {
		return nil, err
	}
	return p, nil
}

// planMultiples plans for pods that each add as much as the last.
func (p *Plan) planMultiples() error {
	if p.Pod == nil {
		p.Headline = "Cannot tell how many pods are needed. " + p.pod.run.Doubt
		if p.pod.sharedCapacity > 0 && p.pod.growth == nil {
			p.suggestTest(2*p.pod.sharedCapacity, 1, 2*p.pod.tested)
		}
		return nil
	}
	if p.Rate/p.Pod.Capacity > maxPods || p.Rate/p.Pod.Mu > maxBusyWorkers {
		return fmt.Errorf("--rate %s would fill over %s pods or %s workers: check the rate and its unit",
			text.Number(p.Rate), text.Count(maxPods), text.Count(maxBusyWorkers))
	}
	s := newSizer(p.pod, p.request.SLOs, p.Balancing)
	if p.barred(s) {
		return nil
	}
	pods := s.fewestPods(p.Rate)
	if pods == 0 {
		p.Headline = fmt.Sprintf("No practical number of pods meets %s at %s: even %s, nearly idle, do not. The limit "+
			"is too close to the time that a request takes with no queue.",
			p.goal(), text.Rate(p.Rate), text.Plural(s.mostPods(p.Rate), "pod"))
		if p.pod.typed {
			p.Outcome = Impossible
		}
		return nil
	}
	p.adopt(s, s.slos)
	p.sizer, p.SharedQueuePods = s, new(pods)
	if p.Balancing != queue.Shared && pods > 1 {
		// Simulation noise must not put the bound above the plan.
		if n := newSizer(p.pod, p.request.SLOs, queue.Shared).fewestPods(p.Rate); n > 0 {
			p.SharedQueuePods = new(min(n, pods))
		}
	}
	p.count(pods, fewest(s.guess(p.pod.run.Model.System, p.Rate, pods), pods,
		func(n int) bool { return s.assess(n, p.Rate).likely }))
	return p.conclude()
}

// adopt sets what the plan rests on. A limit that a sizer adds may decide the count, so it is shown like the rest.
func (p *Plan) adopt(f fleets, slos []verdict.SLO) {
	p.fleets, p.slos, p.SLOs = f, slos, nil
	for _, slo := range slos {
		p.SLOs = append(p.SLOs, slo.String())
	}
}

// conclude completes a plan whose pods are counted.
func (p *Plan) conclude() (err error) {
	if p.HPA, err = p.autoscaler(); err != nil {
		return err
	}
	p.warn()
	if !p.pod.run.Flawed {
		p.Outcome = Planned
	}
	p.Headline = p.headline()
	p.suggestNext()
	return nil
}

func (p *Plan) goal() string { return strings.Join(p.SLOs, " and ") }

// barred reports whether even idle pods may miss an SLO, and sets the outcome if so.
func (p *Plan) barred(s *sizer) bool {
	run := s.pod.run
	for i, floor := range s.idle() {
		slo := s.slos[i]
		figure := slo.Name() + " is " + text.Millis(1e3*floor.Value)
		if floor.Low != floor.High {
			figure += " (" + text.MillisRange(1e3*floor.Low, 1e3*floor.High) + ")"
		}
		remedy := "Make the service itself faster, or raise the limit."
		if slo.Metric == verdict.Errors {
			figure, remedy = text.Percent(floor.Value)+" of requests fail", "Find the cause of those failures."
		}
		switch {
		case !slo.Allows(floor.Low) && !run.Flawed:
			p.Outcome, p.Headline = Impossible,
				fmt.Sprintf("No number of pods can meet %s: with no queue at all, %s. %s", slo, figure, remedy)
			return true
		case !slo.Allows(floor.High):
			p.Headline = fmt.Sprintf("Cannot tell whether any number of pods meets %s: with no queue at all, %s. Run "+
				"again with a longer --duration, or raise the limit.", slo, figure)
		case slo.Metric == verdict.Percentile && run.Timeouts > (1-slo.Quantile)/2:
			p.Headline = fmt.Sprintf("Cannot tell whether any number of pods meets %s: %s of requests timed out at "+
				"loads below the service's capacity. Find their cause, or run again with a longer --timeout.", slo,
				text.Percent(run.Timeouts))
		}
	}
	return p.Headline != ""
}

func (p *Plan) count(pods, estimate int) {
	total := p.request.Spares.total(pods)
	p.Pods, p.SLOPods, p.SparePods, p.BestEstimatePods = &total, &pods, new(total-pods), &estimate
	counts := []int{*cmp.Or(p.SharedQueuePods, &pods), estimate, pods - 2, pods - 1, pods, pods + 1, pods + 2, total}
	slices.Sort(counts)
	for _, n := range slices.Compact(counts) {
		if n >= 1 {
			p.Table = append(p.Table, p.row(n))
		}
	}
}

func (p *Plan) row(pods int) Row {
	a := p.fleets.assess(pods, p.Rate)
	row := Row{Pods: pods, Rho: a.rho, Meets: a.safe}
	for i, slo := range p.slos {
		figure, unit, scale := a.figures[i], "ms", 1e3
		if slo.Metric == verdict.Errors {
			unit, scale = "share", 1
		}
		row.Checks = append(row.Checks, Check{
			SLO: slo.String(), Unit: unit, Meets: slo.Allows(figure.High), Value: stat.Exact(scale * figure.Value),
			Range: [2]*float64{stat.Exact(scale * figure.Low), stat.Exact(scale * figure.High)},
		})
	}
	return row
}

// flawed opens the headline of a plan from a flawed run.
const flawed = "Inconclusive, since the run is flawed. Going by what it did record, "

func (p *Plan) headline() string {
	verb := " meet "
	if *p.SLOPods == 1 {
		verb = " meets "
	}
	sentence := text.Plural(*p.SLOPods, "pod") + verb + p.goal() + " at " + text.Rate(p.Rate)
	if p.pod.assumed {
		sentence += ", if the run tested " + text.Plural(p.pod.tested, "pod")
	}
	switch proven := p.pod.provenPods(); {
	case p.assumesScaling():
		sentence += "; linear scaling is assumed, not measured"
	case proven > 0 && *p.SLOPods > proven:
		sentence += "; scaling was measured up to " + text.Plural(proven, "pod") + ", and is extrapolated from there"
	}
	if *p.SparePods > 0 {
		sentence += fmt.Sprintf(". Deploy %s, with %s", text.Count(*p.Pods), text.Plural(*p.SparePods, "spare"))
	}
	if p.Outcome == Inconclusive {
		return flawed + sentence + "."
	}
	return sentence + "."
}

func (p *Plan) warn() {
	add := func(applies bool, code, format string, args ...any) {
		if applies {
			p.Warnings.Add(code, format, args...)
		}
	}
	if p.sizer != nil && !p.pod.typed {
		add(p.Rate > 1.5*p.pod.topRate(), "far-beyond-data",
			"The run reached %s. The plan assumes that whatever the pods share, such as a database, keeps up at %s: "+
				"confirm it with a run at the planned size.", text.Rate(p.pod.topRate()), text.Rate(p.Rate))
	}
	add(float64(*p.SLOPods) > math.Max(1.25*float64(*p.BestEstimatePods), float64(*p.BestEstimatePods+1)), "wide-range",
		"%s of the pods only cover the fit's uncertainty. A run with a longer --duration would narrow it.",
		text.Count(*p.SLOPods-*p.BestEstimatePods))
	rho := p.Rate / p.fleets.capacity(*p.Pods)
	add(rho > 0.9, "little-headroom",
		"The pods would run at %s of their capacity, where a little more load, or a slightly slower release, overloads "+
			"them. Consider --spare.", text.Percent(rho))
	add(p.sizer != nil && p.Balancing == queue.Shared && *p.SLOPods > 1, "shared-queue",
		"No Kubernetes Service or load balancer shares one queue among pods. This count holds only where workers pull "+
			"from a common queue.")
	add(len(p.slos) > len(p.request.SLOs), "shedding",
		"The service sheds load, which would let too few pods meet a latency limit, so the plan also requires %s. Give "+
			"an errors SLO to change that.", defaultErrors)
	add((p.sizer == nil || !p.sizer.exact) &&
		slices.ContainsFunc(p.slos, func(slo verdict.SLO) bool { return slo.Quantile > 0.999 }), "far-tail",
		"Percentiles beyond p99.9 rest on few requests, measured or simulated. Treat this count as rough.")
}

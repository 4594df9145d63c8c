package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"k8s.io/apimachinery/pkg/api/resource"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/capacity"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/report"
)

func init() { commands = append(commands, newPlanCommand) }

type planFlags struct {
	request capacity.Request
	slos    sloList
	pods    podCounts
	servers int

	mu, cv2 float64
	workers int
	delay   time.Duration

	hpa, cpuRequest string
	cpuPerRequest   time.Duration
	metricLabels    []string

	output outputFlags
	input  inputFlags
}

func newPlanCommand() *cobra.Command {
	var f planFlags
	cmd := &cobra.Command{
		Use:   "plan [FILE...]",
		Short: "Find the fewest pods that meet an SLO at a rate",
		Long: `Find the fewest pods that meet SLOs at a rate, the spares to add, and the
HorizontalPodAutoscaler that keeps meeting them as load changes.

A pod is described by a run, or by --mu and --workers. From a run, the count
holds at the pessimistic end of the fit's 95% range. Say how many pods the run
loaded with --pods, unless it recorded that through --service or
--backend-header.

One pod count cannot show whether more pods will help. Give a run made with
--replicas, or several runs at different counts, and the plan allows for
whatever the pods share.

Exits 1 if no number of pods can meet the SLOs, and 3 if the run cannot tell.`,
		Example: `  loadfit plan --mu 20 --rate 100 --slo 'p95<200ms'
  loadfit plan new.run --pods 3 --rate 2000 --slo 'p95<200ms' --zones 3
  loadfit plan one.run two.run four.run --pods 1,2,4 --rate 2000 --slo 'p95<200ms'
  loadfit plan new.run --rate 2000 --slo 'p99<1s' --cpu-per-request 8ms --hpa hpa.yaml`,
		RunE: f.run,
	}
	flags, spares, scaling := cmd.Flags(), &f.request.Spares, &f.request.Scaling
	flags.SortFlags = false
	spares.PodAvailability, scaling.Surge = 0.99, 0.2
	groupFlags(flags, "Goal", func() {
		flags.Float64Var(&f.request.Rate, "rate", 0, "`rate` to plan for, in requests a second")
		flags.Var(&f.slos, "slo", "`limit` to meet, such as 'p95<200ms', 'mean<50ms' or 'errors<0.1%' (repeatable)")
		registerBalancing(cmd, &f.request.Balancing)
	})
	groupFlags(flags, "A pod, from a run", func() {
		flags.Var(&f.pods, "pods",
			"pods that the run loaded, if it did not record them; for runs at several `counts`, one for each file")
		flags.IntVar(&f.servers, "servers", 0, "number of workers in all those pods together, if you know it (default fitted)")
	})
	groupFlags(flags, "A pod, without a run", func() {
		flags.Float64Var(&f.mu, "mu", 0, "`rate` at which one worker completes requests")
		flags.IntVar(&f.workers, "workers", 1, "workers in each pod")
		flags.Float64Var(&f.cv2, "cv2", 1, "squared coefficient of variation of service times")
		flags.DurationVar(&f.delay, "delay", 0, "network delay, added to every response")
	})
	groupFlags(flags, "Spares", func() {
		flags.IntVar(&spares.Pods, "spare", 0, "survive the loss of this many pods")
		flags.IntVar(&spares.Zones, "zones", 0, "survive the loss of one of this many zones")
		flags.Var((*percentValue)(&spares.Availability), "availability",
			"share of time that enough pods must be up, such as 99.99%")
		flags.Var((*percentValue)(&spares.PodAvailability), "pod-availability", "share of time that one pod is up")
	})
	groupFlags(flags, "Autoscaler", func() {
		flags.StringVar(&f.hpa, "hpa", "", "write the HorizontalPodAutoscaler to this `file`, or - for standard output")
		flags.StringVar(&scaling.Name, "name", "", "`name` of the Deployment (default from the run)")
		flags.StringVarP(&scaling.Namespace, "namespace", "n", "", "its `namespace` (default from the run)")
		flags.Var((*percentValue)(&scaling.Surge), "surge", "how much load may grow before new pods are ready")
		flags.DurationVar(&scaling.Doubling, "doubling-time", 0,
			"shortest `time` in which load doubles; --surge is calculated from it")
		flags.DurationVar(&scaling.ScaleUp, "scale-up-time", 0,
			"`time` from a rise in load until new pods are ready (default from a run with a spike)")
		flags.IntVar(&scaling.MinPods, "min-pods", 0, "minReplicas (default the planned count, or the present HPA's if greater)")
		flags.IntVar(&scaling.MaxPods, "max-pods", 0, "maxReplicas (default twice what it asks for at --rate)")
		flags.StringVar(&scaling.Metric, "metric", "",
			"`name` of a metric of requests a second (default CPU if it is known, or else http_requests_per_second)")
		flags.StringArrayVar(&f.metricLabels, "metric-label", nil,
			"`name=value` label that selects the metric's series (repeatable)")
		flags.Float64Var(&scaling.MaxRatePerEndpoint, "max-rate-per-endpoint", 0, "the `rate` in a GKE Gateway's GCPBackendPolicy")
		flags.DurationVar(&f.cpuPerRequest, "cpu-per-request", 0,
			"CPU time that a request uses; gives a CPU target (default from the run)")
		flags.StringVar(&f.cpuRequest, "cpu-request", "",
			"a pod's CPU request, as a `quantity` such as 500m (default from the run)")
	})
	groupFlags(flags, "Output", func() { f.output.register(cmd, report.OfPlan) })
	groupFlags(flags, importGroup, func() { f.input.register(flags) })
	_ = cobra.MarkFlagFilename(flags, "hpa", "yaml", "yml") // the flag exists
	cmd.MarkFlagsMutuallyExclusive("metric", "cpu-per-request")
	cmd.MarkFlagsMutuallyExclusive("surge", "doubling-time")
	return cmd
}

func (f *planFlags) run(cmd *cobra.Command, paths []string) error {
	if err := f.validate(cmd.Flags(), paths); err != nil {
		return err
	}
	pod, err := f.pod(cmd.Flags(), paths)
	if err != nil {
		return err
	}
	plan, err := capacity.New(pod, f.request)
	if err != nil {
		return err
	}
	stdout := cmd.OutOrStdout()
	if f.hpa == "-" {
		cmd.SetOut(cmd.ErrOrStderr())
	}
	if err := errors.Join(f.writeHPA(stdout, cmd.ErrOrStderr(), plan), f.output.write(cmd, report.Plan(plan))); err != nil {
		return err
	}
	return exitStatus(plan.ExitStatus())
}

func (f *planFlags) validate(flags *pflag.FlagSet, paths []string) error {
	f.request.SLOs, f.request.Scaling.CPUPerRequest = f.slos, f.cpuPerRequest.Seconds()
	if f.cpuRequest != "" {
		cores, err := resource.ParseQuantity(f.cpuRequest)
		if err != nil {
			return fmt.Errorf("--cpu-request %q: write cores as Kubernetes does, such as 500m or 2", f.cpuRequest)
		}
		f.request.Scaling.CPURequest = cores.AsApproximateFloat64()
	}
	f.request.Scaling.MetricLabels = map[string]string{}
	for _, pair := range f.metricLabels {
		name, value, found := strings.Cut(pair, "=")
		if !found || validation.IsQualifiedName(name) != nil || validation.IsValidLabelValue(value) != nil {
			return fmt.Errorf("--metric-label %q: write a Kubernetes label as name=value, such as "+
				"resource.labels.forwarding_rule_name=shop", pair)
		}
		f.request.Scaling.MetricLabels[name] = value
	}
	switch {
	case flags.Changed("pod-availability") && !flags.Changed("availability"):
		return errors.New("--pod-availability needs a target to meet: add --availability, such as 99.99%")
	case f.hpa == "-" && flags.Changed("format"):
		return errors.New("--hpa - and --format both choose standard output: give --hpa a file, or use --report")
	case f.hpa != "" && f.hpa != "-":
		if err := checkReportPath(f.hpa, paths); err != nil {
			return fmt.Errorf("--hpa %s: %w", f.hpa, err)
		}
	}
	if err := f.request.Validate(); err != nil {
		return err
	}
	return f.output.validate(paths...)
}

func (f *planFlags) pod(flags *pflag.FlagSet, paths []string) (capacity.Pod, error) {
	always := []string{"Goal", "Spares", "Autoscaler", "Output"}
	switch {
	case len(paths) > 0:
		if err := onlyFlags(flags, "a run, which describes the pod",
			append(always, "pods", "servers", importGroup)...); err != nil {
			return capacity.Pod{}, err
		}
		return f.measuredPod(flags, paths)
	case !flags.Changed("mu"):
		return capacity.Pod{}, errors.New("describe a pod: give a run file, or --mu and --workers")
	case flags.Changed("servers"):
		return capacity.Pod{}, errors.New("--servers describes a run: with --mu, give the workers in each pod as --workers")
	}
	if err := onlyFlags(flags, "--mu", append(always, "mu", "workers", "cv2", "delay")...); err != nil {
		return capacity.Pod{}, err
	}
	return capacity.Typed(f.mu, f.workers, f.cv2, f.delay)
}

func (f *planFlags) measuredPod(flags *pflag.FlagSet, paths []string) (capacity.Pod, error) {
	known := analysisFlags{fit: fit.Options{Servers: f.servers}}
	if len(f.pods) > 0 {
		known.fit.Pods = f.pods[0]
	}
	options, optionsErr := known.options(flags)
	reading, readingErr := f.input.options()
	if err := errors.Join(optionsErr, readingErr); err != nil {
		return capacity.Pod{}, err
	}
	runs, err := fitted.LoadCounts(paths, f.pods, reading, options)
	if err != nil {
		return capacity.Pod{}, err
	}
	return capacity.Compared(runs), nil
}

// writeHPA writes nothing for a doubtful plan, lest a pipeline apply it.
func (f *planFlags) writeHPA(stdout, stderr io.Writer, plan *capacity.Plan) (err error) {
	switch {
	case f.hpa == "":
		return nil
	case plan.Outcome != capacity.Planned:
		fmt.Fprintln(stderr, "warning: no HPA was written, since there is no sound plan")
		return nil
	case plan.HPA == nil:
		err = errors.New("no HPA can express so low a target")
	case f.hpa == "-":
		_, err = io.WriteString(stdout, plan.HPA.Manifest)
	default:
		if err = os.WriteFile(f.hpa, []byte(plan.HPA.Manifest), 0o666); err == nil {
			plan.HPA.SavedAs = f.hpa
		}
	}
	if err != nil {
		return fmt.Errorf("--hpa: %w", err)
	}
	return nil
}

// percentValue is a share of 1, written as a percentage or as a fraction below 1.
type percentValue float64

func (p *percentValue) Set(text string) error {
	number, isPercent := strings.CutSuffix(text, "%")
	share, err := strconv.ParseFloat(number, 64)
	if err != nil || !isPercent && share >= 1 {
		return errors.New("write a percentage with its sign, such as 20% or 99.9%")
	}
	if isPercent {
		share /= 100
	}
	*p = percentValue(share)
	return nil
}

func (p *percentValue) String() string {
	if *p == 0 {
		return "0" // which keeps it out of the help
	}
	return strconv.FormatFloat(100*float64(*p), 'g', 12, 64) + "%"
}

func (*percentValue) Type() string { return "percent" }

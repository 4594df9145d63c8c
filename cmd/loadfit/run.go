package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/config"
	"github.com/loadfit/loadfit/internal/kube"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/resources"
	"github.com/loadfit/loadfit/internal/session"
	"github.com/loadfit/loadfit/internal/text"
)

func init() { commands = append(commands, newRunCommand) }

type runFlags struct {
	config   configFlag
	schedule scheduleFlags
	analysis analysisFlags
	output   outputFlags
	request  requestFlags
	kube     kubeFlags

	url    string
	save   session.Destination
	labels []string
	listen string

	metrics     string
	abortOnFail bool
	redirects   []string
}

func newRunCommand() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run [URL]",
		Short: "Send Poisson load to a service and fit a queue to it",
		Long: `Send requests at random (Poisson) times, in stages of one rate each. Then report
the service's capacity, how p95 grows with load, what limits it, and where it
departs from M/M/c: the textbook model of c workers that share one queue.

Without --rates, the sweep measures the service's capacity by keeping it fully
busy for up to about 40 s, then tests near 50, 70 and 85% of that. It keeps
within --max-rate and --budget, and backs off on errors or a growing backlog.

Every run is saved, for report, compare, model and plan. Ctrl-C ends it with a
partial report; a second Ctrl-C quits at once.`,
		Example: `  loadfit run http://localhost:8080/
  loadfit run http://localhost:8080/ --rates 50,100,150 --slo 'p95<200ms' --out new.run
  loadfit run --targets shop.txt --max-rate 5000 --report shop.html
  loadfit run http://localhost:8080 --scenario shop.yaml --rates 10,20
  loadfit run --config loadtest.yaml --label version=1.4
  loadfit run --service shop/orders /api/orders --shards 2 --image IMAGE`,
		Args:              oneURL,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	groupFlags(flags, "Load", func() { f.schedule.register(flags) })
	groupFlags(flags, "Analysis", func() {
		f.analysis.register(flags)
		flags.StringVar(&f.metrics, "metrics", "", "`URL` of the service's Prometheus endpoint, to measure its CPU per request")
		flags.BoolVar(&f.abortOnFail, "abort-on-fail", false, "end the run as soon as an SLO is certain to fail")
		flags.StringArrayVar(&f.redirects, "expect-redirect", nil,
			"`path` that -L is meant to lead to, as the report names it (repeatable)")
	})
	groupFlags(flags, "Files and output", func() {
		f.config.register(flags)
		flags.StringVarP(&f.save.Path, "out", "o", "", "run `file` to save (default loadfit-DATE-TIME.run)")
		flags.BoolVar(&f.save.Overwrite, "force", false, "overwrite the run file if it exists")
		flags.StringArrayVar(&f.labels, "label", nil, "`name=value` to keep with the run, such as version=1.4 (repeatable)")
		f.output.register(cmd, report.OfRun)
		flags.StringVar(&f.listen, "listen", "", "serve the live report and /metrics at this `address`, such as 127.0.0.1:9090")
	})
	groupFlags(flags, "Requests and connections", func() {
		flags.StringVar(&f.url, "url", "", "the `URL`, if it is not an argument")
		f.request.register(flags)
	})
	groupFlags(flags, "Kubernetes", func() { f.kube.register(flags) })
	// These fail only for a flag that does not exist.
	_ = cobra.MarkFlagFilename(flags, "out", "run")
	_ = flags.SetAnnotation("label", config.Pairs, []string{"="})
	return cmd
}

// oneURL does not quote a stray argument: it is often the rest of a header.
func oneURL(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) > 1:
		return fmt.Errorf("%d arguments, but %s takes one URL: quote any value that has a space in it, write --rates "+
			"with commas, and list several URLs in a --targets file", len(args), cmd.Name())
	case len(args) == 1 && cmd.Flags().Changed("url"):
		return errors.New("the URL is given twice: as an argument and with --url")
	case len(args) == 1:
		return cmd.Flags().Set("url", args[0])
	}
	return nil
}

func (f *runFlags) run(cmd *cobra.Command, _ []string) error {
	if err := f.config.apply(cmd); err != nil {
		return err
	}
	if err := f.kube.orderReplicas(cmd.Flags()); err != nil {
		return err
	}
	options, err := f.sessionOptions(cmd)
	if err != nil {
		return err
	}
	if err := f.kube.Validate(); err != nil {
		return err
	}
	if f.request.Targets == "" {
		f.url = f.kube.URL(f.url)
	}
	requests, err := f.request.options(cmd, f.url)
	if err != nil {
		return err
	}
	if f.kube.DryRun {
		return kube.DryRun(cmd.OutOrStdout(), f.kube.Options, requests)
	}
	if len(f.kube.Replicas) > 0 {
		ctx, stop := outliveTerminal(cmd.Context())
		defer stop()
		cmd.SetContext(ctx)
	}
	result, err := session.Run(cmd.Context(), options, func(ctx context.Context) (session.Sender, error) {
		if f.kube.Enabled() {
			return kube.Open(ctx, f.kube.Options, requests, buildVersion(), cmd.ErrOrStderr())
		}
		return newGenerator(requests)
	})
	if err != nil {
		return err
	}
	err = f.output.write(cmd, report.Run(result.Report))
	showExamples(cmd.ErrOrStderr(), result.Examples)
	fmt.Fprintln(cmd.ErrOrStderr(), "Run saved in", text.Line(result.Path))
	if err != nil {
		return err
	}
	return exitStatus(result.Report.ExitStatus())
}

func (f *runFlags) sessionOptions(cmd *cobra.Command) (o session.Options, err error) {
	o = session.Options{Pods: f.kube.Replicas, Save: f.save, Listen: f.listen, Progress: cmd.ErrOrStderr()}
	if o.Schedule, err = f.schedule.schedule(cmd.Flags()); err != nil {
		return o, err
	}
	// Several counts are run to compare their capacities.
	o.Schedule.Saturate = o.Schedule.Saturate || len(o.Pods) > 1 && !f.schedule.noSaturate
	if o.Analysis, err = f.analysis.options(cmd.Flags()); err != nil {
		return o, err
	}
	if o.AbortOnFail, o.ExpectedRedirects = f.abortOnFail, f.redirects; f.abortOnFail && len(o.Analysis.SLOs) == 0 {
		return o, errors.New("--abort-on-fail needs an SLO that could fail: add one, such as --slo 'errors<1%'")
	}
	if f.abortOnFail && len(o.Pods) > 1 {
		return o, errors.New("--abort-on-fail would stop at the first pod count that is too small: leave it out, or " +
			"give --replicas one count")
	}
	if len(f.redirects) > 0 && !cmd.Flags().Changed("location") {
		return o, errors.New("--expect-redirect names a page that redirects lead to, so add -L to follow them")
	}
	if f.metrics != "" {
		if o.Metrics, err = resources.NewEndpoint(f.metrics); err != nil {
			return o, err
		}
	}
	if o.Labels, err = parseLabels(f.labels); err != nil {
		return o, err
	}
	if err := f.output.validate(); err != nil {
		return o, err
	}
	o.Analysis.Tap = f.output.tap(cmd.OutOrStdout())
	return o, nil
}

func parseLabels(pairs []string) (map[string]string, error) {
	const mostLabels, mostBytes = 100, 1000
	if len(pairs) > mostLabels {
		return nil, fmt.Errorf("--label: a run takes at most %d labels", mostLabels)
	}
	labels := map[string]string{}
	for _, pair := range pairs {
		name, value, found := strings.Cut(strings.ToValidUTF8(pair, "\uFFFD"), "=")
		name = strings.TrimSpace(name)
		if _, repeated := labels[name]; repeated {
			return nil, fmt.Errorf("--label %q is given twice", name)
		}
		if len(pair) > mostBytes {
			return nil, fmt.Errorf("--label %.20q…: a label takes at most %d bytes", pair, mostBytes)
		}
		if !found || name == "" {
			return nil, fmt.Errorf("--label %q: write name=value, such as version=1.4", pair)
		}
		labels[name] = value
	}
	return labels, nil
}

func newGenerator(requests request.Options) (session.Sender, error) {
	load, err := requests.Config()
	if err != nil {
		return nil, err
	}
	load.Version = buildVersion()
	return session.Local(load)
}

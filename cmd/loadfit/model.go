package main

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/fit/queue"
	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/calculator"
	"github.com/loadfit/loadfit/internal/fitted"
	"github.com/loadfit/loadfit/internal/report"
)

func init() { commands = append(commands, newModelCommand) }

const importGroup = "Other tools' results"

type modelFlags struct {
	question     calculator.Question
	recoveryRate float64
	network, usl string
	input        inputFlags
	output       outputFlags
}

func newModelCommand() *cobra.Command {
	var f modelFlags
	cmd := &cobra.Command{
		Use:   "model [FILE...]",
		Short: "Calculate a queue, or forecast a run at another rate",
		Long: `Calculate how a queue behaves, without sending any load.

  --lambda --mu --servers   M/M/c, or with further flags M/M/c/K, M/G/c, pods behind
                            a balancer, or contention; past capacity, how the backlog grows
  FILE --lambda             forecast the service of a run at a rate never tested
  --network FILE            a Jackson network of services, and its bottleneck
  --usl FILE                fit the Universal Scalability Law to measured throughputs`,
		Example: `  loadfit model --lambda 100 --mu 20 --servers 6
  loadfit model --lambda 100 --mu 20 --pods 7 --workers 1 --balancing least-request
  loadfit model --lambda 250 --mu 50 --servers 4 --duration 30s
  loadfit model new.run --lambda 170
  loadfit model --network shop.yaml --lambda 300`,
		RunE: f.run,
	}
	flags, q := cmd.Flags(), &f.question
	flags.SortFlags = false
	groupFlags(flags, "Queue", func() {
		flags.Float64Var(&q.Lambda, "lambda", 0, "`rate` of arrivals, in requests a second")
		flags.Float64Var(&q.Mu, "mu", 0, "`rate` at which one worker completes requests")
		flags.IntVar(&q.Servers, "servers", 0, "workers in all pods together")
		flags.IntVar(&q.Pods, "pods", 0, "pods, each with its own queue")
		flags.IntVar(&q.Workers, "workers", 0, "workers in each pod, instead of --servers")
		registerBalancing(cmd, &q.Balancing)
		flags.IntVar(&q.Limit, "capacity", 0, "K: the most requests that a pod holds, in service or waiting (default no limit)")
		flags.Float64Var(&q.CV2, "cv2", 1, "squared coefficient of variation of service times; 0 is constant, 1 exponential")
		flags.Float64Var(&q.Law.Sigma, "sigma", 0, "serial share of work within a pod (Amdahl's law)")
		flags.Float64Var(&q.Law.Kappa, "kappa", 0, "cost of coordination between the workers of a pod (Universal Scalability Law)")
		flags.DurationVar(&q.Delay, "delay", 0, "network delay, added to every response")
		flags.IntVar(&q.States, "states", 0, "also list the probabilities of 0 to `N`-1 requests in one queue")
	})
	groupFlags(flags, "Overload", func() {
		flags.DurationVar(&q.Surge.Duration, "duration", time.Minute, "how long a rate above capacity lasts")
		flags.Float64Var(&f.recoveryRate, "recovery-rate", 0,
			"`rate` of arrivals once the overload ends (default half the capacity)")
	})
	groupFlags(flags, "Files and output", func() {
		flags.StringVar(&f.network, "network", "", "YAML `file` of services and routes")
		flags.StringVar(&f.usl, "usl", "", "CSV `file` of concurrency and throughput")
		f.output.register(cmd, report.OfModel)
	})
	groupFlags(flags, importGroup, func() { f.input.register(flags) })
	// These fail only for a flag that does not exist.
	_ = cobra.MarkFlagFilename(flags, "network", "yaml", "yml")
	_ = cobra.MarkFlagFilename(flags, "usl")
	return cmd
}

func registerBalancing(cmd *cobra.Command, balancing *queue.Balancing) {
	cmd.Flags().StringVar((*string)(balancing), "balancing", string(queue.Random),
		"`policy` among pods: random, round-robin, least-request or shared")
	policies := []string{string(queue.Random), string(queue.RoundRobin), string(queue.LeastRequest), string(queue.Shared)}
	_ = cmd.RegisterFlagCompletionFunc("balancing",
		cobra.FixedCompletions(policies, cobra.ShellCompDirectiveNoFileComp)) // the flag exists
}

func (f *modelFlags) run(cmd *cobra.Command, paths []string) error {
	if err := f.output.validate(paths...); err != nil {
		return err
	}
	answer, err := f.calculate(cmd.Flags(), paths)
	if err != nil {
		return err
	}
	err = f.output.write(cmd, report.Model(answer))
	if err == nil && answer.Gist().Inconclusive {
		return exitInconclusive
	}
	return err
}

func (f *modelFlags) calculate(flags *pflag.FlagSet, paths []string) (calculator.Answer, error) {
	q := f.question
	if flags.Changed("recovery-rate") {
		q.Surge.After = &f.recoveryRate
	}
	for _, name := range []string{"servers", "workers", "pods", "capacity"} {
		if flags.Changed(name) && flags.Lookup(name).Value.String() == "0" {
			return nil, fmt.Errorf("--%s must be at least 1", name)
		}
	}
	switch {
	case len(paths) > 0:
		if err := onlyFlags(flags, "a run, which gives the queue", "lambda", "servers", "pods", "duration",
			"recovery-rate", importGroup); err != nil {
			return nil, err
		}
		if !flags.Changed("lambda") {
			return nil, errors.New("--lambda must give the rate to forecast; to see the fit itself, use 'loadfit report'")
		}
		run, err := loadFitted(flags, paths, &f.input, fit.Options{Servers: q.Servers, Pods: q.Pods})
		if err != nil {
			return nil, err
		}
		return calculator.Forecast(run, q.Lambda, q.Surge)
	case flags.Changed("network"):
		if err := onlyFlags(flags, "--network", "network", "lambda", importGroup); err != nil {
			return nil, err
		}
		var rate *float64
		if flags.Changed("lambda") {
			rate = &q.Lambda
		}
		return calculator.Network(f.network, rate, func(path string) (fitted.Run, error) {
			return loadFitted(flags, []string{path}, &f.input, fit.Options{})
		})
	case flags.Changed("usl"):
		if err := onlyFlags(flags, "--usl", "usl"); err != nil {
			return nil, err
		}
		return calculator.FitScaling(f.usl)
	case !flags.Changed("lambda") || !flags.Changed("mu"):
		return nil, errors.New("give --lambda, --mu and --servers; or a run file and --lambda; or --network FILE; or --usl FILE")
	}
	if err := onlyFlags(flags, "--mu", "Queue", "Overload"); err != nil {
		return nil, err
	}
	return calculator.Queue(q)
}

// onlyFlags refuses a flag that would be ignored. Allowed names flags or their groups, besides those of output.
func onlyFlags(flags *pflag.FlagSet, with string, allowed ...string) (err error) {
	allowed = append(allowed, "format", "report")
	flags.Visit(func(flag *pflag.Flag) {
		names := append([]string{flag.Name}, flag.Annotations[groupAnnotation]...)
		if err == nil && !slices.ContainsFunc(names, func(name string) bool { return slices.Contains(allowed, name) }) {
			err = fmt.Errorf("--%s does not go with %s: leave one of them out", flag.Name, with)
		}
	})
	return err
}

// loadFitted reads and fits a run, to forecast or plan from.
func loadFitted(flags *pflag.FlagSet, paths []string, input *inputFlags, known fit.Options) (fitted.Run, error) {
	options, err := (&analysisFlags{fit: known}).options(flags)
	if err != nil {
		return fitted.Run{}, err
	}
	reading, err := input.options()
	if err != nil {
		return fitted.Run{}, err
	}
	run, err := analysis.Load(paths, reading, options)
	if err != nil {
		return fitted.Run{}, err
	}
	return fitted.New(run.Summary, run.Result, known.Pods), nil
}

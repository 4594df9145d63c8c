package main

import (
	"fmt"
	"net"
	"strings"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/target"
)

func init() { commands = append(commands, newTargetCommand) }

func newTargetCommand() *cobra.Command {
	var (
		config  target.Config
		address string
	)
	cmd := &cobra.Command{
		Use:   "target",
		Short: "Serve a sample service whose queue is known",
		Long: `Serve a sample HTTP service: workers behind a first-come-first-served queue.

Every path goes through the queue, except /healthz, which answers at once,
/stats, which counts requests, and /metrics, which is for Prometheus. The X-Pod
response header names the pod.

Distributions, for --service and --call:
  exp:MEAN               exponential, which makes the service M/M/c
  const:TIME             constant
  lognormal:MEAN[:CV2]   with this squared coefficient of variation (default 4)
  pareto:MEAN[:ALPHA]    with this tail index (default 2.5)
  mix:FAST:SLOW:SHARE    exponential, with mean SLOW for SHARE of the requests`,
		Example: `  loadfit target --workers 4 --service exp:20ms
  loadfit target --service mix:10ms:200ms:5%
  loadfit target --pods 4 --workers 1 --balancing random
  loadfit target --workers 5 --call exp:15ms --visits 2
  loadfit target --pause 200ms --pause-every 2s`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			server, err := target.New(config)
			if err != nil {
				return err
			}
			listener, err := new(net.ListenConfig).Listen(cmd.Context(), "tcp", address)
			if err != nil {
				return fmt.Errorf("--listen: %w; give a free HOST:PORT, or 127.0.0.1:0 for any port", err)
			}
			truth := server.Truth()
			fmt.Fprintf(cmd.OutOrStdout(), "listening on http://%s\n", listener.Addr())
			fmt.Fprintf(cmd.ErrOrStderr(), "cause: %s\n", strings.Join(server.Causes(), ", "))
			fmt.Fprintf(cmd.ErrOrStderr(), "c = %d, μ = %.5g/s, CV² %.3g, capacity %.5g req/s\n", truth.Servers,
				truth.Mu, truth.CV2, truth.Capacity)
			err = server.Serve(cmd.Context(), listener)
			stats := server.Stats()
			fmt.Fprintf(cmd.ErrOrStderr(), "served %d, rejected %d\n", stats.Served, stats.Rejected)
			return err
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&address, "listen", "127.0.0.1:8080", "`address` to listen on; port 0 takes a free one")
	flags.IntVar(&config.Workers, "workers", 4, "workers in each pod")
	flags.StringVar(&config.Service, "service", "exp:20ms", "`distribution` of service times")
	flags.BoolVar(&config.CPU, "cpu", false, "burn service times as CPU work instead of sleeping")
	flags.IntVar(&config.Pods, "pods", 1, "pods in this process, each with its own queue")
	flags.StringVar(&config.Balancing, "balancing", "random", "`policy` among pods: random, round-robin or least-request")
	flags.Float64Var(&config.SlowPod, "slow-pod", 1, "`factor` by which the first pod's service times are longer")
	flags.StringVar(&config.Call, "call", "", "`distribution` of a wait that occupies no worker, on arrival and after each visit")
	flags.BoolVar(&config.ServerTiming, "server-timing", false,
		"send a Server-Timing header, with the time at the workers and in calls")
	flags.IntVar(&config.Visits, "visits", 1, "times that a request queues for a worker")
	flags.Float64Var(&config.CacheHits, "cache-hits", 0, "`fraction` of requests that need no worker")
	flags.Float64Var(&config.CPULimit, "cpu-limit", 0, "emulated CPU quota of each pod, in `cores`, with a period of 100 ms")
	flags.Float64Var(&config.OtherRate, "other-rate", 0, "`rate` of other clients' requests, which share the queue")
	flags.IntVar(&config.Limit, "limit", 0, "most requests a pod holds, in service or waiting; the rest get 503")
	flags.Float64Var(&config.Serial, "serial", 0, "`fraction` of each service time spent holding the pod's lock")
	flags.DurationVar(&config.PauseLength, "pause", 0, "stop all work for this long, once in each --pause-every")
	flags.DurationVar(&config.PauseEvery, "pause-every", 0, "interval between the starts of pauses")
	flags.DurationVar(&config.Delay, "delay", 0, "time added to every response without occupying a worker")
	flags.Uint64Var(&config.Seed, "seed", 0, "seed of service times and balancing (default random)")
	flags.StringVar(&config.Name, "name", "", "`name` in the X-Pod header (default the host name)")
	_ = cmd.RegisterFlagCompletionFunc("balancing",
		cobra.FixedCompletions([]string{"random", "round-robin", "least-request"}, cobra.ShellCompDirectiveNoFileComp))
	return cmd
}

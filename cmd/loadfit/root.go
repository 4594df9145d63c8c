package main

import (
	"fmt"
	"io"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/request"
)

// commands holds a constructor for each subcommand; each file adds its own.
var commands []func() *cobra.Command

// version is set by release builds: -ldflags "-X main.version=v1.2.3".
var version string

func buildVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return strings.Trim(info.Main.Version, "()")
	}
	return "devel"
}

func newRootCommand(stdout, stderr io.Writer) *cobra.Command {
	root := &cobra.Command{
		Use:   "loadfit",
		Short: "Load-test a service and find the queue behind it",
		Long: `loadfit sends requests to an HTTP or gRPC service at random (Poisson) times, as
independent users do, and fits a queueing model to the response times. It tells
you the service's capacity, what limits it, and what latency to expect at rates
you did not try.

Exit codes:
  0  done, or passed
  1  an SLO failed, a release regressed, a request of try failed, or no plan is possible
  2  bad usage or input
  3  inconclusive: interrupted, the generator fell short, or too little data`,
		Example: `  loadfit demo
  loadfit run http://localhost:8080/ --slo 'p95<200ms' --out new.run
  loadfit compare old.run new.run
  loadfit plan new.run --rate 2000 --slo 'p95<200ms'`,
		Version:       buildVersion(),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.SetOut(stdout)
	root.SetErr(stderr)
	useFlagGroups(root)
	root.SetVersionTemplate("loadfit {{.Version}}\n")
	root.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		if cmd.Flags().Lookup("header") != nil { // it takes curl's flags
			err = request.ExplainUnknown(err)
		}
		return fmt.Errorf("%w\nSee '%s --help'.", err, cmd.CommandPath()) //nolint:staticcheck,revive // The last line is a sentence for the user.
	})
	for _, newCommand := range commands {
		root.AddCommand(newCommand())
	}
	root.InitDefaultCompletionCmd()
	for _, cmd := range root.Commands() {
		if !cmd.Runnable() {
			// Otherwise cobra answers "completion bsh" with help and exit 0.
			cmd.RunE = func(cmd *cobra.Command, _ []string) error { return cmd.Help() }
		}
	}
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = func(_ *cobra.Command, topic []string) error {
			_, _, err := root.Find(topic)
			return err
		}
	}
	return root
}

package main

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
)

func init() { commands = append(commands, newReportCommand) }

type reportFlags struct {
	config   configFlag
	analysis analysisFlags
	output   outputFlags
	input    inputFlags
}

func newReportCommand() *cobra.Command {
	var f reportFlags
	cmd := &cobra.Command{
		Use:   "report FILE...",
		Short: "Fit and judge a saved run, or another tool's results",
		Long: `Report on a saved run again, with other SLOs or in another format if you like.

FILE may also hold the results of vegeta, k6, JMeter, hey or oha, Google Cloud
load-balancer logs, or any CSV with a time and a latency; the format is detected.
Several files are merged as shards of one run. To compare runs, use compare.`,
		Example: `  loadfit report new.run --slo 'p95<200ms@150' --slo 'errors<0.1%'
  loadfit report new.run --report new.html --report junit.xml
  loadfit report results.bin --servers 8`,
		Args: func(_ *cobra.Command, paths []string) error {
			if len(paths) == 0 {
				return errors.New("name a file to report on, such as one that 'loadfit run' saved")
			}
			return nil
		},
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	groupFlags(flags, "Analysis", func() { f.analysis.register(flags) })
	groupFlags(flags, "Files and output", func() {
		f.config.register(flags)
		f.output.register(cmd, report.OfFile)
	})
	groupFlags(flags, "Other tools' results", func() { f.input.register(flags) })
	return cmd
}

func (f *reportFlags) run(cmd *cobra.Command, paths []string) error {
	if err := f.config.apply(cmd); err != nil {
		return err
	}
	options, err := f.analysis.options(cmd.Flags())
	if err != nil {
		return err
	}
	input, err := f.input.options()
	if err != nil {
		return err
	}
	if err := f.output.validate(paths...); err != nil {
		return err
	}
	options.Tap = f.output.tap(cmd.OutOrStdout())
	run, err := analysis.Load(paths, input, options)
	if err != nil {
		return err
	}
	if err := f.output.write(cmd, report.Run(run)); err != nil {
		return err
	}
	return exitStatus(run.ExitStatus())
}

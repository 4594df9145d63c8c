package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/verdict"
)

func init() { commands = append(commands, newCompareCommand) }

type compareFlags struct {
	tolerance string
	output    outputFlags
	input     inputFlags
}

func newCompareCommand() *cobra.Command {
	var f compareFlags
	cmd := &cobra.Command{
		Use:   "compare BASE CANDIDATE...",
		Short: "Say whether a run is worse than an earlier one, and why",
		Long: `Compare each candidate with the base: stage by stage where rates are within 10%,
and through the fitted models elsewhere. A change that may be noise prints as ~.

Exits 1 if latency, errors or capacity is worse beyond both noise and --tolerance,
and 3 if a run is invalid or too short to tell. The files may be run files or
other tools' results.`,
		Example: `  loadfit compare old.run new.run
  loadfit compare old.run new.run --tolerance 10% --report comparison.md
  loadfit compare main.run cache.run pool.run --report comparison.html`,
		Args: func(_ *cobra.Command, paths []string) error {
			if len(paths) < 2 {
				return errors.New("name a base and at least one candidate: loadfit compare old.run new.run")
			}
			return nil
		},
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	groupFlags(flags, "Analysis", func() {
		flags.StringVar(&f.tolerance, "tolerance", "5%", "largest change for the worse that is not a regression, as a `percentage`")
	})
	groupFlags(flags, "Output", func() { f.output.register(cmd, report.OfComparison) })
	groupFlags(flags, "Other tools' results", func() { f.input.register(flags) })
	return cmd
}

func (f *compareFlags) run(cmd *cobra.Command, paths []string) error {
	tolerance, err := verdict.ParseTolerance(f.tolerance)
	if err != nil {
		return fmt.Errorf("--tolerance %q: %w", f.tolerance, err)
	}
	input, err := f.input.options()
	if err != nil {
		return err
	}
	if err := f.output.validate(paths...); err != nil {
		return err
	}
	reports, runs := make([]*analysis.Report, len(paths)), make([]verdict.Run, len(paths))
	for i, path := range paths {
		if reports[i], err = analysis.Load([]string{path}, input, analysis.Options{}); err != nil {
			return err
		}
		runs[i] = verdict.Run{Name: path, Summary: reports[i].Summary, Fit: reports[i].Result}
	}
	comparison := verdict.Compare(runs[0], runs[1:], tolerance)
	if err := f.output.write(cmd, report.Compare(comparison, reports)); err != nil {
		return err
	}
	return exitStatus(comparison.Verdict.ExitStatus())
}

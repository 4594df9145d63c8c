package main

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/analysis"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/verdict"
)

func init() { commands = append(commands, newCompareCommand) }

type compareFlags struct {
	bases     []string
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

Staging differs from day to day. Give several runs of the base release with --base,
and the candidates are judged against their spread. Every argument is then a candidate.

Exits 1 if latency, errors or capacity is worse beyond both noise and --tolerance,
and 3 if a run is invalid or too short to tell. The files may be run files or
other tools' results.`,
		Example: `  loadfit compare old.run new.run
  loadfit compare old.run new.run --tolerance 10% --report comparison.md
  loadfit compare --base mon.run --base tue.run --base wed.run new.run
  loadfit compare main.run cache.run pool.run --report comparison.html`,
		Args: func(_ *cobra.Command, paths []string) error {
			if len(f.bases) > 0 && len(paths) == 0 {
				return errors.New("name a candidate too: loadfit compare --base a.run --base b.run new.run")
			}
			if len(f.bases) == 0 && len(paths) < 2 {
				return errors.New("name a base and at least one candidate: loadfit compare old.run new.run")
			}
			return nil
		},
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	groupFlags(flags, "Analysis", func() {
		flags.StringArrayVar(&f.bases, "base", nil, "run `file` of the base release, or a folder of them (repeatable)")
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
	bases, err := baseFiles(f.bases, paths)
	if err != nil {
		return err
	}
	paths, count := append(bases, paths...), max(len(bases), 1)
	if err := f.output.validate(paths...); err != nil {
		return err
	}
	runs, reports := make([]verdict.Run, len(paths)), map[string]*analysis.Report{}
	for i, path := range paths {
		r, err := analysis.Load([]string{path}, input, analysis.Options{})
		if err != nil {
			return err
		}
		runs[i], reports[path] = verdict.Run{Name: path, Summary: r.Summary, Fit: r.Result, CPU: r.CPU()}, r
	}
	slices.SortStableFunc(runs[:count],
		func(a, b verdict.Run) int { return a.Summary.Header.Start.Compare(b.Summary.Header.Start) })
	if err := verdict.CheckBases(runs[:count]); err != nil {
		return fmt.Errorf("--base: %w", err)
	}
	var ordered []*analysis.Report
	for _, run := range runs {
		ordered = append(ordered, reports[run.Name])
	}
	comparison := verdict.Compare(runs[:count], runs[count:], tolerance)
	if err := f.output.write(cmd, report.Compare(comparison, ordered)); err != nil {
		return err
	}
	return exitStatus(comparison.Verdict.ExitStatus())
}

// baseFiles replaces each folder by the run files in it, less the candidates.
func baseFiles(bases, candidates []string) (files []string, err error) {
	isCandidate := func(path string) bool {
		file, err := os.Stat(path)
		return err == nil && slices.ContainsFunc(candidates, func(candidate string) bool {
			other, err := os.Stat(candidate)
			return err == nil && os.SameFile(file, other)
		})
	}
	for _, base := range bases {
		if info, err := os.Stat(base); err != nil || !info.IsDir() {
			files = append(files, base) // reading it will say what is wrong
			continue
		}
		entries, err := os.ReadDir(base)
		if err != nil {
			return nil, fmt.Errorf("--base: %w", err)
		}
		before := len(files)
		for _, entry := range entries {
			if path := filepath.Join(base, entry.Name()); filepath.Ext(path) == ".run" && !isCandidate(path) {
				files = append(files, path)
			}
		}
		if len(files) == before {
			return nil, fmt.Errorf("--base %s: the folder has no .run file to compare with; save one there, or "+
				"name the files", base)
		}
	}
	return files, nil
}

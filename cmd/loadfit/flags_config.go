package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/config"
)

// configFlag is --config. One file serves both run and report.
type configFlag struct{ path string }

func (f *configFlag) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.path, "config", "", "YAML `file` whose keys are flags; the command line overrides it")
	_ = cobra.MarkFlagFilename(flags, "config", "yaml", "yml") // the flag exists
}

// rivals are alternatives: one on the command line overrides them all in the file.
var rivals = [][]string{
	{"url", "targets"},
	{"rates", "budget"},
	{"request", "method"},
	{"data", "data-raw", "data-binary", "json"},
	{"user", "token-command", "token-file"},
}

func (f *configFlag) apply(flags *pflag.FlagSet) error {
	if !flags.Changed("config") {
		return nil
	}
	file, err := config.Read(f.path, config.Keys(newRunCommand().Flags(), newReportCommand().Flags()))
	if err != nil {
		return fmt.Errorf("--config: %w", err)
	}
	for _, keys := range rivals {
		if slices.ContainsFunc(keys, flags.Changed) {
			file.Drop(keys...)
		}
	}
	// A scenario takes the place of a targets file, but goes with a URL.
	if flags.Changed("scenario") || flags.Changed("targets") {
		file.Drop("scenario", "targets")
	}
	return file.Apply(flags)
}

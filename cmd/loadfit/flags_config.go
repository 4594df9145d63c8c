package main

import (
	"fmt"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/config"
	"github.com/loadfit/loadfit/internal/text"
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
	{"saturate", "no-saturate"},
	{"request", "method"},
	{"data", "data-raw", "data-ascii", "data-binary", "data-urlencode", "json", "form", "form-string", "upload-file"},
	{"timeout", "max-time"},
	{"http1.1", "http2", "h2c", "http2-prior-knowledge"},
	{"user", "token-command", "token-file", "oauth2-bearer"},
}

func (f *configFlag) apply(cmd *cobra.Command) error {
	flags := cmd.Flags()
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
	err = file.Apply(flags)
	for _, warning := range file.Warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", text.Line(warning))
	}
	return err
}

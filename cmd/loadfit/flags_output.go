package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/config"
	"github.com/loadfit/loadfit/internal/ingest"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

// outputFlags says where a result goes, and in which formats.
type outputFlags struct {
	formatName string
	paths      []string

	cmd     *cobra.Command
	subject report.Subject
	format  report.Format   // of standard output; set by validate
	formats []report.Format // of paths; likewise
}

func (o *outputFlags) register(cmd *cobra.Command, subject report.Subject) {
	o.cmd, o.subject = cmd, subject
	flags := cmd.Flags()
	flags.StringVar(&o.formatName, "format", string(report.Text), "`format` of standard output: "+subject.Choices())
	extensions := ".html, .json, .md, .xml (JUnit), .csv, .hlog or .txt"
	if !slices.Contains(subject.Formats(), report.HLog) {
		extensions = ".html, .json, .md, .xml (JUnit), .csv or .txt"
	}
	flags.StringArrayVar(&o.paths, "report", nil, "also write a report to this `file`: "+extensions+" (repeatable)")
	var names []string
	for _, format := range subject.Formats() {
		names = append(names, string(format))
	}
	// Both fail only for a flag that does not exist.
	_ = cmd.RegisterFlagCompletionFunc("format", cobra.FixedCompletions(names, cobra.ShellCompDirectiveNoFileComp))
	_ = cobra.MarkFlagFilename(flags, "report")
}

// validate finds, before any work is done, what would keep the result from
// being written. No report may replace one of the protected files, nor a file
// that another flag names.
func (o *outputFlags) validate(protected ...string) (err error) {
	if o.format, err = o.subject.Format(o.formatName); err != nil {
		return fmt.Errorf("--format: %w", err)
	}
	if o.format == report.Vegeta && text.ScreenOf(o.cmd.OutOrStdout()).Interactive() {
		return errors.New("--format vegeta writes every request: send it to a file (> results.bin) or a pipe (| vegeta report)")
	}
	protected = append(filesInFlags(o.cmd, "report"), protected...)
	o.formats = make([]report.Format, len(o.paths))
	for i, path := range o.paths {
		if o.formats[i], err = o.subject.FormatOf(path); err == nil {
			err = checkReportPath(path, protected)
		}
		if err != nil {
			return fmt.Errorf("--report %s: %w", path, err)
		}
	}
	return nil
}

func checkReportPath(path string, protected []string) error {
	for _, other := range protected {
		if other != "" && sameFile(path, other) {
			return errors.New("this command also reads or records that file, and the report would replace it: choose another name")
		}
	}
	if report.HoldsRun(path) {
		return errors.New("it is a run file, and the report would replace it: choose another name")
	}
	return report.CheckWritable(path)
}

// sameFile sees through links, and also compares files that do not exist yet.
func sameFile(a, b string) bool {
	exist := func(a, b string) bool {
		first, errA := os.Stat(a)
		second, errB := os.Stat(b)
		return errA == nil && errB == nil && os.SameFile(first, second)
	}
	return exist(a, b) || filepath.Base(a) == filepath.Base(b) && exist(filepath.Dir(a), filepath.Dir(b))
}

// tap returns the sink that must see every record for the chosen format, or nil.
func (o *outputFlags) tap(stdout io.Writer) results.Sink {
	if o.format != report.Vegeta {
		return nil
	}
	return ingest.NewVegetaWriter(stdout)
}

// write sends the document to every file and to standard output. One that
// fails does not keep the others from being written.
func (o *outputFlags) write(cmd *cobra.Command, d report.Document) error {
	stdout, stderr := cmd.OutOrStdout(), cmd.ErrOrStderr()
	var errs []error
	// Files come first, since a closed pipe on standard output ends the process.
	for i, path := range o.paths {
		if err := report.WriteFile(path, d, o.formats[i]); err != nil {
			errs = append(errs, fmt.Errorf("--report %s: %w", path, err))
		}
	}
	// A text report lists its warnings, and once is enough in one place. Scripts expect a model's on standard error alone.
	shown, listed := d, o.format == report.Text
	if listed && o.subject == report.OfModel {
		shown, listed = d.WithoutWarnings(), false
	}
	if o.format != report.Vegeta {
		errs = append(errs, report.Write(stdout, shown, o.format))
	}
	if !listed || !sameStream(stdout, stderr) {
		report.WriteWarnings(stderr, d)
	}
	return errors.Join(errs...)
}

func sameStream(a, b io.Writer) bool {
	stat := func(w io.Writer) os.FileInfo {
		if file, ok := w.(*os.File); ok {
			if info, err := file.Stat(); err == nil {
				return info
			}
		}
		return nil
	}
	return os.SameFile(stat(a), stat(b)) || text.ScreenOf(a).Interactive() && text.ScreenOf(b).Interactive()
}

// filesInFlags lists the files that the command's flags name, but for one flag's.
func filesInFlags(cmd *cobra.Command, except string) []string {
	var paths []string
	cmd.Flags().VisitAll(func(flag *pflag.Flag) {
		values := []string{flag.Value.String()}
		if list, ok := flag.Value.(pflag.SliceValue); ok {
			values = list.GetSlice()
		}
		for _, value := range values {
			if from, to, found := config.PathIn(flag, value); found && flag.Name != except {
				paths = append(paths, value[from:to])
			}
		}
	})
	return paths
}

package main

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/demo"
	"github.com/loadfit/loadfit/internal/report"
	"github.com/loadfit/loadfit/internal/session"
	"github.com/loadfit/loadfit/internal/text"
)

func init() { commands = append(commands, newDemoCommand) }

const demoPage = "loadfit-demo.html"

type demoFlags struct {
	options demo.Options
	output  outputFlags
}

func newDemoCommand() *cobra.Command {
	var f demoFlags
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Test three sample services, in under a minute",
		Long: `Start three sample services on loopback and test each with real HTTP load. One is
M/M/c, one has a connection pool and one has a slow tail. You see each verdict,
then the truth beside the fits.

--format and --report describe the last service. Without --report, the demo
writes ` + demoPage + `. Its run files go to a temporary folder.`,
		Args: cobra.NoArgs,
		RunE: f.run,
	}
	cmd.Flags().DurationVar(&f.options.Duration, "duration", 3500*time.Millisecond, "measured time of each of the twelve stages")
	cmd.Flags().Uint64Var(&f.options.Seed, "seed", 1, "seed of the arrivals and service times")
	f.output.register(cmd, report.OfRun)
	return cmd
}

func (f *demoFlags) run(cmd *cobra.Command, _ []string) error {
	if f.options.Duration <= 0 {
		return fmt.Errorf("--duration %v: want a positive time, such as 5s", f.options.Duration)
	}
	if err := f.output.validate(); err != nil {
		return err
	}
	// Standard output holds nothing but the document, unless that is text.
	story := cmd.ErrOrStderr()
	if format, _ := report.OfRun.Format(cmd.Flag("format").Value.String()); format == report.Text {
		story = cmd.OutOrStdout()
	}
	folder, _ := os.MkdirTemp("", "loadfit-demo-") // without one, the runs are not kept
	outcomes, err := f.testServices(cmd, story, folder)
	if err != nil {
		return err
	}
	fmt.Fprintln(story)
	if err := demo.WriteTruth(story, outcomes); err != nil {
		return err
	}
	first, last := outcomes[0], outcomes[len(outcomes)-1]
	if !cmd.Flags().Changed("report") {
		writeDemoPage(story, report.Run(last.Report), folder)
	}
	fmt.Fprint(story, "\nTry next:\n")
	if folder != "" {
		fmt.Fprintf(story, "  loadfit compare %s %s\n", first.Path, last.Path)
		fmt.Fprintf(story, "  loadfit plan %s --rate 2000 --slo 'p95<100ms'\n", last.Path)
	}
	fmt.Fprintln(story, "  loadfit run URL")
	return nil
}

func (f *demoFlags) testServices(cmd *cobra.Command, story io.Writer, folder string) ([]demo.Outcome, error) {
	var outcomes []demo.Outcome
	for i, service := range demo.Services {
		isLast := i == len(demo.Services)-1
		fmt.Fprintf(story, "Service %d of %d, %s: %s.\n\n", i+1, len(demo.Services), service.Name, service.Description)
		options := f.options
		options.Version = buildVersion()
		options.Session = session.Options{Progress: cmd.ErrOrStderr(), Save: session.Destination{Path: os.DevNull}}
		if folder != "" {
			options.Session.Save.Path = filepath.Join(folder, service.Name+".run")
		}
		if isLast {
			options.Session.Analysis.Tap = f.output.tap(cmd.OutOrStdout())
		}
		outcome, err := service.Run(cmd.Context(), options)
		if err != nil {
			return nil, err
		}
		if isLast {
			err = f.output.write(cmd, report.Run(outcome.Report))
		} else {
			err = report.Write(story, report.Run(outcome.Report), report.Text)
			fmt.Fprintln(story)
		}
		if err := cmp.Or(err, cmd.Context().Err()); err != nil {
			return nil, err
		}
		outcomes = append(outcomes, outcome)
	}
	return outcomes, nil
}

// writeDemoPage prefers the working folder, which may be read-only.
func writeDemoPage(story io.Writer, document report.Document, otherFolder string) {
	path := demoPage
	err := report.WriteFile(path, document, report.HTML)
	if err != nil && otherFolder != "" {
		path = filepath.Join(otherFolder, demoPage)
		err = report.WriteFile(path, document, report.HTML)
	}
	if err != nil {
		fmt.Fprintf(story, "\nNo HTML report: %s. Choose a place for it with --report FILE.html.\n", text.Line(err.Error()))
		return
	}
	fmt.Fprintf(story, "\nFor the charts, open %s in a browser.\n", text.Line(path))
}

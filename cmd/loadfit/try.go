package main

import (
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/loadgen"
)

func init() { commands = append(commands, newTryCommand) }

type tryFlags struct {
	config  configFlag
	request requestFlags
	url     string
}

func newTryCommand() *cobra.Command {
	var f tryFlags
	cmd := &cobra.Command{
		Use:   "try [URL]",
		Short: "Send each request once, and show the exchange",
		Long: `Send each request once, just as run would, and show it with its response, its
checks and the values that it saves. Passwords, tokens and cookies show as ***.
A scenario runs its setup and then each flow, without think time.

The exit code is 0 if every request succeeded, and 1 if any failed.`,
		Example: `  loadfit try http://localhost:8080/graphql --json @query.json --reject-body '"errors"'
  loadfit try http://localhost:8080 --scenario shop.yaml
  loadfit try --config loadtest.yaml`,
		Args:              oneURL,
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE:              f.run,
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	f.config.register(flags)
	flags.StringVar(&f.url, "url", "", "the `URL`, if it is not an argument")
	f.request.register(flags)
	return cmd
}

func (f *tryFlags) run(cmd *cobra.Command, _ []string) error {
	if err := f.config.apply(cmd); err != nil {
		return err
	}
	options, err := f.request.options(cmd, f.url)
	if err != nil {
		return err
	}
	config, err := options.Config()
	if err != nil {
		return err
	}
	generator, err := loadgen.New(config)
	if err != nil {
		return err
	}
	defer generator.Close()
	sent, failed, err := generator.Try(cmd.Context(), cmd.OutOrStdout())
	if err != nil {
		return err
	}
	if failed > 0 {
		fmt.Fprintf(cmd.OutOrStdout(), "%s sent, %s failed.\n", text.Plural(sent, "request"), text.Count(failed))
		return exitStatus(1)
	}
	_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s sent, none failed.\n", text.Plural(sent, "request"))
	return err
}

// showExamples is for the terminal alone: a report may be published, and the run file kept.
func showExamples(w io.Writer, examples []loadgen.Example) {
	if len(examples) == 0 {
		return
	}
	fmt.Fprintln(w, "\nThe first response of each kind that failed (shown only here):")
	for _, example := range examples {
		fmt.Fprintln(w)
		for line := range strings.Lines(example.Text) {
			fmt.Fprint(w, "  ", line)
		}
	}
	fmt.Fprintln(w)
}

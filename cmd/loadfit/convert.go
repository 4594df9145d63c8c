package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/loadfit/loadfit/internal/convert"
	"github.com/loadfit/loadfit/internal/text"
)

func init() { commands = append(commands, newConvertCommand) }

type convertFlags struct {
	hosts []string
	out   string
	force bool
}

func newConvertCommand() *cobra.Command {
	var f convertFlags
	cmd := &cobra.Command{
		Use:   "convert FILE",
		Short: "Turn a browser's HAR file or curl commands into a scenario",
		Long: `Turn a browser's HAR file, or curl commands for bash or cmd, into a scenario.
A FILE of - is standard input. Nothing is sent.

Static assets, preflights and other sites' requests are left out. Credentials
become ${NAMES} from the environment. Pauses become think times, and a value
that a request takes from an earlier response is saved and passed on.`,
		Example: `  loadfit convert shop.har --out shop.yaml
  pbpaste | loadfit convert - > shop.yaml
  loadfit try https://staging.example.com --scenario shop.yaml`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("convert takes one file: a HAR file, a file of curl commands, or - for standard input")
			}
			return nil
		},
		RunE: f.run,
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&f.hosts, "host", nil, "keep only the requests to this `HOST` (repeatable; default the recorded site)")
	flags.StringVarP(&f.out, "out", "o", "", "scenario `FILE` to write (default standard output)")
	flags.BoolVar(&f.force, "force", false, "overwrite the --out file if it exists")
	return cmd
}

func (f *convertFlags) run(cmd *cobra.Command, args []string) error {
	name, input := "standard input", cmd.InOrStdin()
	if strings.HasPrefix(args[0], "curl ") {
		return errors.New("convert takes a file: save the command in one, or run 'loadfit convert -' and paste it")
	}
	if args[0] != "-" {
		file, err := os.Open(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		name, input = args[0], file
	}
	result, err := convert.Convert(name, input, f.hosts)
	if err != nil {
		return err
	}
	path := "FILE"
	if f.out == "" || f.out == "-" {
		_, err = cmd.OutOrStdout().Write(result.YAML)
	} else {
		path, err = f.out, f.save(args[0], result.YAML)
	}
	if err == nil {
		describeConversion(cmd.ErrOrStderr(), result, path)
	}
	return err
}

func (f *convertFlags) save(input string, scenario []byte) error {
	if existing, err := os.Stat(f.out); err == nil {
		if read, err := os.Stat(input); err == nil && os.SameFile(read, existing) {
			return fmt.Errorf("--out %s is the file to convert: name another", f.out)
		}
		if !f.force {
			return fmt.Errorf("%s exists: give --force to overwrite it", f.out)
		}
	}
	return os.WriteFile(f.out, scenario, 0o666)
}

func describeConversion(w io.Writer, r *convert.Result, path string) {
	say := func(format string, args ...any) { fmt.Fprintln(w, text.Line(fmt.Sprintf(format, args...))) }
	say("Kept %s, recorded from %s.", text.Plural(r.Requests, "request"), r.Base)
	if r.LeftOut != nil {
		say("Left out: %s.", strings.Join(r.LeftOut, "; "))
	}
	if r.Saved != nil {
		say("Passed from responses to later requests: %s.", strings.Join(r.Saved, ", "))
	}
	for _, note := range r.Notes {
		say("%s", note)
	}
	if r.Variables != nil {
		say("Set these in the environment:")
	}
	for _, v := range r.Variables {
		say("  %s: %s", v.Name, v.Meaning)
	}
	say("Read the scenario, then check it with: loadfit try BASE_URL --scenario %s", path)
}

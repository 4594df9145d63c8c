package main

import (
	"os"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"golang.org/x/term"
)

const groupAnnotation = "loadfit/group"

// groupFlags puts the flags that register adds under a heading in --help.
func groupFlags(flags *pflag.FlagSet, heading string, register func()) {
	register()
	flags.VisitAll(func(flag *pflag.Flag) {
		if flag.Annotations[groupAnnotation] == nil {
			_ = flags.SetAnnotation(flag.Name, groupAnnotation, []string{heading}) // the flag exists
		}
	})
}

func init() { cobra.AddTemplateFunc("flagGroups", flagGroups) }

// useFlagGroups makes the help of root and its subcommands show groups of flags.
func useFlagGroups(root *cobra.Command) {
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(),
		"Flags:\n{{.LocalFlags.FlagUsages | trimTrailingWhitespaces}}", "{{flagGroups .LocalFlags}}", 1))
}

func flagGroups(flags *pflag.FlagSet) string {
	var headings []string
	groups := map[string]*pflag.FlagSet{}
	flags.VisitAll(func(flag *pflag.Flag) {
		heading := "Flags"
		if group := flag.Annotations[groupAnnotation]; group != nil {
			heading = group[0]
		}
		if groups[heading] == nil {
			headings = append(headings, heading)
			groups[heading] = &pflag.FlagSet{}
		}
		groups[heading].AddFlag(flag)
	})
	width, _, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil {
		width = 0 // no wrapping, which suits grep
	}
	var text strings.Builder
	for _, heading := range headings {
		text.WriteString(heading + ":\n" + groups[heading].FlagUsagesWrapped(width) + "\n")
	}
	return strings.TrimSpace(text.String())
}

package config

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"
)

// Annotations that say how a flag's value is written in a file. A flag marked
// with cobra.MarkFlagFilename is a path, and is taken from the file's folder.
const (
	// AtFile marks a flag whose value is a path if it starts with "@".
	AtFile = "loadfit/at-file"
	// Pairs marks a list flag of names and values, and holds the text between
	// the two. A file may give it as a mapping, and the command line overrides
	// it name by name.
	Pairs = "loadfit/pairs"
)

type value struct {
	text string
	line int
}

func (f *File) set(flag *pflag.Flag, e entry) error {
	_, isList := flag.Value.(list)
	values, err := f.values(flag, e.value, e.line, isList)
	if err != nil {
		return err
	}
	if flag.Changed {
		values = notOverridden(flag, values)
	}
	for _, v := range values {
		if flag.Annotations[Verbatim] == nil {
			v.text = f.expand(v)
		}
		// FlagSet.Set would quote the value, which may be a secret.
		if err := flag.Value.Set(f.adapt(flag, v.text)); err != nil {
			return f.errorAt(v.line, "%s: %w", flag.Name, explain(flag, err))
		}
		flag.Changed = true
	}
	return nil
}

// values flattens a node into what would follow the flag on a command line.
func (f *File) values(flag *pflag.Flag, node *yaml.Node, line int, listAllowed bool) ([]value, error) {
	var values []value
	switch separator := flag.Annotations[Pairs]; {
	case node.ShortTag() == "!!null":
		return nil, f.errorAt(line, "%s has no value; give one or remove the line", flag.Name)
	case node.Kind == yaml.ScalarNode:
		return []value{{node.Value, line}}, nil
	case node.Kind == yaml.SequenceNode && listAllowed:
		for _, item := range node.Content {
			more, err := f.values(flag, resolve(item), item.Line, false)
			if err != nil {
				return nil, err
			}
			values = append(values, more...)
		}
	case node.Kind == yaml.MappingNode && separator != nil:
		for pair := range slices.Chunk(node.Content, 2) {
			name, content := resolve(pair[0]), resolve(pair[1])
			if name.Kind != yaml.ScalarNode || content.Kind != yaml.ScalarNode {
				return nil, f.errorAt(pair[0].Line, "%s takes a name and one value here; put the value in single quotes", flag.Name)
			}
			values = append(values, value{name.Value + separator[0] + content.Value, pair[0].Line})
		}
	default:
		return nil, f.errorAt(line, "%s takes one value here; if this is one, put it in single quotes", flag.Name)
	}
	return values, nil
}

// list is the value of a flag that may be repeated.
type list interface{ GetSlice() []string }

// notOverridden returns the values that stand although the flag was typed.
func notOverridden(flag *pflag.Flag, values []value) []value {
	typed, ok := flag.Value.(list)
	separator := flag.Annotations[Pairs]
	if !ok || separator == nil {
		return nil
	}
	name := func(pair string) string {
		name, _, _ := strings.Cut(pair, strings.TrimSpace(separator[0]))
		return strings.TrimSpace(name)
	}
	return slices.DeleteFunc(values, func(v value) bool {
		return slices.ContainsFunc(typed.GetSlice(), func(pair string) bool { return strings.EqualFold(name(pair), name(v.text)) })
	})
}

// pathFinder is the value of a flag that may have a path anywhere in its text.
type pathFinder interface {
	PathIn(text string) (from, to int, found bool)
}

// PathIn returns the part of a flag's value that names a file, if any does.
func PathIn(flag *pflag.Flag, text string) (from, to int, found bool) {
	if _, isPath := flag.Annotations[cobra.BashCompFilenameExt]; isPath {
		return 0, len(text), true
	}
	if finder, ok := flag.Value.(pathFinder); ok {
		return finder.PathIn(text)
	}
	return 1, len(text), strings.HasPrefix(text, "@") && flag.Annotations[AtFile] != nil
}

// adapt turns a value as a file has it into a value as a command line has it.
func (f *File) adapt(flag *pflag.Flag, text string) string {
	if from, to, found := PathIn(flag, text); found {
		return text[:from] + f.beside(text[from:to]) + text[to:]
	}
	if flag.Value.Type() == "bool" {
		switch strings.ToLower(text) {
		case "yes", "on":
			return "true"
		case "no", "off":
			return "false"
		}
	}
	return text
}

func (f *File) beside(path string) string {
	if rest, found := strings.CutPrefix(path, "~/"); found {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, rest)
		}
	}
	if path == "" || path == "-" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(f.path), path)
}

// explain replaces the errors of pflag's own types, which name Go functions.
func explain(flag *pflag.Flag, err error) error {
	switch flag.Value.Type() {
	case "duration":
		return errors.New("expected a time with its unit, such as 20s or 500ms")
	case "bool":
		return errors.New("expected true or false")
	case "int", "int64", "uint64":
		return errors.New("expected a whole number")
	case "float64":
		return errors.New("expected a number, such as 2.5")
	}
	return err
}

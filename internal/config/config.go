// Package config reads a test from a YAML file whose keys are a command's flags.
package config

import (
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/pflag"
	"go.yaml.in/yaml/v3"

	"github.com/loadfit/loadfit/internal/textfile"
)

// File is a parsed configuration file.
type File struct {
	// Warnings has what Apply found doubtful.
	Warnings []string

	path    string
	entries []entry
}

type entry struct {
	key   string
	line  int
	value *yaml.Node
}

// Read parses a file, and refuses any key that is not among keys.
func Read(path string, keys []string) (*File, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return parse(path, text, keys)
}

func parse(path string, text []byte, keys []string) (*File, error) {
	f := &File{path: path}
	root, line, err := textfile.ParseYAML(text)
	switch {
	case line > 0:
		return nil, f.errorAt(line, "%w", err)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	case root == nil:
		return nil, fmt.Errorf(`%s has no settings; write lines of "key: value", such as "duration: 20s"`, path)
	case root.Kind != yaml.MappingNode:
		return nil, f.errorAt(root.Line, `expected lines of "key: value", such as "duration: 20s"`)
	}
	lines := map[string]int{}
	for pair := range slices.Chunk(root.Content, 2) {
		e := entry{key: resolve(pair[0]).Value, line: pair[0].Line, value: resolve(pair[1])}
		if !slices.Contains(keys, e.key) {
			return nil, f.errorAt(e.line, "%s", unknownKey(e.key, keys))
		}
		if first, repeated := lines[e.key]; repeated {
			return nil, f.errorAt(e.line, "%s is already set on line %d; for several values write a list, [a, b]", e.key, first)
		}
		lines[e.key] = e.line
		f.entries = append(f.entries, e)
	}
	return f, nil
}

// Drop makes Apply skip the keys, when the command line overrides them under
// another name.
func (f *File) Drop(keys ...string) {
	f.entries = slices.DeleteFunc(f.entries, func(e entry) bool { return slices.Contains(keys, e.key) })
}

// Apply sets the flags that the command line left alone. It skips keys that
// name no flag in the set: they are meant for another command.
func (f *File) Apply(flags *pflag.FlagSet) error {
	for _, e := range f.entries {
		if flag := flags.Lookup(e.key); flag != nil {
			if err := f.set(flag, e); err != nil {
				return err
			}
		}
	}
	return nil
}

// Keys lists the flags that a file may set.
func Keys(sets ...*pflag.FlagSet) []string {
	keys := map[string]bool{}
	for _, flags := range sets {
		flags.VisitAll(func(flag *pflag.Flag) { keys[flag.Name] = true })
	}
	delete(keys, "config")
	delete(keys, "help")
	return slices.Sorted(maps.Keys(keys))
}

func (f *File) errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %w", f.path, line, fmt.Errorf(format, args...))
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

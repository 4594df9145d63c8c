package config

import (
	"os"
	"regexp"
	"slices"
)

// Verbatim is the annotation of a flag whose value goes to a shell, which expands ${NAME} itself.
const Verbatim = "loadfit/verbatim"

var reference = regexp.MustCompile(`\$\$\{|\$\{([A-Za-z_]\w*)(:-[^{}]*)?\}`)

// expand fills in ${NAME} and ${NAME:-default}. An unset name stays as it is, since a body may hold such text.
func (f *File) expand(v value) string {
	return reference.ReplaceAllStringFunc(v.text, func(written string) string {
		match := reference.FindStringSubmatch(written)
		name, fallback := match[1], match[2]
		switch content, set := os.LookupEnv(name); {
		case name == "":
			return "${"
		case content == "" && fallback != "":
			return fallback[len(":-"):]
		case set:
			return content
		}
		warning := f.errorAt(v.line, "the environment variable %s is not set, so %s stays as it is written; "+
			"export it, or write $${ if that is meant", name, written).Error()
		if !slices.Contains(f.Warnings, warning) {
			f.Warnings = append(f.Warnings, warning)
		}
		return written
	})
}

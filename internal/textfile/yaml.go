package textfile

import (
	"fmt"
	"strings"
)

// YAMLAdvice names the likeliest reason that a text is not YAML.
func YAMLAdvice(text []byte) string {
	for i, line := range strings.Split(string(text), "\n") {
		switch {
		case strings.HasPrefix(line, "```"):
			return fmt.Sprintf("remove the Markdown fence on line %d", i+1)
		case strings.Contains(line, "\u00a0"):
			return fmt.Sprintf("replace the no-break space on line %d with a plain one", i+1)
		case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
			return fmt.Sprintf("indent line %d with spaces, not tabs", i+1)
		}
	}
	return `check the indentation, and put a value in single quotes if it holds ": " or starts with a symbol`
}

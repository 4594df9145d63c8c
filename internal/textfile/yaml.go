package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"go.yaml.in/yaml/v3"
)

// ParseYAML returns the only document of a text that is not blank, or nil if
// there is none. An error comes with its line, or with 0 if it names the place itself.
func ParseYAML(text []byte) (root *yaml.Node, line int, err error) {
	if line := FirstNotUTF8(text); line > 0 {
		return nil, line, errors.New("this line is not UTF-8; save the file as UTF-8")
	}
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return root, 0, nil
		case err != nil && strings.Contains(err.Error(), "unknown anchor"):
			// The parser's message quotes the value, which may be a password.
			return nil, 0, errors.New("a value starts with *, which YAML takes for an alias; put it in single quotes")
		case err != nil:
			return nil, 0, fmt.Errorf("%s; %s", strings.TrimPrefix(err.Error(), "yaml: "), YAMLAdvice(text))
		case document.Content[0].ShortTag() == "!!null":
		case root != nil:
			return nil, document.Line, errors.New("a second YAML document; keep one in a file")
		default:
			root = document.Content[0]
		}
	}
}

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

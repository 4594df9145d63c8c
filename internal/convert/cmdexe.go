package convert

import (
	"fmt"
	"regexp"
	"strings"
)

var (
	looseCaret = regexp.MustCompile(` \^[ \t]+\n`)
	// Digits are left out of a name, or the escapes of a URL would pass for one.
	cmdVariable = regexp.MustCompile(`%[A-Z_]{3,}%`)
)

// splitCmd finds the calls of curl in text for Windows's cmd.exe, which takes out the carets and leaves
// each program to split its own line. Its errors start with a line number.
func (c *converter) splitCmd(text string) (commands []command, err error) {
	text = cmdVariable.ReplaceAllStringFunc(looseCaret.ReplaceAllString(text, " ^\n"), func(written string) string {
		return c.marks.named(strings.Trim(written, "%"), "the shell's "+written)
	})
	text += "\n\n\n" // ends the last command, even after a caret
	var line []byte
	number, from, quoted := 1, 0, false
	for i := 0; i < len(text); i++ {
		switch char := text[i]; {
		case char == '^' && !quoted:
			if i++; text[i] == '\n' {
				i++
			}
			line = append(line, text[i])
		case char == '\n' || !quoted && (char == '&' || char == '|'):
			written := text[from : i+1]
			words, closed := splitArguments(string(line), strings.Contains(written, `^"`))
			switch {
			case len(words) == 0:
			case strings.HasPrefix(words[0], "-"):
				return nil, fmt.Errorf("%d: this line starts with a flag: end the line before it with ^", number)
			case curlName.MatchString(words[0]) && !closed:
				return nil, fmt.Errorf("%d: this command has a quote that is not closed", number)
			case curlName.MatchString(words[0]):
				commands = append(commands, command{number, words[1:]})
			}
			number, from, line, quoted = number+strings.Count(written, "\n"), i+1, line[:0], false
		default:
			quoted = quoted != (char == '"')
			line = append(line, char)
		}
	}
	return commands, nil
}

// splitArguments follows Microsoft's C runtime, where backslashes are special only before a quote.
// Browsers double every backslash, though, and mean one.
func splitArguments(line string, doubled bool) (words []string, closed bool) {
	var word []byte
	quoted, begun := false, false
	for line += " "; line != ""; {
		rest := line[1:]
		switch char := line[0]; {
		case char == '\\':
			rest = strings.TrimLeft(line, `\`)
			count := len(line) - len(rest)
			switch {
			case rest[0] == '"' && count%2 == 1:
				word, rest = append(word, line[:count/2]+`"`...), rest[1:]
			case rest[0] == '"' || doubled:
				word = append(word, line[:(count+1)/2]...)
			default:
				word = append(word, line[:count]...)
			}
		case char == '"' && quoted && rest[0] == '"':
			word, rest = append(word, '"'), rest[1:]
		case char == '"':
			quoted = !quoted
		case !quoted && (char == ' ' || char == '\t' || char == '\n' && !begun):
			if begun {
				words = append(words, string(word))
			}
			word, begun, line = word[:0], false, rest
			continue
		default:
			word = append(word, char)
		}
		begun, line = true, rest
	}
	return words, !quoted
}

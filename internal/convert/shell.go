package convert

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"
)

var (
	// Pasting leaves spaces after a backslash, no-break spaces as indentation, and Markdown's fences.
	looseContinuation = regexp.MustCompile(`([ \t\x{a0}])\\[ \t\x{a0}]*\n[ \t\x{a0}]*`)
	codeFence         = regexp.MustCompile("(?m)^```\\w*$")

	// Each of these matches what a backslash escapes in its kind of text.
	unquoted     = regexp.MustCompile(`(?s)\\(.)`)
	doubleQuoted = regexp.MustCompile("\\\\([$`\"\\\\])")
	inDocument   = regexp.MustCompile("\\\\([$`\\\\])")
)

// splitShell finds the calls of curl in a script for bash. Its errors start with a line number.
func (c *converter) splitShell(text string) (commands []command, err error) {
	text = codeFence.ReplaceAllString(looseContinuation.ReplaceAllString(text, " \\\n"), "")
	script, err := syntax.NewParser().Parse(shallowReader{strings.NewReader(text)}, "")
	if err != nil {
		line := uint(1)
		if bad, ok := errors.AsType[syntax.ParseError](err); ok {
			line = bad.Pos.Line()
		}
		// The parser's own message may quote the text.
		return nil, fmt.Errorf("%d: this is neither a HAR file nor a command that bash can read; look for a quote or a "+
			"<< that is not closed", line)
	}
	syntax.Walk(script, func(node syntax.Node) bool {
		if statement, ok := node.(*syntax.Stmt); ok && err == nil {
			var args []string
			if args, err = c.curlArguments(statement, text); err != nil {
				err = fmt.Errorf("%d: %w", node.Pos().Line(), err)
			} else if args != nil {
				commands = append(commands, command{int(node.Pos().Line()), args})
			}
		}
		return err == nil
	})
	return commands, err
}

// shallowReader stops a recursive parser long before deep nesting would overflow its stack, which cannot be recovered from.
type shallowReader struct{ io.Reader }

func (r shallowReader) Read(p []byte) (int, error) {
	const mostFrames = 1000
	if runtime.Callers(mostFrames, make([]uintptr, 1)) > 0 {
		return 0, errors.New("nested too deeply")
	}
	return r.Reader.Read(p)
}

// curlArguments returns nil for a statement that is not a call of curl.
func (c *converter) curlArguments(statement *syntax.Stmt, text string) ([]string, error) {
	switch statement.Cmd.(type) {
	case *syntax.ForClause, *syntax.WhileClause, *syntax.IfClause, *syntax.CaseClause, *syntax.FuncDecl:
		c.notef("The script has loops, conditions or functions; each curl command in it became one step.")
	}
	call, ok := statement.Cmd.(*syntax.CallExpr)
	if !ok || len(call.Args) == 0 {
		return nil, nil
	}
	words := call.Args
	for len(words) > 1 && slices.Contains([]string{"$", "%", "sudo", "exec", "command"}, words[0].Lit()) {
		words = words[1:]
	}
	switch name := words[0].Lit(); {
	case strings.HasPrefix(name, "-"):
		return nil, errors.New(`this line starts with a flag: end the line before it with \`)
	case !curlName.MatchString(name):
		return nil, nil
	case statement.Background && !strings.ContainsAny(text[min(int(statement.End().Offset()), len(text)-1):][:1], " \t\n&"):
		return nil, errors.New("an & ends this command early: put the URL or the body in quotes")
	}
	args := []string{}
	for _, word := range words[1:] {
		args = append(args, c.shellWord(word.Parts, unquoted))
	}
	if body, found := c.hereDocument(statement); found {
		for i := 1; i < len(args); i++ {
			if args[i] == "@-" {
				args[i] = body
			}
		}
	}
	return args, nil
}

func (c *converter) hereDocument(statement *syntax.Stmt) (body string, found bool) {
	for _, redirect := range statement.Redirs {
		switch {
		case redirect.Op == syntax.WordHdoc:
			return c.shellWord(redirect.Word.Parts, unquoted), true
		case redirect.Hdoc != nil && redirect.Word.Lit() == "": // a quoted delimiter turns off escapes
			return strings.TrimSpace(redirect.Hdoc.Lit()), true
		case redirect.Hdoc != nil:
			return strings.TrimSpace(c.shellWord(redirect.Hdoc.Parts, inDocument)), true
		}
	}
	return "", false
}

// shellWord takes the quotes off a word. What only a running shell would know becomes an environment variable.
func (c *converter) shellWord(parts []syntax.WordPart, escapes *regexp.Regexp) string {
	var word strings.Builder
	for _, part := range parts {
		switch part := part.(type) {
		case *syntax.Lit:
			word.WriteString(escapes.ReplaceAllString(part.Value, "$1"))
		case *syntax.SglQuoted:
			text, _ := expand.Literal(&expand.Config{}, &syntax.Word{Parts: []syntax.WordPart{part}}) // only expansions fail
			word.WriteString(text)
		case *syntax.DblQuoted:
			word.WriteString(c.shellWord(part.Parts, doubleQuoted))
		case *syntax.ParamExp:
			name := cmp.Or(part.Param, &syntax.Lit{}).Value
			if syntax.ValidName(name) {
				word.WriteString(c.marks.named(name, "the shell's $"+name))
			} else {
				word.WriteString(c.marks.named(variableName("arg "+name), "an argument of the script"))
			}
		default:
			word.WriteString(c.marks.fresh("COMMAND_OUTPUT", fmt.Sprintf("what the shell computes on line %d", part.Pos().Line())))
		}
	}
	return word.String()
}

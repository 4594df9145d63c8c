package convert

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/request"
)

// maxCommands bounds a text of commands, whose syntax tree takes many times its size.
const maxCommands = 8 << 20

// command is the words of a call of curl, after its name.
type command struct {
	line int
	args []string
}

var (
	curlName   = regexp.MustCompile(`(?i)(^|[/\\])curl(\.exe)?$`)
	cmdCarets  = regexp.MustCompile(`(?im)^\s*curl(\.exe)?\s[^'\n]*(\^"|\s\^[ \t]*$)`)
	powerShell = regexp.MustCompile("(?im)^\\s*(Invoke-(WebRequest|RestMethod)|fetch\\(|await fetch\\(|curl(\\.exe)?\\s.*\\s`$)")
)

func (c *converter) readCurl(name string, text []byte) (all []*exchange, err error) {
	var commands []command
	switch {
	case len(text) > maxCommands:
		return nil, fmt.Errorf("%s is not a HAR file, and is larger than the limit of %d MiB for curl commands", name,
			maxCommands>>20)
	case powerShell.Match(text):
		return nil, fmt.Errorf(`%s is PowerShell or JavaScript: choose "Copy as cURL", for bash or cmd`, name)
	case cmdCarets.Match(text):
		commands, err = c.splitCmd(string(text))
	default:
		commands, err = c.splitShell(string(text))
	}
	if err != nil {
		return nil, fmt.Errorf("%s:%w", name, err)
	}
	if len(commands) == 0 {
		return nil, fmt.Errorf("%s is not a HAR file, and has no command that starts with curl", name)
	}
	var forRun []string
	for _, command := range commands {
		exchanges, err := c.curl(command, &forRun)
		if err != nil {
			return nil, fmt.Errorf("%s:%d: %s", name, command.line, c.marks.spell(err.Error()))
		}
		if all = append(all, exchanges...); len(all) > maxEntries {
			return nil, fmt.Errorf("%s has more than the limit of %d requests", name, maxEntries)
		}
	}
	if forRun != nil {
		c.notef("A scenario does not hold %s: give the same to try and run.", join(forRun))
	}
	if len(all) > 1 {
		c.notef("curl commands record neither responses nor pauses: add save, expect and think where the flow needs them.")
	}
	return all, nil
}

// connectionFlags describe a whole run rather than a step.
var connectionFlags = []string{"cacert", "cert", "key", "insecure", "resolve", "http2", "http2-prior-knowledge",
	"proxy", "location", "max-time"}

var (
	// postmanVariable is what Postman leaves of a variable that has no value.
	postmanVariable = regexp.MustCompile(`\{\{([A-Za-z_][\w.-]{0,40})\}\}`)
	hasScheme       = regexp.MustCompile(`^\s*[A-Za-z]+://`)
	unglob          = strings.NewReplacer(`\[`, "[", `\]`, "]", `\{`, "{", `\}`, "}")
)

// curl reads a command's flags, and adds to forRun those that a step cannot hold.
func (c *converter) curl(command command, forRun *[]string) (all []*exchange, err error) {
	var f request.Flags
	flags := pflag.NewFlagSet("curl", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	f.RegisterCurl(flags)
	request.RegisterSkipped(flags)
	urls := flags.StringArray("url", nil, "")
	for i, arg := range command.args {
		if strings.IndexAny(arg, "‘’“”–—") == 0 {
			return nil, errors.New(`an editor has made a quote or a dash typographic: put ', " or -- back`)
		}
		command.args[i] = postmanVariable.ReplaceAllStringFunc(arg, func(written string) string {
			return c.marks.named(variableName(strings.Trim(written, "{}")), "the variable "+written)
		})
	}
	if err := flags.Parse(command.args); err != nil {
		if invalid, ok := errors.AsType[*pflag.InvalidValueError](err); ok {
			return nil, fmt.Errorf("--%s has a value that it cannot take", invalid.GetFlag().Name)
		}
		if _, ok := errors.AsType[*pflag.InvalidSyntaxError](err); ok {
			return nil, errors.New("a flag has too many dashes, or no name")
		}
		return nil, request.ExplainUnknown(err)
	}
	for _, name := range connectionFlags {
		if flags.Changed(name) && !slices.Contains(*forRun, "--"+name) {
			*forRun = append(*forRun, "--"+name)
		}
	}
	// A file of cookies is the jar of earlier commands, which a flow has too.
	f.Cookies = slices.DeleteFunc(f.Cookies,
		func(cookie string) bool { return !strings.Contains(cookie, "=") && !c.marks.has(cookie) })
	for i, cookie := range f.Cookies {
		if !strings.Contains(cookie, "=") {
			f.Headers, f.Cookies[i] = append(f.Headers, "Cookie: "+cookie), ""
		}
	}
	if f.User != "" && !strings.Contains(f.User, ":") {
		f.User += ":" // curl would ask for the password
	}
	if *urls = append(*urls, flags.Args()...); len(*urls) == 0 {
		return nil, errors.New(`this curl command has no URL; if it goes on, end the line with \`)
	}
	for _, address := range *urls {
		e, err := c.sketch(&f, unglob.Replace(address), len(*urls) > 1)
		if err != nil {
			return nil, err
		}
		all = append(all, e)
	}
	return all, nil
}

func (c *converter) sketch(f *request.Flags, address string, amongOthers bool) (*exchange, error) {
	startsWithVariable := strings.HasPrefix(address, c.marks.prefix)
	if startsWithVariable || !hasScheme.MatchString(address) {
		if amongOthers && request.WithScheme(address) == address && !c.marks.has(address) {
			return nil, errors.New("an argument is neither a flag nor a URL; put quotes around a value that has a space in it")
		}
		address = "http://" + address
	}
	sketch, err := f.Sketch(address)
	if err != nil {
		return nil, err
	}
	e := &exchange{method: sketch.Method, header: sketch.Header, body: string(sketch.Body), file: sketch.File,
		fields: sketch.Fields}
	if e.url, err = parseURL(c.marks.withoutPort(sketch.URL)); err != nil {
		return nil, err
	}
	if startsWithVariable {
		e.url.Scheme = ""
	}
	e.kind = e.header.Get("Sec-Fetch-Dest")
	e.byBrowser = e.kind != "" || e.header["Sec-Ch-Ua"] != nil || e.header["Referer"] != nil &&
		strings.HasPrefix(e.header.Get("User-Agent"), "Mozilla/")
	return e, nil
}

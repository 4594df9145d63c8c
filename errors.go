package loadfit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

// wording turns the errors of the packages below, whose remedies name the
// command's flags, into errors for a caller who has fields. Advice about a flag
// that it does not list is left out, so a new flag cannot leak through.
type wording struct {
	fields   map[string]string // what stands for a flag
	remedies map[string]string // what replaces the advice to use a flag
	fallback string            // the remedy for any other flag
}

var testWording = wording{
	fields: map[string]string{
		"rates": "Test.Rates", "max-rate": "Test.MaxRate", "budget": "Test.Budget", "timeout": "Test.Timeout",
		"slo": "Test.SLOs", "literal": "Test.Literal", "out": "Test.RunFile", "csv": "the loadfit command and a CSV file",
		"expect-body": "Test.ExpectBody", "reject-body": "Test.RejectBody", "proto": "Test.Protos", "proto-path": "Test.ProtoPaths",
	},
	remedies: map[string]string{
		"cacert": "add the CA's certificate to Test.TLS.RootCAs",
		"sni":    "give the certificate's name in Test.TLS.ServerName",
		"cert":   "check Test.TLS.Certificates",
	},
}

var fileWording = wording{fallback: "the command loadfit report gives the remedy"}

// flagOrQuote matches quoted text so that it is passed over: it is the user's.
var flagOrQuote = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|(?:^|\s)--[a-z][a-z0-9-]*`)

// reword returns nil for nil. It leaves the given paths as they are.
func (w wording) reword(err error, paths ...string) error {
	if err == nil {
		return nil
	}
	message, done, from := err.Error(), "", 0
	for _, match := range flagOrQuote.FindAllStringIndex(message, -1) {
		found := strings.TrimSpace(message[match[0]:match[1]])
		flag, isFlag := strings.CutPrefix(found, "--")
		if !isFlag || slices.ContainsFunc(paths, func(path string) bool { return strings.Contains(path, found) }) {
			continue
		}
		done, from = done+message[from:match[1]-len(found)], match[1]
		if field, ok := w.fields[flag]; ok {
			done += field
			continue
		}
		done, from = w.withoutAdvice(done, flag), len(message)
		break
	}
	return &rewordedError{"loadfit: " + text.SafeMessage(done+message[from:]), err}
}

// withoutAdvice ends a message before the clause that was about to name the flag.
func (w wording) withoutAdvice(before, flag string) string {
	end := 0
	for _, joint := range []string{"; ", ": ", ". ", "? ", ", or ", ", and ", ", with "} {
		end = max(end, strings.LastIndex(before, joint))
	}
	remedy := cmp.Or(w.remedies[flag], w.fallback)
	switch {
	case remedy == "":
		return before[:end]
	case strings.HasPrefix(before[end:], "?"):
		return before[:end] + "? (" + remedy + ")"
	}
	return before[:end] + "; " + remedy
}

// rewordedError keeps the cause for errors.Is and errors.As.
type rewordedError struct {
	message string
	cause   error
}

func (e *rewordedError) Error() string { return e.message }
func (e *rewordedError) Unwrap() error { return e.cause }

func inField(field string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", field, err)
}

// contextError matches both ctx.Err and the cause that the caller gave.
func contextError(ctx context.Context) error {
	cause := context.Cause(ctx)
	if errors.Is(cause, ctx.Err()) {
		return cause
	}
	return fmt.Errorf("%w: %w", ctx.Err(), cause)
}

// Package secret recognises credentials by their names and their shapes.
package secret

import (
	"html"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/loadfit/loadfit/internal/scenario"
)

var (
	secretName = regexp.MustCompile(`(?i:passw|pwd|passphrase|secret|token($|[^s])|credential|session|csrf|xsrf|cookie|` +
		`signature|authoriz|assertion|api.?key|(^|[^a-z])(auth|key|sig|sid|pin|otp|jwt|pass)($|[^a-z]))|[a-z]Key$`)
	aboutSecret = regexp.MustCompile(`(?i)(type|expir[a-z_]*|url|uri|count)$|^access-control-`)

	// Each of these has a name and then a value as its groups.
	namedValues = []*regexp.Regexp{
		regexp.MustCompile(`"([\w.-]+)"\s*:\s*"((?:[^"\\]|\\.)*)`),        // JSON
		regexp.MustCompile(`"([\w.-]+)\\"\s*:\s*\\"((?:[^"\\]|\\[^"])*)`), // JSON inside a JSON string
		regexp.MustCompile(`"([\w.-]+)"\s*:\s*(\d+)`),
		regexp.MustCompile(`([\w.%\[\]-]+)=([^\s&"'<;?]+)`),                                  // a query or a form
		regexp.MustCompile(`name=["']([^"']+)["'][^<>]*?\s(?:value|content)=["']([^"']*)`),   // HTML
		regexp.MustCompile(`name="([^"]+)"\r\n(?:[^\r\n]+\r\n)*\r\n([^\r]*)`),                // multipart
		regexp.MustCompile(`<([\w:-]+)(?:\s[^<>]*)?>([^<]+)</`),                              // XML
		regexp.MustCompile(`([\w-]+)(?::\s*|\s*=\s*)\\?["']((?:[^"'\\\n]|\\[^"'])+)\\?["']`), // GraphQL and scripts
	}
	bearerToken = regexp.MustCompile(`\bBearer ([\w.~+/=-]{8,})`)
	urlPassword = regexp.MustCompile(`://[^\s/:@"]*:([^\s/@"]+)@`)
	webToken    = regexp.MustCompile(`eyJ[\w-]+\.[\w-]+\.?[\w-]*`)
)

// IsName says whether a header, a field or a parameter of this name holds a secret.
func IsName(name string) bool {
	return secretName.MatchString(name) && !aboutSecret.MatchString(name)
}

// Span is where a secret is in a text, and what the text calls it.
type Span struct {
	Name     string
	From, To int
}

// Spans finds the values that a text itself marks as secret. They may overlap.
func Spans(text string) (spans []Span) {
	for _, pattern := range namedValues {
		for _, at := range pattern.FindAllStringSubmatchIndex(text, -1) {
			if name := text[at[2]:at[3]]; at[4] < at[5] && IsName(name) {
				spans = append(spans, Span{name, at[4], at[5]})
			}
		}
	}
	for _, at := range webToken.FindAllStringIndex(text, -1) {
		spans = append(spans, Span{"token", at[0], at[1]})
	}
	for _, at := range bearerToken.FindAllStringSubmatchIndex(text, -1) {
		spans = append(spans, Span{"token", at[2], at[3]})
	}
	for _, at := range urlPassword.FindAllStringSubmatchIndex(text, -1) {
		spans = append(spans, Span{"password", at[2], at[3]})
	}
	return spans
}

// Spellings lists the ways in which a request or a response may write a value.
func Spellings(value string) []string {
	query, json := url.QueryEscape(value), scenario.EscapeJSON(value)
	all := []string{
		value, query, strings.ReplaceAll(query, "+", "%20"), strings.ReplaceAll(url.PathEscape(value), "%2F", "/"),
		json, strings.ReplaceAll(json, "/", `\/`), scenario.EscapeJSON(json), html.EscapeString(value),
	}
	if unescaped, err := url.QueryUnescape(value); err == nil {
		all = append(all, unescaped)
	}
	slices.Sort(all)
	return slices.Compact(all)
}

// LooksRandom picks long texts that are not made of words: keys, signatures, UUIDs.
func LooksRandom(text string) bool {
	const shortest = 20
	digitsAndCapitals := 0
	for _, r := range text {
		if unicode.IsDigit(r) || unicode.IsUpper(r) {
			digitsAndCapitals++
		}
	}
	return len(text) >= shortest && 4*digitsAndCapitals >= len(text)
}

// Package safetext makes an error message fit to print. It is the last line of
// defence, for messages of libraries that quote what the user typed.
package safetext

import (
	"regexp"
	"strconv"
	"strings"
	"unicode"
)

const hidden = "REDACTED"

var (
	// A password may hold "@" and "/" unescaped, so the match runs to the last "@".
	userInfo   = regexp.MustCompile(`(://)(?:[^\s/@"]*:[^\s"]*|[^\s/"]+)@`)
	queryValue = regexp.MustCompile(`([?&][\w.%\[\]-]+=)[^\s&"]+`)
	// Only quoted headers and glued flags (-Hname:value) match: advice in
	// single quotes, such as -H 'Authorization: Bearer TOKEN', stays whole.
	secretHeader = regexp.MustCompile(`(?i)((?:"|\s-\w)[\w-]*(?:authorization|cookie|api-?key)[\w-]*:\s*)(?:[^"\\\n]|\\.)+`)
)

// Message hides the credentials in URLs and headers, and spells out the
// characters that a terminal would act on. It keeps line breaks and tabs.
func Message(text string) string {
	text = userInfo.ReplaceAllString(text, "${1}"+hidden+"@")
	text = queryValue.ReplaceAllString(text, "${1}"+hidden)
	text = secretHeader.ReplaceAllString(text, "${1}"+hidden)
	var safe strings.Builder
	for _, r := range text {
		if r == '\n' || r == '\t' || unicode.IsGraphic(r) {
			safe.WriteRune(r)
		} else {
			safe.WriteString(strings.Trim(strconv.QuoteRune(r), "'"))
		}
	}
	return safe.String()
}

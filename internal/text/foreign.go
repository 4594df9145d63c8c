package text

import (
	"fmt"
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

// SafeMessage hides the credentials in URLs and headers, and spells out the
// characters that a terminal would act on. It keeps line breaks and tabs.
// It is the last line of defence, for errors of libraries that quote what the user typed.
func SafeMessage(text string) string {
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

// Line makes foreign text safe to show on one line. Whatever could move the
// cursor, start an escape sequence or reorder its neighbours is spelt out.
func Line(text string) string {
	var b strings.Builder
	for _, r := range text {
		switch {
		case unicode.IsSpace(r):
			b.WriteByte(' ')
		case unicode.IsControl(r):
			fmt.Fprintf(&b, `\x%02x`, r)
		case unicode.Is(unicode.Bidi_Control, r) || r == 0xfffe || r == 0xffff:
			fmt.Fprintf(&b, `\u%04x`, r)
		default:
			b.WriteRune(r)
		}
	}
	return b.String()
}

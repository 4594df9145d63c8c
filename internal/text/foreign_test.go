package text

import (
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"
)

func TestSafeMessage(t *testing.T) {
	for text, want := range map[string]string{
		`Get "https://ann:p@ss/w@host/a?key=k1&b=2": refused`: `Get "https://REDACTED@host/a?key=REDACTED&b=REDACTED": refused`,
		`http://token@host/users/@me`:                         `http://REDACTED@host/users/@me`,
		`http://host/users/@me`:                               `http://host/users/@me`,
		`unknown command "Authorization: Bearer abc" for run`: `unknown command "Authorization: REDACTED" for run`,
		`unknown shorthand flag: 'Z' in -ZCookie: id=1`:       `unknown shorthand flag: 'Z' in -ZCookie: REDACTED`,
		`write -H 'Authorization: Bearer TOKEN'`:              `write -H 'Authorization: Bearer TOKEN'`,
		"a\x1b[2Jb\r\u202e\n\tμ":                              `a\x1b[2Jb\r\u202e` + "\n\tμ",
	} {
		if got := SafeMessage(text); got != want {
			t.Errorf("SafeMessage(%q) = %q, want %q", text, got, want)
		}
	}
}

func TestSafeMessageHasNoControlCharacters(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		got := SafeMessage(string(rapid.SliceOf(rapid.Byte()).Draw(t, "text")))
		if strings.ContainsFunc(got, func(r rune) bool { return unicode.IsControl(r) && r != '\n' && r != '\t' }) {
			t.Fatalf("control character in %q", got)
		}
	})
}

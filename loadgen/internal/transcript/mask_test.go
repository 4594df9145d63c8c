package transcript

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/loadfit/loadfit/internal/scenario"
)

func TestValuesAreMaskedByTheirNames(t *testing.T) {
	for text, want := range map[string]string{
		`{"user": "demo", "password": "a\"b", "n": 1}`:          `{"user": "demo", "password": "***", "n": 1}`,
		`{"accessToken":"abc","token_type":"Bearer","pin":123}`: `{"accessToken":"***","token_type":"Bearer","pin":***}`,
		`{"max_tokens": 100, "author": "Ann", "monkey": "yes"}`: `{"max_tokens": 100, "author": "Ann", "monkey": "yes"}`,
		`{"echo": "{\"secret\":\"abc\"}"}`:                      `{"echo": "{\"secret\":\"***\"}"}`,
		`{"query": "mutation { in(password: \"abc\") }"}`:       `{"query": "mutation { in(password: \"***\") }"}`,
		"/a?q=shoes&api_key=abc&user%5Bpassword%5D=x":           "/a?q=shoes&api_key=***&user%5Bpassword%5D=***",
		`<input name="csrfmiddlewaretoken" id=a value="abc">`:   `<input name="csrfmiddlewaretoken" id=a value="***">`,
		"name=\"password\"\r\n\r\nabc\r\n--":                    "name=\"password\"\r\n\r\n***\r\n--",
		"<wsse:Password Type='a'>abc</wsse:Password>":           "<wsse:Password Type='a'>***</wsse:Password>",
		"bad eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiIxIn0.c2ln here":    "bad *** here",
	} {
		if got := new(Mask).Text(text); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestHeadersKeepWhatHelpsAndTeachTheRest(t *testing.T) {
	header := http.Header{
		"Authorization": {"Basic ZGVtbzpodW50ZXIy"}, "Cookie": {"a=first; b=second"}, "X-Api-Key": {"third"},
		"Set-Cookie": {"sid=fourth; Path=/; HttpOnly"}, "Www-Authenticate": {"Bearer"},
	}
	m := new(Mask)
	m.learn(header)
	want := "Authorization: Basic ***\nCookie: a=***; b=***\nSet-Cookie: sid=***; Path=/; HttpOnly\nWww-Authenticate: " +
		"Bearer\nX-Api-Key: ***\n"
	if got := m.header(header); got != want {
		t.Errorf("got %s", got)
	}
	if got := m.Text("hunter2 first second third fourth demo"); got != "*** *** *** *** *** demo" {
		t.Errorf("got %s", got)
	}
}

func TestASecretIsMaskedInAnySpellingAndAtAnyCut(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		secret := "Z" + rapid.StringOfN(rapid.RuneFrom([]rune(`Z "&/é<\+`)), 3, 30, -1).Draw(t, "secret")
		spell := rapid.SampledFrom([]func(string) string{strings.Clone, url.QueryEscape, scenario.EscapeJSON}).Draw(t, "spelling")
		m := new(Mask)
		m.Add(secret, secret[:4]+"x")
		body := []byte("before " + spell(secret) + spell(secret) + " after")
		if got := m.body("", body, int64(len(body)), rapid.IntRange(5, 80).Draw(t, "cut")); strings.Contains(got, "Z") {
			t.Fatalf("got %q", got)
		}
	})
}

func TestALongValueIsATokenUnlessItIsAnID(t *testing.T) {
	const long = "0b9a7c1e-5f3d-4c2a-9e8b-7d6f5a4b3c2d"
	for name, want := range map[string]string{"t t": masked, "cartId cart": long, "sessionId s": masked, "id token": masked} {
		m := new(Mask)
		if m.AddNamed(name, long); m.Text(long) != want {
			t.Errorf("%s: got %s", name, m.Text(long))
		}
	}
}

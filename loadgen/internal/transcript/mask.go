package transcript

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/secret"
)

const (
	masked = "***"
	// A shorter secret is masked only under its name: all through a text, it would hit by chance.
	shortestSecret = 4
	// A saved value of this length may be a token, whatever it is called.
	shortestToken = 16
)

// Mask hides the secrets that it was told of, and values whose names say that they are secret.
type Mask struct{ secrets []string }

// Clone returns a Mask that learns apart from m.
func (m *Mask) Clone() *Mask { return &Mask{slices.Clone(m.secrets)} }

// Add makes values secret, in each spelling that a request or a response may give them.
func (m *Mask) Add(values ...string) {
	for _, value := range values {
		if len(value) < shortestSecret {
			continue
		}
		for _, spelling := range secret.Spellings(value) {
			if len(spelling) >= shortestSecret && !slices.Contains(m.secrets, spelling) {
				m.secrets = append(m.secrets, spelling)
			}
		}
	}
}

var idName = regexp.MustCompile(`(?i)id( |$)`)

// AddNamed makes a value secret if its name or its length suggests that it is.
func (m *Mask) AddNamed(name, value string) {
	word := len(value) >= shortestToken && !strings.ContainsAny(value[:1], "/{[") && !strings.Contains(value, " ")
	if secret.IsName(name) || word && !idName.MatchString(name) {
		m.Add(value)
	}
}

// learn adds the secrets of a message, which another may repeat under no name.
func (m *Mask) learn(header http.Header, texts ...string) {
	for name, values := range header {
		for _, value := range values {
			_, secrets := maskHeader(name, value)
			m.Add(secrets...)
		}
	}
	for _, text := range texts {
		for _, span := range secret.Spans(text) {
			m.Add(text[span.From:span.To])
		}
	}
}

var cookiePair = regexp.MustCompile(`(^|;\s*)([^=;]+=)([^;]*)`)

// maskHeader leaves what helps to debug a login: the scheme, and the names and attributes of cookies.
func maskHeader(name, value string) (shown string, secrets []string) {
	switch scheme, credentials, hasScheme := strings.Cut(value, " "); {
	case name == "Cookie" || name == "Set-Cookie":
		return cookiePair.ReplaceAllStringFunc(value, func(pair string) string {
			if name == "Set-Cookie" && secrets != nil {
				return pair
			}
			parts := cookiePair.FindStringSubmatch(pair)
			secrets = append(secrets, strings.Trim(parts[3], `"`))
			return parts[1] + parts[2] + masked
		}), secrets
	case !secret.IsName(name):
		return value, nil
	case hasScheme && strings.HasSuffix(name, "Authorization"):
		secrets = []string{credentials}
		if plain, err := base64.StdEncoding.DecodeString(credentials); err == nil {
			_, password, _ := strings.Cut(string(plain), ":")
			secrets = append(secrets, password)
		}
		return scheme + " " + masked, secrets
	}
	return masked, []string{value}
}

// Text masks a text. Secrets that overlap are masked as one, so that no part of either shows.
func (m *Mask) Text(text string) string {
	spans := secret.Spans(text)
	for _, known := range m.secrets {
		for from := 0; ; {
			at := strings.Index(text[from:], known)
			if at < 0 {
				break
			}
			from += at + len(known)
			spans = append(spans, secret.Span{From: from - len(known), To: from})
		}
	}
	slices.SortFunc(spans, func(a, b secret.Span) int { return cmp.Compare(a.From, b.From) })
	var out strings.Builder
	end := 0
	for _, span := range spans {
		if span.From > end || out.Len() == 0 {
			out.WriteString(text[end:span.From] + masked)
		}
		end = max(end, span.To)
	}
	return out.String() + text[end:]
}

package transcript

import (
	"cmp"
	"encoding/base64"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/scenario"
)

const (
	masked = "***"
	// A shorter secret is masked only under its name: all through a text, it would hit by chance.
	shortestSecret = 4
	// A saved value of this length may be a token, whatever it is called.
	shortestToken = 16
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
	webToken = regexp.MustCompile(`eyJ[\w-]+\.[\w-]+\.?[\w-]*`)
)

func isSecretName(name string) bool {
	return secretName.MatchString(name) && !aboutSecret.MatchString(name)
}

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
		query, json := url.QueryEscape(value), scenario.EscapeJSON(value)
		unescaped, _ := url.QueryUnescape(value)
		for _, spelling := range []string{
			value, query, strings.ReplaceAll(query, "+", "%20"), strings.ReplaceAll(url.PathEscape(value), "%2F", "/"), unescaped,
			json, strings.ReplaceAll(json, "/", `\/`), scenario.EscapeJSON(json), html.EscapeString(value),
		} {
			if len(spelling) >= shortestSecret && !slices.Contains(m.secrets, spelling) {
				m.secrets = append(m.secrets, spelling)
			}
		}
	}
}

// AddNamed makes a value secret if its name or its length suggests that it is.
func (m *Mask) AddNamed(name, value string) {
	if isSecretName(name) || len(value) >= shortestToken && !strings.ContainsAny(value[:1], "/{[") && !strings.Contains(value, " ") {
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
		for _, span := range secretSpans(text) {
			m.Add(text[span[0]:span[1]])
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
	case !isSecretName(name):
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

// secretSpans finds the values that a text itself marks as secret.
func secretSpans(text string) [][]int {
	spans := webToken.FindAllStringIndex(text, -1)
	for _, pattern := range namedValues {
		for _, at := range pattern.FindAllStringSubmatchIndex(text, -1) {
			if at[4] < at[5] && isSecretName(text[at[2]:at[3]]) {
				spans = append(spans, at[4:6])
			}
		}
	}
	return spans
}

// Text masks a text. Secrets that overlap are masked as one, so that no part of either shows.
func (m *Mask) Text(text string) string {
	spans := secretSpans(text)
	for _, secret := range m.secrets {
		for from := 0; ; {
			at := strings.Index(text[from:], secret)
			if at < 0 {
				break
			}
			from += at + len(secret)
			spans = append(spans, []int{from - len(secret), from})
		}
	}
	slices.SortFunc(spans, func(a, b []int) int { return cmp.Compare(a[0], b[0]) })
	var out strings.Builder
	end := 0
	for _, span := range spans {
		if span[0] > end || out.Len() == 0 {
			out.WriteString(text[end:span[0]] + masked)
		}
		end = max(end, span[1])
	}
	return out.String() + text[end:]
}

package ingest

import (
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/loadfit/loadfit/internal/textfile"
)

// Limits on the texts that reach a run.
const (
	maxEndpoints = 200
	maxPods      = 500
	maxErrors    = 200
	maxLabel     = 200 // bytes
	otherLabel   = "(other)"
)

// labels turns one kind of text into a bounded set of labels without secrets.
type labels struct {
	limit int
	clean func(string) string
	known map[string]string // each label to itself
	memo  map[string]string // of recent texts
}

func newLabels(limit int, clean func(string) string) *labels {
	return &labels{limit: limit, clean: clean, known: map[string]string{}, memo: map[string]string{}}
}

func (l *labels) of(text string) string {
	const memoSize, longestText = 4096, 2048
	if text == "" {
		return ""
	}
	if len(text) > longestText { // a cut could part a password from the @ that gives it away
		text = urlUser.ReplaceAllString(text, "$1")
		text = text[:min(len(text), longestText)]
	}
	if label, known := l.memo[text]; known {
		return label
	}
	cleaned := shorten(l.clean(tidy(text)), maxLabel)
	label, known := l.known[cleaned]
	switch {
	case known:
	case len(l.known) < l.limit:
		label = strings.Clone(cleaned)
		l.known[label] = label
	default:
		label = otherLabel
	}
	if len(l.memo) == memoSize {
		clear(l.memo)
	}
	l.memo[strings.Clone(text)] = label
	return label
}

// tidy gives equal-looking texts one spelling. It reads bytes that are not UTF-8
// as Windows-1252: a guess, but about a label's looks alone.
func tidy(text string) string {
	decoded, _ := textfile.FromWindows1252(text)
	return norm.NFC.String(strings.Join(strings.Fields(decoded), " "))
}

func shorten(text string, length int) string {
	if len(text) <= length {
		return text
	}
	return strings.ToValidUTF8(text[:length], "") + "…"
}

var (
	anyURL  = regexp.MustCompile(`\w+://[^\s"]+`)
	urlUser = regexp.MustCompile(`(://)[^\s"]*@`)
	// urlQuery also takes fragments and path parameters such as ;jsessionid=.
	urlQuery   = regexp.MustCompile(`(/[^\s"?#;]*|://[^\s"?#;]*)[?#;][^\s"]+|\?[^\s"=]+=[^\s"]*`)
	credential = regexp.MustCompile(`(?i)\b(bearer |basic |[\w-]*(?:token|secret|passw(?:or)?d|key|signature|credential|session|cookie|authorization)[\w-]*"?\s*[=:]\s*"?(?:bearer |basic )?)[^\s",;]+`)
	longToken  = regexp.MustCompile(`[\w+=-]{20,}(?:\.[\w+=-]{8,})*`)

	// plainHost starts a URL in which any @ belongs to the path or the query.
	plainHost = regexp.MustCompile(`^[\w.-]+(?::\d+)?(?:[/?]|$)`)
)

// redact removes what may be a credential from free text.
func redact(text string) string {
	if strings.ContainsAny(text, "/?") {
		text = anyURL.ReplaceAllStringFunc(text, func(url string) string {
			origin, rest := splitURL(url)
			return origin + rest
		})
		text = urlQuery.ReplaceAllString(text, "$1")
	}
	text = credential.ReplaceAllString(text, "${1}REDACTED")
	return longToken.ReplaceAllStringFunc(text, func(word string) string {
		if isIdentifier(word) {
			return "REDACTED"
		}
		return word
	})
}

// quote shows a value in a message.
func quote(text string) string {
	return strconv.Quote(shorten(redact(text[:min(len(text), 2048)]), 40))
}

// causeOf drops from an error of Go's HTTP client what makes every occurrence
// different: the URL and the local port.
func causeOf(text string) string {
	if method, rest, _ := strings.Cut(text, " "); len(method) <= len("Options") &&
		strings.HasPrefix(strings.TrimPrefix(rest, `"`), "http") {
		if _, cause, found := strings.Cut(rest, ": "); found {
			text = cause
		}
	}
	if before, after, found := strings.Cut(text, "->"); found && strings.Contains(before, " tcp ") {
		return before[:strings.LastIndexByte(before, ' ')+1] + after
	}
	return text
}

// cleanPod keeps a pod's name whole, though it looks like a token.
func cleanPod(text string) string {
	if strings.Contains(text, ", ") || strings.Contains(text, " : ") {
		text = lastTry(text)
	}
	return urlQuery.ReplaceAllString(urlUser.ReplaceAllString(text, "$1"), "$1")
}

// cleanEndpoint reduces "GET https://u:p@shop/orders/17?key=k HTTP/1.1" to
// "GET /orders/{id}". Text that is no URL is a name that the user chose.
func cleanEndpoint(text string) string {
	method, target, found := strings.Cut(text, " ")
	if !found || method != strings.ToUpper(method) || strings.ContainsAny(method, "/:") {
		method, target = "", text
	}
	target = strings.TrimSpace(target)
	if strings.HasPrefix(target, "http://") || strings.HasPrefix(target, "https://") {
		_, target = splitURL(target)
	}
	if !strings.HasPrefix(target, "/") {
		return redact(strings.TrimSpace(text))
	}
	remark := ""
	if end := strings.IndexAny(target, "?#; "); end >= 0 {
		target, remark = target[:end], remarkIn(target[end:])
	}
	segments := strings.Split(target, "/")
	for i, segment := range segments {
		if isDigits(segment) || isIdentifier(segment) || strings.ContainsAny(segment, "@=") || strings.Contains(segment, "%40") {
			segments[i] = "{id}"
		}
	}
	return strings.TrimSpace(method + " " + strings.Join(segments, "/") + remark)
}

// afterQuery is where a label goes on after a query, which may have spaces of its own.
var afterQuery = regexp.MustCompile(` (?:- |\(|\[)`)

// remarkIn returns what a person added to a label after its path, such as " - cached".
func remarkIn(rest string) string {
	if strings.Contains(rest, " HTTP/") { // a request line
		return ""
	}
	if rest[0] != ' ' {
		at := afterQuery.FindStringIndex(rest)
		if at == nil {
			return ""
		}
		rest = rest[at[0]:]
	}
	return redact(rest)
}

// splitURL returns a URL's scheme and host, without any user, and the rest.
func splitURL(text string) (origin, rest string) {
	scheme, rest, _ := strings.Cut(text, "://")
	if !plainHost.MatchString(rest) {
		_, rest, _ = strings.Cut(urlUser.ReplaceAllString(text, "$1"), "://")
	}
	end := strings.IndexAny(rest+"/", "/?#; ")
	return scheme + "://" + rest[:end], "/" + strings.TrimPrefix(rest[end:], "/")
}

// isIdentifier tells a UUID, a hash or a token from words: it is long, and
// switches often between digits, small letters and capitals.
func isIdentifier(word string) bool {
	if len(word) < 16 {
		return false
	}
	switches, digits, previous := 0, 0, 0
	for i := range len(word) {
		class := previous
		switch b := word[i]; {
		case b >= '0' && b <= '9':
			class, digits = 1, digits+1
		case b >= 'a' && b <= 'z':
			class = 2
		case b >= 'A' && b <= 'Z':
			class = 3
		}
		if class != previous && (previous != 3 || class != 2) {
			switches++
		}
		previous = class
	}
	return digits >= 8 || digits > 0 && switches*4 >= len(word) || switches*3 >= len(word)
}

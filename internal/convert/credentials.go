package convert

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/loadfit/loadfit/internal/secret"
)

// A credential is also looked for under other names, unless it is so short that it would be found by chance.
const (
	shortestRepeated = 4 // as a whole value
	shortestHidden   = 6 // inside one
)

// credentials knows the secrets of a recording, wherever in it they first show.
type credentials struct {
	known     map[string]value  // by their text
	spellings []spelling        // of the known ones, longest first
	marks     map[string]string // by the text that they stand for
}

type spelling struct{ text, of string }

var (
	// privateName matches a name's words, joined by underscores.
	privateName = regexp.MustCompile(`(^|_)(cv[vc]|iban|ssn|pw|totp|passcode|card_?(number|no)|(access|verification|security|recovery|mfa)_?code)($|_)`)
	oneTimeLink = regexp.MustCompile(`(?i)token|^keys?$|reset|invit|verif|confirm|activat`)
	idName      = regexp.MustCompile(`(?i:(^|[^a-z])(u?u?id|guid|sku|slug|ref|cursor|after|hash|version|number|handle)s?)$|[a-z0-9](Id|ID|Hash|Cursor|Number)s?$`)
	opaque      = regexp.MustCompile(`^[\w.~+/=:|%-]+$`)
	objectID    = regexp.MustCompile(`^[0-9a-f]{24}$`) // MongoDB's
	preference  = regexp.MustCompile(`^([a-z]{0,6}|[a-z]{2}[_-][A-Z]{2}|[A-Z]{2,3}|\d)$`)
	dated       = regexp.MustCompile(`^\d{4}-\d\d-\d\d|^[A-Z_]+$`)
	uniqueName  = regexp.MustCompile(`(?i)idempoten|(request|correlation).?id`)
)

// isCredential errs towards yes: a needless variable costs less than a leak.
func (v value) isCredential() bool {
	name := strings.Join(words(v.name), "_")
	switch {
	case v.text == "" || v.place == inText || v.isUnique():
		return false
	case v.place == inPath:
		return looksRandom(v.text) && !objectID.MatchString(v.text) || oneTimeLink.MatchString(v.name) && isDistinct(v.text)
	case v.name == "key" && v.place == inField && !looksRandom(v.text): // as in {"key": "colour", "value": "red"}
		return false
	case secret.IsName(v.name) || secret.IsName(name) && !idName.MatchString(v.name) || privateName.MatchString(name):
		return !slices.Contains([]string{"true", "false", "null"}, v.text)
	case v.place == inCookie:
		return !preference.MatchString(v.text)
	}
	return looksRandom(v.text) && !idName.MatchString(v.name) && v.name != "Content-Type"
}

func looksRandom(text string) bool {
	return secret.LooksRandom(text) && opaque.MatchString(text) && !dated.MatchString(text) && uuid.Validate(text) != nil &&
		!strings.HasPrefix(text, "/") && !strings.Contains(text, "://")
}

// isUnique says that the client makes the value up for each request. Sent again, it would get a stored answer.
func (v value) isUnique() bool {
	return v.place != inPath && uniqueName.MatchString(v.name) && uuid.Validate(v.text) == nil
}

// survey readies the requests, and learns every credential and every value that they send.
func (c *converter) survey(kept []*exchange) {
	c.credentials = credentials{known: map[string]value{}, marks: map[string]string{}}
	c.sources = sources{byText: map[string][]*source{}, sent: map[value]bool{}}
	for i, e := range kept {
		c.prepare(e, i+1)
		c.edit(e, i+1, func(v value) string {
			if c.sources.byText[v.text] = nil; !c.marks.has(v.text) {
				c.credentials.learn(v)
			}
			return v.text
		})
	}
	for text := range c.credentials.known {
		c.sources.byText[text] = nil
	}
	for _, e := range kept {
		if e.response != nil {
			c.credentials.learnFrom(e.response, &c.sources)
		}
	}
	slices.SortStableFunc(c.credentials.spellings, func(a, b spelling) int { return cmp.Compare(len(b.text), len(a.text)) })
}

func (k *credentials) learn(v value) {
	if v.isCredential() {
		k.add(v)
	}
	if plain, err := base64.StdEncoding.DecodeString(v.text); err == nil && strings.EqualFold(v.parent, "Basic") {
		_, password, _ := strings.Cut(string(plain), ":")
		k.add(value{place: inField, name: "password", text: password})
	}
	for _, span := range secret.Spans(v.text) {
		k.add(value{place: inField, name: span.Name, text: v.text[span.From:span.To]})
	}
}

// learnFrom adds what a response calls a secret, since a request may send it under any name.
func (k *credentials) learnFrom(r *response, wanted *sources) {
	add := func(v value) {
		if _, sent := wanted.byText[v.text]; len(v.text) >= shortestDistinct && (sent || looksRandom(v.text)) {
			k.add(v)
		}
	}
	for _, cookie := range (&http.Response{Header: r.header}).Cookies() {
		add(value{place: inCookie, name: cookie.Name, text: cookie.Value})
	}
	if isJSON(r.body) {
		walkJSON(r.body, func(l leaf) {
			if len(l.text) >= shortestDistinct && l.name != "key" && secret.IsName(l.name) {
				add(value{place: inField, name: l.name, text: l.text})
			}
		})
	}
}

// mostHidden bounds the credentials that are looked for inside every value. Any more are still found by their names.
const mostHidden = 2000

func (k *credentials) add(v value) {
	if _, known := k.known[v.text]; known || v.text == "" {
		return
	}
	// A short cookie, such as a name or a number, says nothing about the same text elsewhere.
	if v.place == inCookie && len(v.text) < shortestDistinct {
		return
	}
	if k.known[v.text] = v; len(v.text) >= shortestHidden && len(k.known) <= mostHidden {
		for _, text := range secret.Spellings(v.text) {
			k.spellings = append(k.spellings, spelling{text, v.text})
		}
	}
}

// variable returns the mark of the environment variable that holds a value.
func (k *credentials) variable(m *marks, v value, number int) string {
	if k.marks[v.text] == "" {
		name, meaning := variableName(v.name), fmt.Sprintf("the %s %s", v.place, strings.Join(words(v.name), "_"))
		switch {
		case v.place == inPath:
			name, meaning = "PATH_TOKEN", "the part of the path that looks like a key"
		case len(words(v.name)) == 0 || looksRandom(v.name):
			name, meaning = "TOKEN", "what looks like a token"
		case v.place == inCookie:
			name, meaning = "COOKIE_"+strings.TrimPrefix(name, "SITE_"), "the cookie "+v.name
		case v.place == inHeader && strings.EqualFold(v.parent, "Basic"):
			name, meaning = "BASIC_AUTH", "USER:PASSWORD in base64"
		case v.place == inHeader && v.parent != "":
			name, meaning = "TOKEN", "what follows "+v.parent+" in the header "+v.name
		case printableName.MatchString(v.name):
			meaning = fmt.Sprintf("the %s %s", v.place, v.name)
		}
		k.marks[v.text] = m.fresh(name, fmt.Sprintf("%s, in request %d", meaning, number))
	}
	return k.marks[v.text]
}

var printableName = regexp.MustCompile(`^[\w.\[\]-]{1,40}$`)

// host returns the mark of the variable that holds a second origin.
func (k *credentials) host(m *marks, origin, hostname string) string {
	if k.marks[origin] == "" {
		label, _, _ := strings.Cut(hostname, ".")
		if net.ParseIP(hostname) != nil {
			label = "other"
		}
		k.marks[origin] = m.fresh(variableName(label+" url"), "the address to use for "+origin)
	}
	return k.marks[origin]
}

// replace is the editor that makes a scenario: a value comes from an earlier response, or from the environment, or stays.
func (c *converter) replace(v value, number int) string {
	if c.marks.has(v.text) {
		return c.hideWithin(v, number)
	}
	if mark := c.credentials.marks[v.text]; mark != "" && (v.isCredential() || v.place != inPath && len(v.text) >= shortestHidden) {
		return mark
	}
	if mark := c.reuse(v); mark != "" {
		return mark
	}
	if v.isUnique() {
		if c.uuids[v.text] == "" {
			// One run of a flow has one UUID, so a second value must differ by more.
			if c.uuids[v.text] = c.marks.placeholder("uuid"); len(c.uuids) > 1 {
				c.uuids[v.text] += fmt.Sprint("-", len(c.uuids))
			}
		}
		return c.uuids[v.text]
	}
	if v.isCredential() {
		return c.credentials.variable(&c.marks, v, number)
	}
	if known, found := c.credentials.known[v.text]; found && v.place != inPath && len(v.text) >= shortestRepeated {
		return c.credentials.variable(&c.marks, known, number)
	}
	return c.hideWithin(v, number)
}

// hideWithin replaces the credentials inside a value, such as a GraphQL query, XML or a URL.
func (c *converter) hideWithin(v value, number int) string {
	type hit struct {
		from, to int
		secret   value
	}
	var hits []hit
	for _, span := range secret.Spans(v.text) {
		hits = append(hits, hit{span.From, span.To, value{place: inField, name: span.Name, text: v.text[span.From:span.To]}})
	}
	for _, s := range c.credentials.spellings {
		if len(s.text) > len(v.text) || v.place == inPath && plainWord.MatchString(s.text) {
			continue
		}
		for from := 0; ; {
			at := strings.Index(v.text[from:], s.text)
			if at < 0 {
				break
			}
			from += at + len(s.text)
			hits = append(hits, hit{from - len(s.text), from, c.credentials.known[s.of]})
		}
	}
	marks := c.marks.pattern.FindAllStringIndex(v.text, -1)
	slices.SortStableFunc(hits, func(a, b hit) int { return cmp.Or(cmp.Compare(a.from, b.from), cmp.Compare(b.to, a.to)) })
	var out strings.Builder
	done := 0
	for _, h := range hits {
		switch {
		case slices.ContainsFunc(marks, func(at []int) bool { return at[0] < h.to && h.from < at[1] }):
			continue
		case h.from >= done:
			mark := c.credentials.marks[h.secret.text]
			if mark == "" {
				mark = c.reuse(h.secret)
			}
			if mark == "" {
				mark = c.credentials.variable(&c.marks, h.secret, number)
			}
			out.WriteString(v.text[done:h.from] + mark)
		}
		done = max(done, h.to) // of two that overlap, no part of either shows
	}
	return out.String() + v.text[done:]
}

// plainWord matches a password such as "password", which is a word of the site's own in /password/reset.
var plainWord = regexp.MustCompile(`^[a-z]{1,12}$`)

package convert

import (
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/secret"
)

// shortestDistinct is the length from which two equal values with a digit in them are no coincidence.
const shortestDistinct = 8

// source is a place in a response where a value can be saved from.
type source struct {
	step  *step
	from  scenario.Source
	where string
	name  string // what the response calls the value
	about string // the names around it: its object's, or its path's

	saved, mark string // once a request uses it
}

// sources has the values in the responses so far.
type sources struct {
	byText map[string][]*source // only for texts that some request sends
	sent   map[value]bool       // what the client sent of its own accord, which a response can only echo

	searched int64 // bytes of pages
}

// mostSources bounds the places that are kept for a value such as 1, which may be all through the responses.
const mostSources = 200

func (s *sources) add(text string, src *source) {
	if found, wanted := s.byText[text]; wanted && text != "" {
		s.byText[text] = append(found[max(0, len(found)-mostSources):], src)
	}
}

// offer makes the values in a step's response known to the steps after it.
func (c *converter) offer(s *step) {
	r := s.recorded.response
	if r == nil {
		return
	}
	resource := resourceOf(s.recorded.url)
	for _, cookie := range (&http.Response{Header: r.header}).Cookies() {
		c.cookies[cookie.Name] = true
		c.sources.add(cookie.Value, &source{step: s, from: scenario.FromCookie, where: cookie.Name, name: cookie.Name})
	}
	for _, name := range slices.Sorted(maps.Keys(r.header)) {
		if name == "Etag" || name != "Set-Cookie" && (secret.IsName(name) || idName.MatchString(name)) {
			c.sources.add(r.header.Get(name), &source{step: s, from: scenario.FromHeader, where: name, name: name})
		}
	}
	if !isJSON(r.body) {
		c.offerPage(s)
		return
	}
	walkJSON(r.body, func(l leaf) {
		if _, wanted := c.sources.byText[l.text]; wanted && len(l.above) <= deepestPath {
			about := l.parent
			if about == "" || wrapper.MatchString(about) {
				about = resource + " " + about
			}
			c.sources.add(l.text, &source{step: s, from: scenario.FromJSON, where: l.path(), name: l.name, about: about})
		}
	})
}

const deepestPath = 20

// wrapper matches keys that say nothing of what is inside.
var wrapper = regexp.MustCompile(`^(data|results?|items|content|records|rows|nodes?|edges|payload|value|body)$`)

// resourceOf is the last word of a path that is not an identifier: cart in /api/cart/7.
func resourceOf(u *url.URL) string {
	for _, segment := range slices.Backward(strings.Split(u.Path, "/")) {
		if routeWord.MatchString(segment) {
			return segment
		}
	}
	return ""
}

var routeWord = regexp.MustCompile(`^[a-z][A-Za-z_-]{1,23}$`)

// isDistinct says that a text would not turn up twice by chance.
func isDistinct(text string) bool {
	const longWord = 16
	if strings.Contains(text, " ") || dated.MatchString(text) && !opaqueCapitals.MatchString(text) {
		return false
	}
	return len(text) >= shortestDistinct && hasDigit(text) || len(text) >= longWord && text != strings.ToLower(text)
}

func hasDigit(text string) bool { return strings.ContainsAny(text, "0123456789") }

var opaqueCapitals = regexp.MustCompile(`^[A-Z]{16,}$`)

// reuse returns the mark of a value that plainly comes from an earlier response, or "".
func (c *converter) reuse(v value) string {
	own := v
	if isDistinct(v.text) {
		own = value{text: v.text}
	}
	if c.sources.sent[own] || v.text == "" || v.place == inText {
		return ""
	}
	var best *source
	bestScore := 0
	for _, src := range c.sources.byText[v.text] {
		// Of equals, a distinct value comes from where it first showed, and a small number from the latest response.
		score := src.score(v)
		if score > bestScore || score == bestScore && score > 0 && !isDistinct(v.text) && src.step != best.step {
			best, bestScore = src, score
		}
	}
	if best == nil && (isDistinct(v.text) && v.place != inHeader || v.isCredential() && len(v.text) >= shortestDistinct) {
		best = c.searchPages("", v.text)
	}
	if best == nil && v.place == inPath && routeWord.MatchString(v.name) && hasDigit(v.text) && !version.MatchString(v.text) {
		best = c.searchPages(v.name+"/", v.text)
	}
	if best == nil || !c.canSave(best, v.text) {
		c.sources.sent[own] = true
		return ""
	}
	return c.save(best)
}

// score is how surely a request's value is the source's, given that they are equal. It is 0 for a coincidence.
func (src *source) score(v value) int {
	use, offered := v.parent+" "+v.name, src.about+" "+src.name
	shared := 0
	for _, word := range stems(use) {
		if word != "id" && slices.Contains(stems(offered), word) {
			shared++
		}
	}
	const shortestByKind = 4 // two identifiers this long are not equal by chance
	sameName := slices.Equal(stems(v.name), stems(src.name))
	identifiers := idName.MatchString(src.name) && (idName.MatchString(v.name) || v.place == inPath || shared > 0)
	switch {
	case isDistinct(v.text), src.from == scenario.FromHeader && strings.HasPrefix(v.name, "If-"):
	case v.isCredential() && secret.IsName(src.name) && (sameName || len(v.text) >= shortestHidden):
	case src.from == scenario.FromRegex && sameName && hasDigit(v.text): // a hidden field
	case identifiers && (shared > 0 || sameName || len(v.text) >= shortestByKind):
	default:
		return 0
	}
	score := 1 + 2*shared
	if src.step.recorded.method != http.MethodGet {
		score++ // that request made the thing
	}
	return score
}

// stems are a name's words in the singular.
func stems(name string) []string {
	found := words(name)
	for i, word := range found {
		found[i] = strings.TrimSuffix(word, "s")
		if stem, plural := strings.CutSuffix(word, "ies"); plural {
			found[i] = stem + "y"
		}
	}
	return found
}

// canSave checks that a run would find the recorded value there, and that saying where gives no credential away.
func (c *converter) canSave(src *source, text string) bool {
	if src.mark != "" {
		return true
	}
	if strings.ContainsAny(src.where, "${}") && src.from != scenario.FromRegex || src.where == "" ||
		slices.ContainsFunc(c.credentials.spellings, func(s spelling) bool {
			return strings.Contains(src.where, s.text) && !plainWord.MatchString(s.text)
		}) {
		return false
	}
	switch body := src.step.recorded.response.body; src.from {
	case scenario.FromJSON:
		return gjson.Get(body, src.where).String() == text
	case scenario.FromRegex:
		return finds(src.where, body, text)
	}
	return true
}

func (c *converter) save(src *source) string {
	if src.mark == "" {
		const longestName = 32
		name := words(src.name)
		if about := stems(src.about); len(name) == 1 && idName.MatchString(name[0]) && len(about) > 0 {
			name = append(about[:1], name...)
		}
		base := cmp.Or(strings.Join(name, "_"), "value")
		base = base[:min(len(base), longestName)]
		src.saved = base
		for n := 2; slices.Contains(c.Saved, src.saved) || src.saved == "seq" || src.saved == "uuid"; n++ {
			src.saved = fmt.Sprint(base, "_", n)
		}
		src.mark, c.Saved = c.marks.placeholder(src.saved), append(c.Saved, src.saved)
		src.step.saves = append(src.step.saves, src)
	}
	return src.mark
}

// followLink takes the start of a step's URL from an earlier Location, if that has an identifier which no body gave.
func (c *converter) followLink(s *step) {
	target := s.recorded.url.RequestURI()
	for _, earlier := range slices.Backward(c.steps) {
		if earlier.recorded.response == nil || earlier.recorded.response.header["Location"] == nil {
			continue
		}
		link, err := earlier.recorded.url.Parse(earlier.recorded.response.header.Get("Location"))
		if err != nil || link.Host != s.recorded.url.Host {
			continue
		}
		start, kept := link.RequestURI(), ""
		if rest, found := strings.CutPrefix(target, start); !found || rest != "" &&
			(link.RawQuery != "" || rest[0] != '/' && rest[0] != '?') {
			continue
		} else if rest != "" {
			kept = afterSegments(s.url, strings.Count(start, "/"))
		}
		if !c.needsLink(strings.TrimSuffix(s.url, kept)) {
			return
		}
		if earlier.link == nil {
			earlier.link = &source{step: earlier, from: scenario.FromHeader, where: "Location",
				name: strings.Join(stems(resourceOf(link)), " ") + " link"}
		}
		s.name, s.url = s.recorded.method+" "+c.routeOf(s.url), c.save(earlier.link)+kept
		return
	}
}

// afterSegments returns what follows the first n segments of a URL's path.
func afterSegments(target string, n int) string {
	for range n {
		target = target[1:]
		target = target[strings.IndexAny(target+"/", "/?"):]
	}
	return target
}

var (
	version  = regexp.MustCompile(`^v\d+$`)
	urlParts = regexp.MustCompile(`[^/?&=]+`)
)

// needsLink says that a URL still has an identifier as it was recorded, or one that would come from the environment.
func (c *converter) needsLink(edited string) bool {
	return slices.ContainsFunc(urlParts.FindAllString(edited, -1), func(part string) bool {
		if c.marks.has(part) {
			return strings.Contains(c.marks.spell(part), "${")
		}
		return hasDigit(part) && !version.MatchString(part)
	})
}

// routeOf names an endpoint whose URL is a saved link.
func (c *converter) routeOf(edited string) string {
	const longestRoute = 80
	path, _, _ := strings.Cut(edited, "?")
	route := urlParts.ReplaceAllStringFunc(path, func(segment string) string {
		if routeWord.MatchString(segment) || version.MatchString(segment) {
			return segment
		}
		return "{id}"
	})
	return route[:min(len(route), longestRoute)]
}

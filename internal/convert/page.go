package convert

import (
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/html"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/secret"
)

// offerPage makes known the values of a page's hidden fields and meta tags.
func (c *converter) offerPage(s *step) {
	r := s.recorded.response
	if !strings.Contains(r.mediaType, "html") {
		return
	}
	for tokens := html.NewTokenizer(strings.NewReader(r.body)); tokens.Next() != html.ErrorToken; {
		tag := tokens.Token()
		attribute := func(key string) (at int, text string) {
			if at = slices.IndexFunc(tag.Attr, func(a html.Attribute) bool { return a.Key == key }); at >= 0 {
				text = tag.Attr[at].Val
			}
			return at, text
		}
		key := "content"
		if _, kind := attribute("type"); tag.Data == "input" && strings.EqualFold(kind, "hidden") {
			key = "value"
		} else if tag.Data != "meta" {
			continue
		}
		nameAt, name := attribute("name")
		valueAt, text := attribute(key)
		named, valued := `name=["']?`+regexp.QuoteMeta(name)+`["'\s>]`, `\b`+key+`=["']?([^"'\s>]+)`
		if strings.ContainsAny(text, " '") {
			valued = `\b` + key + `="([^"]+)`
		}
		pattern := named + `[^>]*?` + valued
		if valueAt < nameAt {
			pattern = valued + `[^>]*?` + named
		}
		if name != "" {
			c.sources.add(text, &source{step: s, from: scenario.FromRegex, where: pattern, name: name})
		}
	}
}

// lead matches the word and punctuation before a value, as in csrfToken: " or /orders/.
var lead = regexp.MustCompile(`(?:^|[^\w-])([A-Za-z_][A-Za-z_-]{1,30})([^\w\n]{1,8})$`)

// mostSearched bounds the bytes that all searches of pages read, to a few seconds' work.
const mostSearched = 2 << 30

// searchPages looks for a value in scripts, links and other text, and makes a pattern of what leads up to it.
// A short value needs a prefix to tell it from others.
func (c *converter) searchPages(prefix, text string) *source {
	const longestLead, mostTries = 48, 5
	for _, s := range c.steps {
		r := s.recorded.response
		if r == nil || c.sources.searched > mostSearched {
			continue
		}
		c.sources.searched += int64(len(r.body))
		for from, tries := 0, 0; tries < mostTries; tries++ {
			at := strings.Index(r.body[from:], prefix+text)
			if at < 0 {
				break
			}
			at += from + len(prefix)
			from = at + len(text)
			match := lead.FindStringSubmatch(r.body[max(0, at-longestLead):at])
			if match == nil || secret.LooksRandom(match[1]) {
				continue
			}
			class := `([\w-]+)`
			if strings.ContainsAny(text, ".~+/=:|%") {
				class = `([\w.~+/=:|%-]+)`
			}
			if pattern := regexp.QuoteMeta(match[1]+match[2]) + class; finds(pattern, r.body, text) {
				src := &source{step: s, from: scenario.FromRegex, where: pattern, name: match[1]}
				if strings.HasSuffix(match[2], "/") {
					src.name, src.about = "id", match[1]
				}
				c.sources.add(text, src)
				return src
			}
		}
	}
	return nil
}

// finds says whether a run that got the recorded body would save the recorded value.
func finds(pattern, body, text string) bool {
	compiled, err := regexp.Compile(pattern)
	if err != nil {
		return false
	}
	match := compiled.FindStringSubmatch(body)
	return match != nil && match[1] == text
}

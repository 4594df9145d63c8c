package loadgen

import (
	"fmt"
	"strings"
	"sync"
	"unicode"
)

const (
	maxEndpoints = 100
	maxBackends  = 1000
	maxLabel     = 200 // bytes
	otherLabel   = "(other)"
)

// labelSet bounds the number and length of the distinct texts in records.
type labelSet struct {
	mu     sync.RWMutex
	limit  int
	labels map[string]string
}

func newLabelSet(limit int) *labelSet { return &labelSet{limit: limit, labels: map[string]string{}} }

func (s *labelSet) label(text string) string { return s.labelBytes([]byte(text)) }

func (s *labelSet) labelBytes(text []byte) string {
	if len(text) == 0 {
		return ""
	}
	text = text[:min(len(text), maxLabel)]
	s.mu.RLock()
	label, known := s.labels[string(text)]
	full := len(s.labels) >= s.limit
	s.mu.RUnlock()
	switch {
	case known:
		return label
	case full:
		return otherLabel
	}
	key := string(text)
	label = printable(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.labels[key] = label
	return label
}

func printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

func (g *Generator) backendName(p *pool) string {
	if p == nil || p.backend.Name == "" {
		return ""
	}
	return g.backends.label(p.backend.Name)
}

// nameEndpoints labels each request by its method and path. If that makes too
// many labels, paths that differ only in an identifier share one.
func (g *Generator) nameEndpoints() {
	for _, hide := range []func(string) bool{looksSecret, looksLikeID} {
		labels, overflow := newLabelSet(maxEndpoints), false
		for _, t := range g.requests {
			place := publicPath(t.path, hide)
			if len(g.origins) > 1 {
				place = t.base + place
			}
			t.endpoint = labels.label(t.method + " " + place)
			overflow = overflow || t.endpoint == otherLabel
		}
		if !overflow {
			return
		}
	}
}

// describeTarget names the service, without the URL's user, password and query.
func (g *Generator) describeTarget() string {
	first := g.requests[0]
	switch {
	case len(g.origins) > 1:
		return fmt.Sprintf("%s (first of %d hosts)", first.base, len(g.origins))
	case len(g.requests) > 1:
		return first.base
	}
	path := publicPath(first.path, looksSecret)
	return printable(first.base + path[:min(len(path), maxLabel)])
}

// publicPath drops a path's parameters, such as ;jsessionid=, and masks the segments that hide picks.
func publicPath(path string, hide func(string) bool) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		if segments[i], _, _ = strings.Cut(segment, ";"); hide(segments[i]) {
			segments[i] = "{id}"
		}
	}
	return strings.Join(segments, "/")
}

// looksSecret picks long segments that are not made of words: keys, signatures, UUIDs.
func looksSecret(segment string) bool {
	if len(segment) < 20 || strings.Contains(segment, "{{") {
		return false
	}
	var digits, capitals int
	for _, r := range segment {
		switch {
		case unicode.IsDigit(r):
			digits++
		case unicode.IsUpper(r):
			capitals++
		}
	}
	return 4*(digits+capitals) >= len(segment)
}

func looksLikeID(segment string) bool {
	version := len(segment) <= 3 && strings.HasPrefix(segment, "v")
	return looksSecret(segment) || (!version && !strings.Contains(segment, "{{") && strings.ContainsFunc(segment, unicode.IsDigit))
}

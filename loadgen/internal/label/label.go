// Package label bounds the number and length of the distinct texts in records.
package label

import (
	"strings"
	"sync"
	"unicode"
)

// Other stands for every text past a Set's limit.
const Other = "(other)"

// MaxBytes is how much of a text its label keeps.
const MaxBytes = 200

// Set holds labels, for any goroutine.
type Set struct {
	mu     sync.RWMutex
	limit  int
	labels map[string]string
}

// NewSet returns a Set of at most limit labels.
func NewSet(limit int) *Set { return &Set{limit: limit, labels: map[string]string{}} }

// Of returns the label for a text.
func (s *Set) Of(text string) string { return s.OfBytes([]byte(text)) }

// OfBytes is Of, and allocates only for a new label.
func (s *Set) OfBytes(text []byte) string {
	if len(text) == 0 {
		return ""
	}
	text = text[:min(len(text), MaxBytes)]
	s.mu.RLock()
	label, known := s.labels[string(text)]
	full := len(s.labels) >= s.limit
	s.mu.RUnlock()
	switch {
	case known:
		return label
	case full:
		return Other
	}
	key := string(text)
	label = Printable(key)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.labels[key] = label
	return label
}

// Printable replaces what a terminal would not show.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return unicode.ReplacementChar
	}, text)
}

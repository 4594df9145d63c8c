package convert

import (
	"crypto/sha256"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/scenario"
)

// marks stand for ${NAMES} and {{names}} until the scenario is written. A mark is lower-case letters and
// digits, so it passes unchanged through URLs, forms and JSON, and no recorded text can pose as a placeholder.
type marks struct {
	prefix  string
	pattern *regexp.Regexp
	all     []mark
	byName  map[string]string
	repeats map[string]int
	needed  []Variable // those that have been written
}

type mark struct {
	written  string
	variable Variable // zero if it needs none, or once that is noted
}

func newMarks(input []byte) marks {
	sum := sha256.Sum256(input) // a text cannot hold its own hash
	prefix := fmt.Sprintf("z%xq", sum[:8])
	return marks{prefix: prefix, pattern: regexp.MustCompile(prefix + `(\d+)z`), byName: map[string]string{},
		repeats: map[string]int{}}
}

func (m *marks) add(written string, variable Variable) string {
	m.all = append(m.all, mark{written, variable})
	return m.prefix + strconv.Itoa(len(m.all)-1) + "z"
}

// placeholder returns a mark for {{name}}.
func (m *marks) placeholder(name string) string { return m.add("{{"+name+"}}", Variable{}) }

// named returns the mark for an environment variable.
func (m *marks) named(name, meaning string) string {
	if m.byName[name] == "" {
		m.byName[name] = m.add("${"+name+"}", Variable{name, meaning})
	}
	return m.byName[name]
}

// fresh returns a mark for a new environment variable, which is numbered if the name is taken.
func (m *marks) fresh(name, meaning string) string {
	numbered := name
	for m.byName[numbered] != "" {
		m.repeats[name]++
		numbered = name + "_" + strconv.Itoa(m.repeats[name]+1)
	}
	return m.named(numbered, meaning)
}

func (m *marks) has(s string) bool { return strings.Contains(s, m.prefix) }

func (m *marks) lookup(text string) *mark {
	index, _ := strconv.Atoi(m.pattern.FindStringSubmatch(text)[1])
	return &m.all[index]
}

// withoutPort joins a port that is a variable to the host's name, so that the URL can be parsed. spell parts them.
func (m *marks) withoutPort(address string) string {
	scheme, rest, _ := strings.Cut(address, "://")
	end := strings.IndexAny(rest+"/", "/?")
	if at := strings.LastIndex(rest[:end], ":"+m.prefix); at >= 0 && !strings.Contains(rest[at:end], "@") {
		return scheme + "://" + rest[:at] + m.add(":", Variable{}) + rest[at+1:]
	}
	return address
}

// spell writes out the marks in a text for people.
func (m *marks) spell(s string) string {
	return m.pattern.ReplaceAllStringFunc(s, func(text string) string { return m.lookup(text).written })
}

// write returns a text as a scenario has it, and notes the variables that it needs.
func (m *marks) write(s string) string {
	for _, text := range m.pattern.FindAllString(s, -1) {
		if mark := m.lookup(text); mark.variable.Name != "" {
			m.needed, mark.variable = append(m.needed, mark.variable), Variable{}
		}
	}
	// A dollar sign before ${NAME} would make an escape of it, so it comes from a default.
	s = strings.ReplaceAll(scenario.Escape(strings.ToValidUTF8(s, "\uFFFD")), "$"+m.prefix, "${DOLLAR_SIGN:-$}"+m.prefix)
	return m.spell(s)
}

var wordPattern = regexp.MustCompile(`[A-Z]?[a-z]+|[A-Z]+|\d+`)

// words splits a name such as X-CSRF-Token, cartId or user[password], in lower case.
func words(name string) []string {
	const mostWords, longestWord = 4, 24
	found := wordPattern.FindAllString(name, -1)
	found = slices.DeleteFunc(found, func(word string) bool {
		return word[0] <= '9' || len(word) > longestWord || strings.EqualFold(word, "x")
	})
	found = found[max(0, len(found)-mostWords):]
	for i := range found {
		found[i] = strings.ToLower(found[i])
	}
	return found
}

// inEveryShell has variables that are set already, and would be sent in place of a credential without a word.
var inEveryShell = []string{"PWD", "USER", "USERNAME", "PATH", "HOME", "HOST", "SHELL", "LANG", "TERM", "UID", ""}

func variableName(name string) string {
	name = strings.ToUpper(strings.Join(words(name), "_"))
	if slices.Contains(inEveryShell, name) {
		return strings.TrimSuffix("SITE_"+name, "_")
	}
	return name
}

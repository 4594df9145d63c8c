// Package screen knows what the stream behind a writer can show.
package screen

import (
	"io"
	"os"
	"strings"

	"charm.land/lipgloss/v2"
	"github.com/charmbracelet/x/ansi"
	"golang.org/x/term"
)

// Width is the number of columns that output is laid out for.
const Width = 80

// Screen is a destination for text. The zero value is a pipe or a file.
type Screen struct {
	terminal *os.File
	color    bool
}

// Of inspects w. It honours NO_COLOR and TERM=dumb.
func Of(w io.Writer) Screen {
	file, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return Screen{}
	}
	lipgloss.EnableLegacyWindowsANSI(file)
	return Screen{terminal: file, color: os.Getenv("NO_COLOR") == ""}
}

// Interactive reports whether lines can be redrawn.
func (s Screen) Interactive() bool { return s.terminal != nil }

// Columns is Width, or less while the terminal is narrower.
func (s Screen) Columns() int {
	if s.terminal != nil {
		if columns, _, err := term.GetSize(int(s.terminal.Fd())); err == nil && columns > 0 {
			return min(columns, Width)
		}
	}
	return Width
}

// Paint styles text where the screen shows colour.
func (s Screen) Paint(style lipgloss.Style, text string) string {
	if !s.color || text == "" {
		return text
	}
	return style.Render(text)
}

// The styles use the terminal's own palette, which suits its background.
var (
	Bold   = lipgloss.NewStyle().Bold(true)
	Faint  = lipgloss.NewStyle().Faint(true)
	Red    = lipgloss.NewStyle().Foreground(lipgloss.Red)
	Green  = lipgloss.NewStyle().Foreground(lipgloss.Green)
	Yellow = lipgloss.NewStyle().Foreground(lipgloss.Yellow)
	Cyan   = lipgloss.NewStyle().Foreground(lipgloss.Cyan)
)

// units stay on the line of the number before them.
var units = map[string]bool{"ms": true, "s": true, "req/s": true}

// Wrap breaks text into lines of at most width columns. Unlike lipgloss.Wrap it
// never breaks at a hyphen, which would split the name of a flag.
func Wrap(text string, width int) []string {
	var words []string
	for word := range strings.FieldsSeq(text) {
		if len(words) > 0 && units[strings.TrimRight(word, ".,:;)")] {
			words[len(words)-1] += " " + word
		} else {
			words = append(words, word)
		}
	}
	lines := []string{""}
	for _, word := range words {
		last := &lines[len(lines)-1]
		if *last != "" && lipgloss.Width(*last)+1+lipgloss.Width(word) <= width {
			*last += " " + word
			continue
		}
		if *last == "" {
			lines = lines[:len(lines)-1]
		}
		if lipgloss.Width(word) <= width {
			lines = append(lines, word)
		} else {
			lines = append(lines, strings.Split(ansi.Hardwrap(word, width, true), "\n")...)
		}
	}
	return lines
}

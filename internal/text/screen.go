package text

import (
	"io"
	"os"
	"strings"

	"github.com/charmbracelet/x/ansi"
	"golang.org/x/term"
)

// PageWidth is the number of columns that output is laid out for.
const PageWidth = 80

// Screen is a destination for text. The zero value is a pipe or a file.
type Screen struct {
	terminal *os.File
	color    bool
}

// ScreenOf inspects w. It honours NO_COLOR and TERM=dumb.
func ScreenOf(w io.Writer) Screen {
	file, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) || os.Getenv("TERM") == "dumb" {
		return Screen{}
	}
	enableANSI(file)
	return Screen{terminal: file, color: os.Getenv("NO_COLOR") == ""}
}

// Interactive reports whether lines can be redrawn.
func (s Screen) Interactive() bool { return s.terminal != nil }

// Columns is PageWidth, or less while the terminal is narrower.
func (s Screen) Columns() int {
	if s.terminal != nil {
		if columns, _, err := term.GetSize(int(s.terminal.Fd())); err == nil && columns > 0 {
			return min(columns, PageWidth)
		}
	}
	return PageWidth
}

// Paint styles one line of text where the screen shows colour.
func (s Screen) Paint(style Style, text string) string {
	if !s.color || text == "" || style == Plain {
		return text
	}
	return "\x1b[" + string(style) + "m" + text + ansi.ResetStyle
}

// Style is the parameters of an ANSI graphic rendition.
type Style string

// The styles use the terminal's own palette, which suits its background.
const (
	Plain  Style = ""
	Bold   Style = "1"
	Faint  Style = "2"
	Red    Style = "31"
	Green  Style = "32"
	Yellow Style = "33"
	Cyan   Style = "36"
)

// Bold is the style in bold.
func (s Style) Bold() Style { return Style(strings.TrimSuffix(string(Bold+";"+s), ";")) }

// Width is the number of columns that a line takes, whatever its styles and script.
func Width(line string) int { return ansi.StringWidth(line) }

// units stay on the line of the number before them.
var units = map[string]bool{"ms": true, "s": true, "req/s": true}

// Wrap breaks text into lines of at most width columns. Unlike ansi.Wrap it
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
		if *last != "" && Width(*last)+1+Width(word) <= width {
			*last += " " + word
			continue
		}
		if *last == "" {
			lines = lines[:len(lines)-1]
		}
		if Width(word) <= width {
			lines = append(lines, word)
		} else {
			lines = append(lines, strings.Split(ansi.Hardwrap(word, width, true), "\n")...)
		}
	}
	return lines
}

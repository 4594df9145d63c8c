package textfile

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// longestAccented is the most accented letters that Western words have in a
// row. Every letter of Cyrillic, Greek or Japanese text lies outside ASCII.
const longestAccented = 3

// FromWindows1252 reads the bytes that are not UTF-8 as Windows-1252, in which
// Excel saves CSV in Western countries. Plausible is false if the result
// suggests another code page.
func FromWindows1252(text string) (decoded string, plausible bool) {
	if utf8.ValidString(text) {
		return text, true
	}
	var out strings.Builder
	plausible = true
	for inRow := 0; text != ""; {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 {
			r, inRow = charmap.Windows1252.DecodeByte(text[0]), inRow+1
			plausible = plausible && inRow <= longestAccented && r != utf8.RuneError
		} else if r < utf8.RuneSelf {
			inRow = 0
		}
		out.WriteRune(r)
		text = text[size:]
	}
	return out.String(), plausible
}

package flow

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/scenario"
)

// Text is part of a request, with slots for the values that vary.
type Text struct {
	slots []slot
	Last  []byte // what follows the last slot
}

type slot struct {
	before []byte
	kind   slotKind
	cells  []string // of a CSV column, escaped for their place
	column string
	index  int   // of a saved value
	place  place // for which to escape it
}

type slotKind uint8

const (
	seqSlot slotKind = iota
	uuidSlot
	cellSlot
	tokenSlot
	savedSlot
)

// Values fill the slots of one request.
type Values struct {
	Seq   uint64
	Token string
	uuid  [36]byte // drawn on first use

	// These are for the steps of a scenario.
	saved  []string
	Cookie string         // the header's value
	Jar    http.CookieJar // set if the engine must work it, through redirects
}

// drawUUID ignores the seed: a rerun must not repeat idempotency keys.
func (v *Values) drawUUID() {
	var raw [16]byte
	binary.BigEndian.PutUint64(raw[:], rand.Uint64())
	binary.BigEndian.PutUint64(raw[8:], rand.Uint64())
	raw[6], raw[8] = raw[6]&0x0f|0x40, raw[8]&0x3f|0x80 // version 4 (RFC 9562)
	out, from := v.uuid[:0], 0
	for _, to := range [...]int{4, 6, 8, 10} {
		out, from = append(hex.AppendEncode(out, raw[from:to]), '-'), to
	}
	hex.AppendEncode(out, raw[from:])
}

// Fixed reports whether Last is all of the text.
func (t *Text) Fixed() bool { return len(t.slots) == 0 }

// Add appends a literal.
func (t *Text) Add(s string) { t.Last = append(t.Last, s...) }

func (t *Text) addSlot(s slot) {
	s.before, t.Last = t.Last, nil
	t.slots = append(t.slots, s)
}

// Join appends another text.
func (t *Text) Join(other Text) {
	for _, s := range other.slots {
		t.Last = append(t.Last, s.before...)
		t.addSlot(s)
	}
	t.Last = append(t.Last, other.Last...)
}

// Render appends the text to buf, with its slots filled.
func (t *Text) Render(buf []byte, v *Values) []byte {
	for i := range t.slots {
		s := &t.slots[i]
		switch buf = append(buf, s.before...); s.kind {
		case seqSlot:
			buf = strconv.AppendUint(buf, v.Seq, 10)
		case uuidSlot:
			if v.uuid[0] == 0 {
				v.drawUUID()
			}
			buf = append(buf, v.uuid[:]...)
		case cellSlot:
			buf = append(buf, s.cells[v.Seq%uint64(len(s.cells))]...)
		case tokenSlot:
			buf = append(buf, v.Token...)
		case savedSlot:
			buf = append(buf, escapeCell(v.saved[s.index], s.place)...)
		}
	}
	return append(buf, t.Last...)
}

// Size is the length that Render would give.
func (t *Text) Size(v *Values) int {
	size := len(t.Last)
	for i := range t.slots {
		s := &t.slots[i]
		switch size += len(s.before); s.kind {
		case seqSlot:
			var digits [20]byte
			size += len(strconv.AppendUint(digits[:0], v.Seq, 10))
		case uuidSlot:
			size += len(v.uuid)
		case cellSlot:
			size += len(s.cells[v.Seq%uint64(len(s.cells))])
		case tokenSlot:
			size += len(v.Token)
		case savedSlot:
			size += len(escapeCell(v.saved[s.index], s.place))
		}
	}
	return size
}

// place is where a text goes, which decides how CSV cells and saved values are escaped.
type place uint8

const (
	inBody place = iota
	inHeader
	inPath
	inQuery
	inForm
	inJSON
	inLink // a whole URL
)

var placeholder = regexp.MustCompile(scenario.PlaceholderPattern)

type columnKey struct {
	name  string
	place place
}

func (c *Compiler) text(source string, where place) (Text, error) {
	var t Text
	var matches [][]int
	if !c.Literal && strings.Contains(source, "{{") {
		matches = placeholder.FindAllStringSubmatchIndex(source, -1)
	}
	from := 0
	for _, m := range matches {
		t.Add(escapeLiteral(source[from:m[0]], where))
		s, err := c.slot(source[m[2]:m[3]], where)
		if err != nil {
			return Text{}, err
		}
		t.addSlot(s)
		from = m[1]
	}
	t.Add(escapeLiteral(source[from:], where))
	return t, nil
}

func (c *Compiler) slot(name string, where place) (slot, error) {
	switch column, isCell := strings.CutPrefix(name, "csv."); {
	case name == "seq":
		return slot{kind: seqSlot}, nil
	case name == "uuid":
		return slot{kind: uuidSlot}, nil
	case isCell:
		cells, err := c.column(column, where)
		return slot{kind: cellSlot, cells: cells, column: column}, err
	}
	return slot{}, fmt.Errorf("unknown placeholder %q: use {{seq}}, {{uuid}} or {{csv.COLUMN}}, or --literal to send "+
		"it as written", "{{"+name+"}}")
}

func (c *Compiler) column(name string, where place) ([]string, error) {
	key := columnKey{name, where}
	if cells := c.columns[key]; cells != nil {
		return cells, nil
	}
	if len(c.Table) < 2 {
		return nil, fmt.Errorf("%q needs --csv, with column names and at least one row", "{{csv."+name+"}}")
	}
	// The names are not listed: in a file that lacks them, the first row may hold secrets.
	index := slices.Index(c.Table[0], name)
	if index < 0 {
		index = slices.IndexFunc(c.Table[0], func(heading string) bool { return strings.EqualFold(heading, name) })
	}
	if index < 0 {
		return nil, fmt.Errorf("no column %q among the %d that the first row of --csv names: check its spelling", name,
			len(c.Table[0]))
	}
	cells := make([]string, len(c.Table)-1)
	for i, row := range c.Table[1:] {
		if index >= len(row) {
			return nil, fmt.Errorf("row %d of --csv has no value for %q", i+2, name)
		}
		if where == inHeader && !httpguts.ValidHeaderFieldValue(row[index]) {
			return nil, fmt.Errorf("row %d of --csv has a line break or control character in %q, which a "+
				"header cannot carry", i+2, name)
		}
		cells[i] = escapeCell(row[index], where)
	}
	if c.columns == nil {
		c.columns = map[columnKey][]string{}
	}
	c.columns[key] = cells
	return cells, nil
}

func escapeCell(cell string, where place) string {
	switch where {
	case inPath:
		return strings.ReplaceAll(url.PathEscape(cell), "%2F", "/")
	case inQuery, inForm:
		return strings.ReplaceAll(url.QueryEscape(cell), "+", "%20")
	case inJSON:
		return scenario.EscapeJSON(cell)
	case inLink:
		return linkTarget(cell)
	default:
		return cell
	}
}

// escapeLiteral percent-encodes what cannot stand in a URL, and leaves alone
// what is already encoded.
func escapeLiteral(s string, where place) string {
	switch where {
	case inPath:
		return escapeURL(s, "\"<>\\^`{|}")
	case inQuery:
		return escapeURL(s, `"<>`)
	default:
		return s
	}
}

// escapeURL encodes spaces, controls, non-ASCII bytes, stray percent signs and the bytes in also.
func escapeURL(s, also string) string {
	var out []byte
	for i := range len(s) {
		c := s[i]
		stray := c == '%' && (i+2 >= len(s) || strings.Trim(s[i+1:i+3], "0123456789abcdefABCDEF") != "")
		if c <= ' ' || c > '~' || stray || strings.IndexByte(also, c) >= 0 {
			out = fmt.Appendf(out, "%%%02X", c)
		} else {
			out = append(out, c)
		}
	}
	return string(out)
}

// Pinned returns the values as they are now, with the UUID drawn, so that a request can be shown as it was sent.
func (v Values) Pinned() Values {
	if v.uuid[0] == 0 {
		v.drawUUID()
	}
	v.saved = slices.Clone(v.saved)
	return v
}

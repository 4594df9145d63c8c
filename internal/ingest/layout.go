package ingest

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/loadfit/loadfit/results"
)

// layout is what one tool's columns mean.
type layout struct {
	tool    string
	columns [roleCount][]string // the names for each role, best first
	marks   []string            // names that a file in this layout has all of
	signs   []string            // and, if there are any, one of

	timeUnit, latencyUnit time.Duration // 0 if the file must say
	wholeLatency          bool          // latencies have no fraction, so a mark in one groups digits
	stamp                 Stamp
	usuallyStart          bool // an unknown stamp is the start unless the requests show otherwise
	omitsZeroStatus       bool
	caveats               results.Caveats // LatencyStep is the tool's own resolution
	byProxy               bool            // the status is all that it knows of a gRPC call

	// filter, if set, returns a function that amends each row and says what it records.
	filter func(*tableReader) func(*row) lineKind
}

// knownLayouts is in the order tried.
var knownLayouts = []layout{
	vegetaLayout, k6Layout, k6JSONLayout, jmeterLayout, heyLayout, ohaLayout, cloudLoggingLayout, envoyJSONLayout, traefikLayout,
}

// mapping is a layout applied to the columns of one file.
type mapping struct {
	layout
	index [roleCount]int // of each role's column, or -1
	names []string

	hasMessages bool // the file may be a program's log, in which not every entry is about a request
}

// spanColumn is the column that says how long each request took.
func (m *mapping) spanColumn() int { return max(m.index[latencyRole], m.index[endRole]) }

func (m *mapping) has(r role) bool { return m.index[r] >= 0 }

// key reduces a column's name to what survives retyping.
func key(name string) string {
	return strings.Map(func(r rune) rune {
		if r == 'µ' || r == 'μ' {
			return 'u'
		}
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

// mapColumns works out what the columns with the given names mean.
func mapColumns(names []string, options Options) (*mapping, error) {
	keys := keysOf(names)
	m := &mapping{layout: genericLayout(names), names: names}
	has := func(name string) bool { return slices.Contains(keys, key(name)) }
	lacks := func(name string) bool { return !has(name) }
	for _, known := range knownLayouts {
		if !slices.ContainsFunc(known.marks, lacks) && (known.signs == nil || slices.ContainsFunc(known.signs, has)) {
			m.layout = known
			break
		}
	}
	if err := m.locate(options); err != nil {
		return nil, err
	}
	if options.Columns[endRole] != "" {
		m.index[latencyRole] = -1
	} else if m.has(latencyRole) || m.index[endRole] == m.index[timeRole] {
		m.index[endRole] = -1
	}
	for _, r := range []role{timeRole, latencyRole} {
		if !m.has(r) && (r == timeRole || !m.has(endRole)) {
			return nil, fmt.Errorf("which column holds each request's %s? Say so with --column %[1]s=NAME%s",
				roleNames[r], listColumns(names))
		}
	}
	if m.marks == nil && m.has(latencyRole) && options.Columns[latencyRole] == "" && len(m.columns[latencyRole]) > 1 {
		return nil, fmt.Errorf("which of the columns %q is the latency? Say so with --column latency=NAME", m.columns[latencyRole])
	}
	m.readNames(options)
	return m, nil
}

func keysOf(names []string) []string {
	keys := make([]string, len(names))
	for i, name := range names {
		keys[i] = key(name)
	}
	return keys
}

// locate finds the column of each role.
func (m *mapping) locate(options Options) error {
	keys := keysOf(m.names)
	for r := range roleCount {
		m.index[r] = -1
		for _, name := range m.columns[r] {
			if !m.has(r) {
				m.index[r] = slices.Index(keys, key(name))
			}
		}
		if err := m.assign(r, options.Columns[r], keys); err != nil {
			return err
		}
	}
	return nil
}

// assign applies the user's choice of a column, if there is one.
func (m *mapping) assign(r role, choice string, keys []string) error {
	if choice == "" {
		return nil
	}
	index := slices.Index(m.names, choice)
	if index < 0 {
		index = slices.Index(keys, key(choice))
	}
	if number, err := strconv.Atoi(choice); err == nil && number >= 1 && number <= len(keys) {
		index = number - 1
	}
	if index < 0 {
		return fmt.Errorf("--column %s=%s: the file has no such column%s", roleNames[r], choice, listColumns(m.names))
	}
	m.index[r] = index
	return nil
}

// readNames settles units and stamp. The user's word comes first, then the
// tool's convention, then the column's name.
func (m *mapping) readNames(options Options) {
	if m.timeUnit == 0 {
		_, m.timeUnit = splitUnit(m.names[m.index[timeRole]])
	}
	if m.has(endRole) {
		m.stamp = StampStart
	} else if m.latencyUnit == 0 {
		m.latencyUnit = latencyUnitOf(m.names[m.index[latencyRole]])
	}
	if m.stamp == StampUnknown {
		m.stamp = stampOf(m.names[m.index[timeRole]])
	}
	if options.TimeUnit != 0 {
		m.timeUnit = options.TimeUnit
	}
	if options.LatencyUnit != 0 && options.LatencyUnit != m.latencyUnit {
		m.latencyUnit, m.wholeLatency, m.caveats.LatencyStep = options.LatencyUnit, false, 0
	}
}

// plainName matches a column's name and not a value, which may be a secret.
var plainName = regexp.MustCompile(`^[\pL@$][\pL\d _.()\[\]+-]{0,40}$`)

func listColumns(names []string) string {
	const most = 20
	plain := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !plainName.MatchString(name) })
	switch {
	case 2*len(plain) <= len(names):
		return " (without a header, give a column's number from 1)"
	case len(plain) > most:
		plain = append(plain[:most], "…")
	}
	return " (the file has " + strings.Join(plain, ", ") + ")"
}

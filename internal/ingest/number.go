package ingest

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/textfile"
)

// numberStyle is how a file spells its numbers.
type numberStyle struct {
	mark           byte // the decimal mark, or 0 if nothing has shown it
	pointByDefault bool // without a mark, read 1.234 as a fraction
	whole          bool // read 1.234 and 1,234 as thousands
}

var errNotNumber = errors.New("not a number")

// findDecimalMark returns the mark of the first value that has only one
// reading, or 0.
func findDecimalMark(values []string) byte {
	for _, value := range values {
		if number, ok := leadingNumber(value); ok && !strings.ContainsAny(value[len(number):], "-/:") {
			if mark := textfile.DecimalMark(number); mark != 0 {
				return mark
			}
		}
	}
	return 0
}

var numberPrefix = regexp.MustCompile(`^[+-]?[.,]?\d(?:[\d.,'’_\p{Zs}]*\d)?(?:[eE][+-]?\d+)?`)

func leadingNumber(text string) (string, bool) {
	number := numberPrefix.FindString(text)
	return number, number != ""
}

// scale returns a number times unit. It is exact where a float would not be:
// for a time since 1970 with a fraction.
func (s numberStyle) scale(text string, unit int64) (int64, error) {
	whole, fraction, _ := strings.Cut(text, ".")
	if isDigits(whole) && (len(whole) == len(text) || s.mark == '.' && !s.whole && isDigits(fraction)) {
		return scaleDigits(whole, fraction, unit)
	}
	mark, err := s.markOf(text)
	if err != nil {
		return 0, err
	}
	number, ok := textfile.SplitNumber(text, mark)
	if !ok {
		return 0, errNotNumber
	}
	whole, fraction = number.Whole, number.Fraction
	if number.Exponent != "" {
		value, err := strconv.ParseFloat(whole+"."+fraction+number.Exponent, 64)
		if err != nil || value > math.MaxInt64 {
			return 0, errNotNumber
		}
		whole, fraction, _ = strings.Cut(strconv.FormatFloat(value, 'f', -1, 64), ".")
	}
	scaled, err := scaleDigits(whole, fraction, unit)
	if number.Sign == "-" {
		scaled = -scaled
	}
	return scaled, err
}

func (s numberStyle) markOf(text string) (byte, error) {
	switch {
	case s.whole && textfile.ReadsEitherWay(text) && (s.mark == 0 || strings.IndexByte(text, s.mark) < 0):
		if strings.Contains(text, ".") {
			return ',', nil
		}
		return '.', nil
	case s.mark != 0:
		return s.mark, nil
	case !textfile.ReadsEitherWay(text):
		return cmp.Or(textfile.DecimalMark(text), '.'), nil
	case s.pointByDefault && strings.Contains(text, "."):
		return '.', nil
	}
	return 0, fmt.Errorf("is the mark in %s decimal, or does it group thousands? Name the decimal mark with --decimal "+
		"point or --decimal comma", quote(text))
}

func scaleDigits(whole, fraction string, unit int64) (int64, error) {
	n, err := strconv.ParseInt(whole, 10, 64)
	if err != nil || n >= math.MaxInt64/unit {
		return 0, errNotNumber
	}
	n *= unit
	for i := 0; i < len(fraction) && unit > 1; i++ {
		unit /= 10
		n += int64(fraction[i]-'0') * unit
	}
	return n, nil
}

func isDigits(text string) bool {
	for i := range len(text) {
		if text[i] < '0' || text[i] > '9' {
			return false
		}
	}
	return text != ""
}

// parseLatency reads a bare number in the given unit, or one with its own.
func parseLatency(text string, style numberStyle, unit time.Duration) (time.Duration, error) {
	number := strings.TrimRight(text, "abcdefghijklmnopqrstuvwxyzMSµμ \u00a0")
	if len(number) < len(text) {
		if d, err := time.ParseDuration(text); err == nil && style.mark != ',' && style.pointByDefault {
			return d, nil
		}
		if _, unit = splitUnit("in " + text[len(number):]); unit == 0 {
			number, unit = "", 1
		}
	}
	if unit == 0 {
		return 0, fmt.Errorf("in what unit is the latency %s? Say so with --latency-unit s, ms, us or ns, or end the "+
			"column's name in one, as in latency_ms", quote(text))
	}
	scaled, err := style.scale(number, int64(unit))
	if errors.Is(err, errNotNumber) {
		return 0, fmt.Errorf("%s is not a latency: fix or remove the row, or check --column and --decimal", quote(text))
	}
	return time.Duration(scaled), err
}

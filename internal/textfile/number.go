package textfile

import (
	"regexp"
	"strings"
)

var (
	eitherWay = regexp.MustCompile(`^[+-]?[1-9]\d{0,2}[.,]\d{3}$`)
	// spelling parts a number into its sign, whole digits with any grouping,
	// fraction and exponent, for each decimal mark.
	spelling = map[byte]*regexp.Regexp{
		'.': regexp.MustCompile(`^([+-]?)(\d*|[1-9]\d{0,2}(?:[,'’_\p{Zs}]\d{2,3})*[,'’_\p{Zs}]\d{3})(?:\.(\d*))?([eE][+-]?\d+)?$`),
		',': regexp.MustCompile(`^([+-]?)(\d*|[1-9]\d{0,2}(?:[.'’_\p{Zs}]\d{3})+)(?:,(\d*))?([eE][+-]?\d+)?$`),
	}
)

// Number is a number as it was written, less the marks that group its digits.
type Number struct{ Sign, Whole, Fraction, Exponent string }

// String spells the number as strconv reads it.
func (n Number) String() string { return n.Sign + n.Whole + "." + n.Fraction + n.Exponent }

// SplitNumber reads a number whose decimal mark is '.' or ','.
func SplitNumber(text string, mark byte) (n Number, ok bool) {
	parts := spelling[mark].FindStringSubmatch(text)
	if parts == nil || parts[2]+parts[3] == "" {
		return n, false
	}
	return Number{parts[1], "0" + strings.Map(keepDigit, parts[2]), parts[3], parts[4]}, true
}

func keepDigit(r rune) rune {
	if r < '0' || r > '9' {
		return -1
	}
	return r
}

// ReadsEitherWay reports whether a number's one mark could be decimal or could
// group its digits, as in 1,250.
func ReadsEitherWay(number string) bool { return eitherWay.MatchString(number) }

// DecimalMark returns the mark of a number that has only one reading, or 0.
func DecimalMark(number string) byte {
	switch point, comma := spelling['.'].MatchString(number), spelling[','].MatchString(number); {
	case point && !comma:
		return '.'
	case comma && !point:
		return ','
	}
	return 0
}

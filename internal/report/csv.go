package report

import (
	"encoding/csv"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/text"
)

// field is one value of a CSV row, with the name of its column.
type field struct{ column, value string }

// numberField is empty where the number is unknown.
func numberField[T ~float64 | ~int | ~int64](column string, number T) field {
	v := float64(number)
	if !stat.Finite(v) {
		return field{column: column}
	}
	if v != math.Trunc(v) {
		v = stat.Round(v, 9)
	}
	return field{column, strconv.FormatFloat(v, 'f', -1, 64)}
}

func optionalField[T float64 | int](column string, number *T) field {
	if number == nil {
		return field{column: column}
	}
	return numberField(column, *number)
}

// textField keeps a spreadsheet from running the text as a formula, also where
// the spreadsheet's locale makes it split cells at semicolons.
func textField[T ~string](column string, value T) field {
	parts := strings.Split(text.Line(string(value)), ";")
	for i, part := range parts {
		if start := strings.TrimLeft(part, ` "`); strings.IndexAny(start, "=+-@＝＋－＠") == 0 {
			parts[i] = "'" + part
		}
	}
	return field{column, strings.Join(parts, ";")}
}

// sheet is rows that all have the columns of blank.
type sheet struct {
	blank []field
	rows  [][]field
}

// sheetOf has a row for each item. Fields must accept the zero item, which names the columns.
func sheetOf[T any](items []T, fields func(T) []field) sheet {
	var zero T
	s := sheet{blank: fields(zero)}
	for _, item := range items {
		s.rows = append(s.rows, fields(item))
	}
	return s
}

func writeCSV(w io.Writer, s sheet) error {
	lines := make([][]string, 1+len(s.rows))
	for _, f := range s.blank {
		lines[0] = append(lines[0], f.column)
	}
	for i, row := range s.rows {
		for _, f := range row {
			lines[i+1] = append(lines[i+1], f.value)
		}
	}
	return csv.NewWriter(w).WriteAll(lines)
}

package calculator

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const mostPoints = 10_000

var (
	concurrencyHeading = regexp.MustCompile(`(?i)^(concurrency|load|users|workers|threads|clients|n)\b`)
	throughputHeading  = regexp.MustCompile(`(?i)^(throughput|tput|rate|rps|tps|x)\b`)
	startsAsNumber     = regexp.MustCompile(`^[-+]?[.,]?\d`)
	// 1,250 is 1250 in one locale and 1.25 in another.
	maybeThousands = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)
)

// parseScaling reads two columns: those that a heading names, or the only two.
func parseScaling(text string) (concurrency, throughput []float64, err error) {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma, reader.Comment, reader.FieldsPerRecord, reader.LazyQuotes = separator(text), '#', -1, true
	columns, named := [2]int{0, 1}, false
	var sawPoint, sawComma bool
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return concurrency, throughput, nil
		} else if err != nil {
			return nil, nil, err
		}
		line, _ := reader.FieldPos(0)
		if cells = trim(cells); len(cells) == 0 {
			continue
		}
		if concurrency == nil && !slices.ContainsFunc(cells, startsAsNumber.MatchString) {
			heading := [2]int{slices.IndexFunc(cells, concurrencyHeading.MatchString), slices.IndexFunc(cells, throughputHeading.MatchString)}
			if min(heading[0], heading[1]) >= 0 {
				columns, named = heading, true
			}
			continue
		}
		if len(cells) <= max(columns[0], columns[1]) || !named && len(cells) > 2 {
			return nil, nil, fmt.Errorf("line %d: expected two columns, or a heading that names them concurrency and throughput", line)
		}
		var pair [2]float64
		for i, column := range columns {
			cell := cells[column]
			sawPoint, sawComma = sawPoint || strings.Contains(cell, "."), sawComma || strings.Contains(cell, ",")
			if pair[i], err = strconv.ParseFloat(strings.Replace(cell, ",", ".", 1), 64); err != nil || sawPoint && sawComma || maybeThousands.MatchString(cell) {
				return nil, nil, fmt.Errorf("line %d: cannot read %q: write numbers with a decimal point and no separator for thousands", line, cell)
			}
		}
		switch {
		case !(pair[0] >= 1 && pair[0] <= mostServers) || pair[0] != math.Trunc(pair[0]):
			return nil, nil, fmt.Errorf("line %d: the concurrency must be a whole number from 1 to 1,000,000, not %q", line, cells[columns[0]])
		case !(pair[1] >= 1e-12 && pair[1] <= 1e15):
			return nil, nil, fmt.Errorf("line %d: the throughput must be from 1e-12 to 1e15, not %q", line, cells[columns[1]])
		case len(concurrency) == mostPoints:
			return nil, nil, fmt.Errorf("line %d: more than 10,000 measurements; average those at the same concurrency", line)
		}
		concurrency, throughput = append(concurrency, pair[0]), append(throughput, pair[1])
	}
}

// separator goes by the last line of figures, since a title may hold anything.
func separator(text string) rune {
	for _, line := range slices.Backward(strings.Split(text, "\n")) {
		if strings.HasPrefix(line, "#") || !strings.ContainsAny(line, "0123456789") {
			continue
		}
		for _, r := range ";\t|," {
			if strings.ContainsRune(strings.TrimSpace(line), r) {
				return r
			}
		}
	}
	return ','
}

func trim(cells []string) []string {
	for i, cell := range cells {
		cells[i] = strings.Trim(strings.TrimSpace(cell), `"`)
	}
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

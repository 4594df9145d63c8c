package session

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/loadgen"
)

// Stage is one item of --rates: a rate, or a ramp between two.
type Stage struct {
	From, To float64       // requests a second
	Duration time.Duration // 0 leaves it to the Schedule
}

// AtRates returns a stage for each rate.
func AtRates(rates ...float64) []Stage {
	var stages []Stage
	for _, rate := range rates {
		stages = append(stages, Stage{From: rate, To: rate})
	}
	return stages
}

// A leading zero shows that the comma before it was meant for thousands: 1,050.
var ratePattern = regexp.MustCompile(`^((?:0|[1-9]\d*)?(?:\.\d+)?(?:e\d+)?)(k?)(?:/s|/1s|rps)?$`)

// ParseStage reads RATE[..RATE][:DURATION].
func ParseStage(item string) (Stage, error) {
	rates, length, timed := strings.Cut(item, ":")
	from, to, ramp := strings.Cut(rates, "..")
	if !ramp {
		to = from
	}
	var s Stage
	var fromOK, toOK bool
	s.From, fromOK = parseRate(from)
	s.To, toOK = parseRate(to)
	// In 50...200, the third dot would pass for a decimal point.
	switch ok := fromOK && toOK && max(s.From, s.To) > 0 && !strings.Contains(rates, "..."); {
	case !ok && ramp:
		return s, fmt.Errorf("%q is not a ramp: write two rates from 0 to %d, not both 0, such as 50..200:2m", item,
			loadgen.MaxRate)
	case !ok:
		return s, fmt.Errorf("%q is not a rate: write requests a second, above 0 and at most %d, with commas only between "+
			"stages, such as 50,100,1500 or 50:30s,50..200:2m", item, loadgen.MaxRate)
	case timed:
		var err error
		if s.Duration, err = time.ParseDuration(strings.TrimSpace(length)); err != nil || s.Duration <= 0 {
			return s, fmt.Errorf("%q: after the colon, write how long the stage lasts, with its unit, such as 50:30s", item)
		}
	}
	return s, nil
}

func parseRate(text string) (rate float64, ok bool) {
	match := ratePattern.FindStringSubmatch(strings.TrimSpace(text))
	if match == nil {
		return 0, false
	}
	rate, err := strconv.ParseFloat(match[1], 64)
	if match[2] == "k" {
		rate *= 1000
	}
	return rate, err == nil && rate <= loadgen.MaxRate
}

// String returns what ParseStage reads.
func (s Stage) String() string {
	item := strconv.FormatFloat(s.From, 'f', -1, 64)
	if s.To != s.From {
		item += ".." + strconv.FormatFloat(s.To, 'f', -1, 64)
	}
	if s.Duration > 0 {
		item += ":" + s.Duration.String()
	}
	return item
}

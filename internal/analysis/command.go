package analysis

import (
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/fit"
	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// plainURL matches a URL that is safe between single quotes in any shell. The
// target comes from a file, and the user is invited to paste it.
var plainURL = regexp.MustCompile(`^https?://[\w.~:/?#\[\]@!$&()*+,;=%{}-]+$`)

// defaultCommand repeats a run as far as its header tells how. It never offers
// the address in another tool's file, which may be a log of production.
func defaultCommand(s *measure.Summary) string {
	target := s.Header.Target
	switch {
	case s.Header.Tool != "loadfit":
		target = "URL"
	case s.Header.RequestsPerFlow > 0:
		target = "URL --scenario FILE"
	case len(s.Endpoints) > 1:
		target = "--targets FILE"
	case s.Header.Workload != nil || !plainURL.MatchString(target) || strings.Contains(target, "REDACTED"):
		target = "URL"
	case strings.ContainsAny(target, "?#[]!$&()*;{}"):
		target = "'" + target + "'"
	}
	return "loadfit run " + target
}

func newNextRun(doubt *fit.Doubt, header results.Header, command string) *NextRun {
	duration := max(doubt.Duration+time.Second-1, time.Second).Truncate(time.Second)
	next := &NextRun{Duration: millis(duration.Seconds())}
	var rates []string
	for _, rate := range doubt.Rates {
		if !(rate > 0) || math.IsInf(rate, 0) {
			return nil
		}
		rate = stat.Round(header.StageRate(rate), 3)
		if !slices.Contains(next.Rates, rate) {
			next.Rates, rates = append(next.Rates, rate), append(rates, strconv.FormatFloat(rate, 'f', -1, 64))
		}
	}
	next.Command = command + " --rates " + strings.Join(rates, ",") + " --duration " + strconv.Itoa(int(duration.Seconds())) + "s"
	return next
}

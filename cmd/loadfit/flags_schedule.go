package main

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/session"
	"github.com/loadfit/loadfit/loadgen"
)

type scheduleFlags struct {
	given      session.Schedule
	noSaturate bool
}

func (f *scheduleFlags) register(flags *pflag.FlagSet) {
	flags.Var((*rateList)(&f.given.Rates), "rates", "requests a second of each stage, such as 50,100,150 (default an adaptive sweep)")
	flags.DurationVar(&f.given.Duration, "duration", 20*time.Second, "measured time of each stage; unless given, an adaptive sweep chooses its own")
	flags.DurationVar(&f.given.Warmup, "warmup", 2*time.Second, "unmeasured time before each stage; likewise")
	flags.Float64Var(&f.given.MaxRate, "max-rate", 1000, "highest `rate` of an adaptive sweep; if given, it also guards --rates and --saturate")
	flags.DurationVar(&f.given.Budget, "budget", 5*time.Minute, "longest that an adaptive sweep sends load")
	flags.BoolVar(&f.given.Saturate, "saturate", false, "after --rates, measure capacity by keeping the service fully busy, as an adaptive sweep does")
	flags.BoolVar(&f.noSaturate, "no-saturate", false, "never keep the service fully busy: an adaptive sweep then infers capacity from rising rates")
}

func (f *scheduleFlags) schedule(flags *pflag.FlagSet) (session.Schedule, error) {
	s := f.given
	switch {
	case s.Duration <= 0:
		return s, fmt.Errorf("--duration %v: want a positive time, such as 20s", s.Duration)
	case s.Warmup < 0:
		return s, fmt.Errorf("--warmup %v: want 0s or more", s.Warmup)
	case !(s.MaxRate > 0):
		return s, fmt.Errorf("--max-rate %g: want a positive number of requests a second", s.MaxRate)
	case s.Saturate && f.noSaturate:
		return s, errors.New("--saturate and --no-saturate contradict each other: give one of them")
	case flags.Changed("rates") && flags.Changed("budget"):
		return s, errors.New("--budget limits an adaptive sweep, and --rates replaces that sweep: give one of them")
	case flags.Changed("rates"):
		if !flags.Changed("max-rate") {
			s.MaxRate = 0
		}
		return s, nil
	}
	if !flags.Changed("saturate") {
		s.Saturate = !f.noSaturate
	}
	if !flags.Changed("duration") {
		s.Duration = 0
	}
	if flags.Changed("warmup") {
		s.Warmup = max(s.Warmup, time.Nanosecond) // 0 would leave it to the sweep
	} else {
		s.Warmup = 0
	}
	return s, nil
}

// rateList takes rates that are separated by commas, and may be repeated.
type rateList []float64

// A leading zero shows that the comma before it was meant for thousands: 1,050.
var ratePattern = regexp.MustCompile(`^((?:0|[1-9]\d*)?(?:\.\d+)?(?:e\d+)?)(k?)(?:/s|/1s|rps)?$`)

func (l *rateList) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		rate := 0.0
		if match := ratePattern.FindStringSubmatch(strings.TrimSpace(item)); match != nil {
			rate, _ = strconv.ParseFloat(match[1], 64) // 0 or +Inf if it fails
			if match[2] == "k" {
				rate *= 1000
			}
		}
		if rate <= 0 || rate > loadgen.MaxRate {
			return fmt.Errorf("%q is not a rate: write requests a second, above 0 and at most %d, with commas only between stages, such as 50,100,1500", item, loadgen.MaxRate)
		}
		*l = append(*l, rate)
	}
	return nil
}

func (l *rateList) GetSlice() []string {
	var texts []string
	for _, rate := range *l {
		texts = append(texts, strconv.FormatFloat(rate, 'f', -1, 64))
	}
	return texts
}

func (l *rateList) String() string { return strings.Join(l.GetSlice(), ",") }
func (*rateList) Type() string     { return "list" }

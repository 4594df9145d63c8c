package main

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/session"
)

type scheduleFlags struct {
	given      session.Schedule
	noSaturate bool
}

func (f *scheduleFlags) register(flags *pflag.FlagSet) {
	flags.Var((*rateList)(&f.given.Stages), "rates", "requests a second of each stage, such as 50,100,150; 50:30s sets "+
		"a stage's length, and 50..200:2m is a ramp (default an adaptive sweep)")
	flags.BoolVar(&f.given.Continuous, "continuous", false, "run the stages of --rates back to back, with no pause or "+
		"warm-up between them, and report recovery from spikes")
	flags.DurationVar(&f.given.Duration, "duration", 20*time.Second,
		"measured time of each stage; unless given, an adaptive sweep chooses its own")
	flags.DurationVar(&f.given.Warmup, "warmup", 2*time.Second,
		"unmeasured load before each stage; unless given, an adaptive sweep chooses its own")
	flags.Float64Var(&f.given.MaxRate, "max-rate", 1000,
		"highest `rate` of an adaptive sweep; if given, it also limits --rates and --saturate")
	flags.DurationVar(&f.given.Budget, "budget", 5*time.Minute, "longest time for which an adaptive sweep sends load")
	flags.BoolVar(&f.given.Saturate, "saturate", false,
		"after --rates, measure capacity by keeping the service fully busy, as an adaptive sweep does")
	flags.BoolVar(&f.noSaturate, "no-saturate", false,
		"never keep the service fully busy: an adaptive sweep then infers capacity from rising rates")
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
	case s.Continuous && !flags.Changed("rates"):
		return s, errors.New("--continuous joins the stages of --rates: give them, such as --rates 50:30s,300:10s,50:1m")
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

// rateList takes stages that are separated by commas, and may be repeated.
type rateList []session.Stage

func (l *rateList) Set(text string) error {
	for item := range strings.SplitSeq(text, ",") {
		stage, err := session.ParseStage(item)
		if err != nil {
			return err
		}
		*l = append(*l, stage)
	}
	return nil
}

func (l *rateList) GetSlice() []string {
	var texts []string
	for _, stage := range *l {
		texts = append(texts, stage.String())
	}
	return texts
}

func (l *rateList) String() string { return strings.Join(l.GetSlice(), ",") }
func (*rateList) Type() string     { return "list" }

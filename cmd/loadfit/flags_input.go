package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/ingest"
)

// inputFlags answers the questions that another tool's results may leave open.
type inputFlags struct {
	columns                          []string
	logFormat, timeUnit, latencyUnit string
	stamp, decimal, dateOrder, loop  string
	sampled, oneStage                bool
}

func (f *inputFlags) register(flags *pflag.FlagSet) {
	flags.StringArrayVar(&f.columns, "column", nil, "meaning of a CSV or JSON column, as `ROLE=NAME`: time, latency, "+
		"status, success, error, method, endpoint, backend, stage or end (repeatable)")
	flags.StringVar(&f.logFormat, "log-format", "", "read an access log in this `FORMAT`: nginx's log_format, Envoy's "+
		"format string, envoy, istio, ingress-nginx or haproxy")
	flags.StringVar(&f.timeUnit, "time-unit", "", "`UNIT` of the file's times, where it does not say: s, ms, us or ns")
	flags.StringVar(&f.latencyUnit, "latency-unit", "", "`UNIT` of the file's latencies, where it does not say: s, ms, us or ns")
	flags.StringVar(&f.stamp, "stamp", "", "`MOMENT` of a request that the file's timestamps mark: start or end")
	flags.StringVar(&f.decimal, "decimal", "", "the file's decimal `MARK`: point or comma")
	flags.StringVar(&f.dateOrder, "date-order", "", "`ORDER` of a date such as 01/02/2026: dmy or mdy")
	flags.StringVar(&f.loop, "loop", "",
		"`KIND` of load in the file, if it is detected wrongly: open (a set rate) or closed (a set number of clients)")
	flags.BoolVar(&f.sampled, "sampled", false, "the file holds only a sample of the requests")
	flags.BoolVar(&f.oneStage, "one-stage", false, "do not split a file without stages by its rate")
}

func (f *inputFlags) options() (ingest.Options, error) {
	o := ingest.Options{LogFormat: f.logFormat, Sampled: f.sampled, OneStage: f.oneStage}
	for _, assignment := range f.columns {
		if err := o.Columns.Assign(assignment); err != nil {
			return o, fmt.Errorf("--column: %w", err)
		}
	}
	units := map[string]time.Duration{"s": time.Second, "ms": time.Millisecond, "us": time.Microsecond, "ns": time.Nanosecond}
	err := errors.Join(
		setInputChoice(&o.TimeUnit, "time-unit", f.timeUnit, units),
		setInputChoice(&o.LatencyUnit, "latency-unit", f.latencyUnit, units),
		setInputChoice(&o.Stamp, "stamp", f.stamp, map[string]ingest.Stamp{"start": ingest.StampStart, "end": ingest.StampEnd}),
		setInputChoice(&o.DecimalMark, "decimal", f.decimal, map[string]byte{"point": '.', "comma": ','}),
		setInputChoice(&o.DateOrder, "date-order", f.dateOrder, map[string]ingest.DateOrder{"dmy": ingest.DayFirst,
			"mdy": ingest.MonthFirst}),
		setInputChoice(&o.Loop, "loop", f.loop, map[string]ingest.Loop{"open": ingest.OpenLoop, "closed": ingest.ClosedLoop}),
	)
	return o, err
}

// setInputChoice leaves the option alone if the flag was not given.
func setInputChoice[T any](option *T, flag, given string, choices map[string]T) error {
	if given == "" {
		return nil
	}
	value, known := choices[strings.ReplaceAll(strings.ToLower(given), "µ", "u")]
	if !known {
		return fmt.Errorf("--%s %q: choose one of %s", flag, given, strings.Join(slices.Sorted(maps.Keys(choices)), ", "))
	}
	*option = value
	return nil
}

// Package verdict makes decisions from runs: whether one meets its SLOs, and
// whether one is worse than another. Where the data cannot decide, it says so.
package verdict

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/measure"
	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/results"
)

// Metric is what an SLO limits.
type Metric string

// The metrics.
const (
	Percentile Metric = "percentile"
	Mean       Metric = "mean"
	Max        Metric = "max"
	Errors     Metric = "errors"
)

// SLO is a limit on one metric, written [ENDPOINT:]METRIC<LIMIT[@RATE].
type SLO struct {
	Metric    Metric
	Quantile  float64 // between 0 and 1, for a Percentile
	Limit     float64 // seconds, or a share of 1 for Errors
	OrEqual   bool    // the limit itself is allowed
	UpTo      float64 // the highest rate at which it applies; 0 for every stage
	Endpoint  string  // such as "GET /a" or "/a"; empty for all requests
	FirstByte bool    // the latency is the time to the first byte

	perFlow float64 // requests, once UpTo has been turned from flows into requests
}

const firstBytePrefix = "ttfb."

// InRequests turns the rates of SLOs, which in a scenario count flows, into the requests that stages are judged by.
func InRequests(slos []SLO, header results.Header) []SLO {
	slos = slices.Clone(slos)
	for i := range slos {
		slos[i].UpTo, slos[i].perFlow = header.RequestRate(slos[i].UpTo), header.RequestsPerFlow
	}
	return slos
}

// statedRate is UpTo as it was written.
func (s SLO) statedRate() string { return exact(s.UpTo / max(s.perFlow, 1)) }

// focus is the entry of measure.Options.Focus that the SLO needs, or "" if a stage's own figures serve.
func (s SLO) focus() string {
	if s.FirstByte {
		return measure.FirstByteOf(s.Endpoint)
	}
	return s.Endpoint
}

// Allows reports whether a value of the metric is within the limit.
func (s SLO) Allows(value float64) bool { return value < s.Limit || s.OrEqual && value == s.Limit }

// Name is the metric as it is written: "p99.9", "mean", "max", "errors" or "ttfb.p95".
func (s SLO) Name() string {
	name := string(s.Metric)
	if s.Metric == Percentile {
		name = "p" + exact(100*s.Quantile)
	}
	if s.FirstByte {
		return firstBytePrefix + name
	}
	return name
}

// String writes the SLO as ParseSLO reads it.
func (s SLO) String() string {
	text := s.Name() + "<"
	if s.Endpoint != "" {
		text = s.Endpoint + ":" + text
	}
	if s.OrEqual {
		text += "="
	}
	switch {
	case s.Metric == Errors:
		text += exact(100*s.Limit) + "%"
	case s.Limit >= 1:
		text += exact(s.Limit) + "s"
	default:
		text += exact(1e3*s.Limit) + "ms"
	}
	if s.UpTo > 0 {
		text += "@" + s.statedRate()
	}
	return text
}

// exact writes a number in full, less the error that scaling it brought.
func exact(v float64) string { return strconv.FormatFloat(tidy(v), 'f', -1, 64) }

func tidy(v float64) float64 { return stat.Round(v, 14) }

// Endpoints lists the endpoints, flows and first bytes that SLOs name, for measure.Options.Focus.
func Endpoints(slos []SLO) []string {
	var endpoints []string
	for _, slo := range slos {
		if focus := slo.focus(); focus != "" && !slices.Contains(endpoints, focus) {
			endpoints = append(endpoints, focus)
		}
	}
	return endpoints
}

// ParseSLOs parses each text with ParseSLO.
func ParseSLOs(texts []string) ([]SLO, error) {
	var slos []SLO
	for _, text := range texts {
		slo, err := ParseSLO(text)
		if err != nil {
			return nil, err
		}
		slos = append(slos, slo)
	}
	return slos, nil
}

// ParseSLO reads an SLO such as "p95<200ms", "errors<0.1%", "mean<=50ms@150"
// or "GET /orders:p99.9<1s".
func ParseSLO(text string) (SLO, error) {
	slo, err := parse(strings.ReplaceAll(strings.TrimSpace(text), "≤", "<="))
	if err != nil {
		return SLO{}, fmt.Errorf("SLO %q: %w", text, err)
	}
	return slo, nil
}

var twoLimits = regexp.MustCompile(`<=?\s*[0-9.]+\s*[a-zµ%]*\s*(@[^<]*)?[,;& ][^<]*<`)

func parse(text string) (SLO, error) {
	var slo SLO
	at := strings.LastIndex(text, "<")
	switch {
	case at < 0 && strings.ContainsAny(text, ">="):
		return slo, errors.New("an SLO is an upper limit, written with < or <=, such as 'p95<200ms' or 'errors<0.1%'")
	case at < 0:
		return slo, errors.New("write a metric, < and a limit, in quotes so that the shell leaves the < alone: 'p95<200ms'")
	case twoLimits.MatchString(text):
		return slo, errors.New("give each limit as an SLO of its own: --slo 'p95<200ms' --slo 'errors<0.1%'")
	}
	metric, limit := text[:at], text[at+1:]
	limit, slo.OrEqual = strings.CutPrefix(limit, "=")
	if colon := strings.LastIndex(metric, ":"); colon >= 0 {
		if slo.Endpoint = normalEndpoint(metric[:colon]); slo.Endpoint == "" {
			return slo, errors.New("name an endpoint before the colon, such as 'GET /orders:p95<200ms'")
		}
		metric = metric[colon+1:]
	}
	metric, slo.FirstByte = strings.CutPrefix(strings.ToLower(strings.TrimSpace(metric)), firstBytePrefix)
	if err := slo.parseMetric(metric); err != nil {
		return slo, err
	}
	if slo.FirstByte && slo.Metric == Errors {
		return slo, errors.New("ttfb takes a percentile, mean or max, such as 'ttfb.p95<200ms'")
	}
	limit, rate, hasRate := strings.Cut(strings.ToLower(strings.Join(strings.Fields(limit), "")), "@")
	if err := slo.parseLimit(limit); err != nil {
		return slo, err
	}
	if hasRate {
		var ok bool
		if slo.UpTo, ok = number(rateUnit.ReplaceAllString(rate, "")); !ok || slo.UpTo == 0 {
			return slo, fmt.Errorf("%q is not a rate: after @ write requests a second, such as 'p95<200ms@150'", rate)
		}
	}
	return slo, nil
}

var (
	rateUnit   = regexp.MustCompile(`(req/s|flows/s|/s|rps)$`)
	decimal    = regexp.MustCompile(`^([0-9]+\.?[0-9]*|\.[0-9]+)$`)
	percentile = regexp.MustCompile(`^p\(?([0-9.]+)\)?$`)
	nines      = regexp.MustCompile(`^99[0-9]+$`)
	method     = regexp.MustCompile(`(?i)^(get|head|post|put|patch|delete|options)\s+`)
)

func number(text string) (float64, bool) {
	v, err := strconv.ParseFloat(text, 64)
	return tidy(v), err == nil && decimal.MatchString(text) && v < 1e12
}

func normalEndpoint(text string) string {
	return method.ReplaceAllStringFunc(strings.TrimSpace(text),
		func(m string) string { return strings.ToUpper(strings.TrimSpace(m)) + " " })
}

func (s *SLO) parseMetric(name string) error {
	switch name {
	case "mean", "avg":
		s.Metric = Mean
		return nil
	case "max", "p100":
		s.Metric = Max
		return nil
	case "errors":
		s.Metric = Errors
		return nil
	case "median":
		name = "p50"
	}
	match := percentile.FindStringSubmatch(name)
	if match == nil {
		return fmt.Errorf("%q is not a metric%s: use a percentile such as p95 or p99.9, mean, max or errors", name,
			suggestMetric(name))
	}
	digits := match[1]
	if nines.MatchString(digits) {
		digits = "99." + digits[2:] // p999, as the JSON report spells it
	}
	percent, ok := number(digits)
	if !ok || percent < 1 || percent >= 100 {
		return fmt.Errorf("%q is not a percentile: it must be at least 1 and below 100, such as p95 or p99.9", name)
	}
	s.Metric, s.Quantile = Percentile, tidy(percent/100)
	return nil
}

func suggestMetric(name string) string {
	var guess string
	switch digits := strings.TrimFunc(name, func(r rune) bool { return r < '0' || r > '9' }); {
	case strings.Contains(name, "/"):
		return " (put a colon after an endpoint, as in 'GET /orders:p95<200ms')"
	case strings.Contains(name, "ttfb"):
		guess = firstBytePrefix + "p95"
	case decimal.MatchString(digits):
		guess = "p" + digits
	case strings.HasPrefix(name, "er"), strings.Contains(name, "fail"):
		guess = "errors"
	case strings.HasPrefix(name, "max"):
		guess = "max"
	case strings.HasPrefix(name, "med"):
		guess = "median"
	case strings.HasPrefix(name, "me"), strings.HasPrefix(name, "av"):
		guess = "mean"
	default:
		return ""
	}
	return " (did you mean " + guess + "?)"
}

func (s *SLO) parseLimit(text string) error {
	if strings.Contains(text, ",") {
		return fmt.Errorf("%q has a comma: write decimals with a point, and no separator for thousands", text)
	}
	if s.Metric == Errors {
		return s.parseShare(text)
	}
	if _, bare := number(text); bare {
		return fmt.Errorf("the limit needs a unit, such as %sms or %ss", text, text)
	}
	limit, err := time.ParseDuration(text)
	if err != nil || limit <= 0 {
		return fmt.Errorf("%q is not a latency: write a positive time such as 500us, 200ms or 1.5s", text)
	}
	s.Limit = tidy(limit.Seconds())
	return nil
}

func (s *SLO) parseShare(text string) error {
	digits, isPercent := strings.CutSuffix(text, "%")
	percent, ok := number(digits)
	switch {
	case !ok:
		return fmt.Errorf("%q is not a share of requests: write a percentage such as 0.1%%", text)
	case !isPercent && percent > 0 && percent < 1:
		return fmt.Errorf("the limit needs a %% sign: write %s%% or %s%%, whichever you mean", digits, exact(100*percent))
	case !isPercent && percent > 0:
		return fmt.Errorf("the limit needs a %% sign, such as %s%%", digits)
	case percent == 0 && !s.OrEqual:
		return errors.New("nothing is below 0: write 'errors<=0%' to allow no failure at all")
	case percent > 100 || percent == 100 && s.OrEqual:
		return errors.New("no run could break this limit: write a share below 100%")
	}
	s.Limit = math.Abs(tidy(percent / 100))
	return nil
}

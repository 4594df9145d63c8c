// Package timing reads what responses say of their own time, and adds it up.
package timing

import (
	"iter"
	"net/http"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

const (
	upstream = "envoy-upstream"
	total    = "total" // by convention, the whole of the server's time

	longestName = 40 // bytes: a longer one is more likely an identifier than the name of a part
	longestPart = time.Hour
)

// parts yields each named duration in a response's headers. It passes over whatever is malformed.
func parts(header http.Header) iter.Seq2[string, time.Duration] {
	return func(yield func(string, time.Duration) bool) {
		for _, line := range header["Server-Timing"] {
			for metric := range splitUnquoted(line, ',') {
				if name, length, ok := parseMetric(metric); ok && !yield(name, length) {
					return
				}
			}
		}
		if length, ok := parseMillis(header.Get("X-Envoy-Upstream-Service-Time")); ok {
			yield(upstream, length+time.Millisecond/2) // Envoy rounds down to whole milliseconds
		}
	}
}

// parseMetric reads one entry of Server-Timing (https://www.w3.org/TR/server-timing/), where only the first dur counts.
func parseMetric(metric string) (name string, length time.Duration, ok bool) {
	name, parameters, _ := strings.Cut(metric, ";")
	if name = strings.TrimSpace(name); len(name) > longestName || !httpguts.ValidHeaderFieldName(name) {
		return "", 0, false
	}
	for parameter := range splitUnquoted(parameters, ';') {
		if key, value, _ := strings.Cut(parameter, "="); strings.EqualFold(strings.TrimSpace(key), "dur") {
			length, ok = parseMillis(value)
			break
		}
	}
	return name, length, ok
}

func parseMillis(text string) (time.Duration, bool) {
	if text = strings.Trim(text, " \t\""); text == "" {
		return 0, false
	}
	millis, err := strconv.ParseFloat(text, 64)
	if err != nil || !(millis >= 0 && millis <= float64(longestPart.Milliseconds())) {
		return 0, false
	}
	return time.Duration(millis * float64(time.Millisecond)), true
}

// splitUnquoted splits at each separator that is outside a quoted string.
func splitUnquoted(text string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		start, quoted := 0, false
		for i := 0; i < len(text); i++ {
			switch c := text[i]; {
			case c == '\\' && quoted:
				i++
			case c == '"':
				quoted = !quoted
			case c == separator && !quoted:
				if !yield(text[start:i]) {
					return
				}
				start = i + 1
			}
		}
		yield(text[start:])
	}
}

package ingest

import (
	"errors"
	"regexp"
	"slices"
)

// foreignFormats are the files that people try and that loadfit cannot read as
// they are.
var foreignFormats = []struct {
	sign   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`(?m)\A\x00\x00\x00\x00.\d\.\d+\.\d`),
		"this is Gatling's binary simulation.log, which only Gatling reads: give the service's access log for the same time"},
	{regexp.MustCompile(`(?m)^(?:RUN\t\S+\t.*\t\d{13}\t|(?:REQUEST|USER)\t.*\t\d{13}\b)`),
		"this is Gatling's simulation.log. For Gatling 3.4 or later, read its requests with: grep ^REQUEST simulation.log | " +
			"loadfit report - --column endpoint=3 --column time=4 --column end=5 --column success=6"},
	{regexp.MustCompile(`\A\s*\{\s*"resource_?[sS]pans"`),
		"this is an OpenTelemetry (OTLP) trace. Unless it is sampled, read one service's server spans with: jq -c " +
			"'.resourceSpans[].scopeSpans[].spans[] | " +
			"select(.kind == 2) | {start: .startTimeUnixNano, end: .endTimeUnixNano, endpoint: .name, success: " +
			"(.status.code != 2)}' FILE | loadfit report -"},
	{regexp.MustCompile(`\A\s*\{\s*"resource_?(?:[mM]etrics|[lL]ogs)"`),
		"this is an export of OpenTelemetry (OTLP) metrics or logs, and loadfit needs a row for each request: give an " +
			"access log, or a table with a time and a latency"},
	{regexp.MustCompile(`\A\s*\{\s*"log"\s*:\s*\{\s*"(?:version|creator|pages|entries)"`),
		"this is a browser's HAR file. Read its requests with: jq -c '.log.entries[] | " +
			"{start: .startedDateTime, latency_ms: .time, status: .response.status, url: .request.url}' FILE | loadfit report -"},
	{regexp.MustCompile(`(?m)\] "[^"]*" \S+ \S+ "[^"]*" "[^"]*" \d+ "[^"]*" "[^"]*" \d+ms$`),
		"this is Traefik's access log in its common format, whose times are whole seconds: have it write JSON, with " +
			"--accesslog.format=json"},
	{regexp.MustCompile(`\A\s*(?:This is ApacheBench|Fortio \S+ running|\{\s*"(?:aggregate|RunType)")`), summaryAdvice},
}

const summaryAdvice = "this is a summary, and loadfit needs a row for each request: give the service's access log for the same time"

// signSize is how much of a file's start may show that it is foreign.
const signSize = 16 << 10

// refuseForeign names the format of a file that could not be read.
func refuseForeign(head []byte) error {
	for _, format := range foreignFormats {
		if format.sign.Match(head[:min(len(head), signSize)]) {
			return errors.New(format.advice)
		}
	}
	return nil
}

// statisticName matches a column that describes many requests: "95%",
// "latency_p99", "95th pct", "Requests/s" or "# Samples".
var statisticName = regexp.MustCompile(`(?i)(?:^|[^a-z\d])(?:p\(?(?:50|75|9\d)[\d.]*(?:$|[^a-z\d])|(?:50|75|9\d)(?:\.\d+)?(?:%|th))|^(?:requests/s|failures/s|request count|# samples)$`)

// refuseSummary spots a table whose rows each sum up many requests. Naming its
// columns would not make them requests.
func refuseSummary(names []string) error {
	statistics := 0
	for _, name := range names {
		if statisticName.MatchString(name) {
			statistics++
		}
	}
	switch {
	case statistics >= 2 && (slices.Contains(names, "Failures/s") || slices.Contains(names, "Request Count")):
		return errors.New("this is Locust's summary, and loadfit needs a row for each request: have a listener for " +
			"Locust's request event " +
			"write start_time, response_time_ms and success to a CSV, or give the service's access log")
	case statistics >= 2:
		return errors.New(summaryAdvice)
	}
	return nil
}

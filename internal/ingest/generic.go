package ingest

import (
	"regexp"
	"slices"
	"strings"
	"time"
)

// The names that people give to columns, as keys and without their units.
var (
	startNames = []string{
		"start", "starttime", "starttimestamp", "startts", "started", "startedat", "startat", "requeststart", "begin",
		"sent", "sentat", "senttime", "sendtime", "arrival", "arrivaltime", "arrivedat", "startutc", "startlocal",
		"starttimeunixnano",
	}
	endNames = []string{
		"end", "endtime", "endtimestamp", "endts", "ended", "endedat", "finish", "finishtime", "finished", "finishedat",
		"completed", "completedat", "completiontime", "msec", "timeiso8601", "timelocal", "endutc", "endtimeunixnano",
		"stop", "stoptime",
	}
	timeNames = []string{"timestamp", "ts", "datetime", "time", "t", "epoch", "unix", "unixtime", "epochtime",
		"offset", "when", "at", "date"}
	latencyNames = []string{
		"latency", "duration", "elapsed", "elapsedtime", "responsetime", "resptime", "requesttime", "requestduration",
		"requestlatency", "responselatency", "timetaken", "took", "rt", "rtt", "lat", "dur",
	}
)

var unitNames = map[time.Duration][]string{
	time.Second:      {"s", "sec", "secs", "second", "seconds"},
	time.Millisecond: {"ms", "msec", "msecs", "milli", "millis", "millisecond", "milliseconds"},
	time.Microsecond: {"us", "usec", "usecs", "micro", "micros", "microsecond", "microseconds"},
	time.Nanosecond:  {"ns", "nsec", "nano", "nanos", "nanosecond", "nanoseconds"},
}

// genericLayout is for any table with a time and a latency.
func genericLayout(names []string) layout {
	l := layout{tool: "table", filter: filterProxy, columns: [roleCount][]string{
		statusRole: {"status_code", "http_status", "response_code", "response_status", "http_code",
			"downstream_status", "status", "code"},
		successRole:  {"success", "ok", "succeeded", "successful"},
		errorRole:    {"error", "err", "error_message", "failed", "is_error"},
		methodRole:   {"method", "request_method", "http_method"},
		endpointRole: {"endpoint", "route", "path", "url", "uri", "request_uri", "request_path", "request", "label"},
		podRole:      {"backend", "pod", "upstream_addr", "upstream_host"},
		stageRole:    {"stage", "attack"},
		bytesInRole:  {"bytes_in", "bytes", "body_bytes_sent", "bytes_sent"},
		bytesOutRole: {"bytes_out"},

		messageRole: {"msg", "message"}, agentRole: {"http_user_agent", "user_agent"}, serviceRole: {"proxy_upstream_name"},
		cacheRole: {"upstream_cache_status"}, upstreamStatusRole: {"upstream_status"},
		completionRole: {"request_completion"}, lengthRole: {"sent_http_content_length"},
		grpcHeaderRole: {"upstream_http_grpc_status"}, grpcTrailerRole: {"grpc_status", "grpc_code",
			"upstream_trailer_grpc_status"},
		flagsRole: {"response_flags"}, detailsRole: {"response_code_details"}, clusterRole: {"upstream_cluster"},
	}}
	stems := make([]string, len(names))
	for i, name := range names {
		if stems[i], _ = splitUnit(name); slices.Contains(latencyNames, stems[i]) {
			l.columns[latencyRole] = append(l.columns[latencyRole], name)
		}
	}
	for _, stem := range slices.Concat(startNames, endNames, timeNames) {
		if i := slices.Index(stems, stem); i >= 0 {
			l.columns[timeRole] = append(l.columns[timeRole], names[i])
		}
	}
	if times := l.columns[timeRole]; len(l.columns[latencyRole]) == 0 && len(times) > 1 && stampOf(times[0]) == StampStart {
		_, startUnit := splitUnit(times[0])
		l.columns[endRole] = slices.DeleteFunc(slices.Clone(times), func(name string) bool {
			_, unit := splitUnit(name)
			return stampOf(name) != StampEnd || unit != startUnit
		})
	}
	return l
}

var wordBreak = regexp.MustCompile(`[^\pL\d]+|(\p{Ll})(\p{Lu})`)

// splitUnit parts a name such as "Latency (ms)" or "startNs" into the key of
// its stem and its unit, which is 0 if it names none.
func splitUnit(name string) (stem string, unit time.Duration) {
	words := strings.Fields(wordBreak.ReplaceAllString(name, "$1 $2"))
	if last := len(words) - 1; last > 0 {
		for unit, spellings := range unitNames {
			if slices.Contains(spellings, key(words[last])) {
				return key(strings.Join(slices.DeleteFunc(words[:last], func(w string) bool { return key(w) == "in" }), "")), unit
			}
		}
	}
	return key(name), 0
}

func latencyUnitOf(name string) time.Duration {
	if name == "request_time" { // nginx's variable
		return time.Second
	}
	_, unit := splitUnit(name)
	return unit
}

func stampOf(name string) Stamp {
	switch stem, _ := splitUnit(name); {
	case slices.Contains(startNames, stem):
		return StampStart
	case slices.Contains(endNames, stem):
		return StampEnd
	}
	return StampUnknown
}

package ingest

import (
	"regexp"
	"strings"
	"time"
)

// haproxyLine is a line of "option httplog", after whatever syslog put first.
var haproxyLine = regexp.MustCompile(`\[(?P<date>\d\d/\w{3}/\d{4}:[\d:.]+)\] \S+ (?P<backend>[^\s/]+)/(?P<server>\S+) (?:-?\d+/){4}(?P<Ta>\d+) ` +
	`(?P<status>-?\d+) (?P<bytes>\d+) \S+ \S+ (?P<state>\S{4}) (?:\d+/){4}\+?(?P<retries>\d+) \d+/\d+ (?:\{.*?\} )*"(?P<request>[^"]*)`)

var haproxyLayout = layout{
	tool: "haproxy",
	columns: [roleCount][]string{
		timeRole: {"date"}, latencyRole: {"Ta"}, statusRole: {"status"}, endpointRole: {"request"}, podRole: {"server"},
		bytesInRole: {"bytes"}, serviceRole: {"backend"}, stateRole: {"state"}, retriesRole: {"retries"},
	},
	latencyUnit: time.Millisecond,
	stamp:       StampStart,
	byProxy:     true,
	filter:      filterHAProxy,
}

func filterHAProxy(t *tableReader) func(*row) lineKind {
	common := filterProxy(t)
	return func(r *row) lineKind {
		server, state := r.fields[podRole], r.fields[stateRole]
		switch kind := common(r); {
		case kind != served:
			return kind
		case r.fields[endpointRole] == "<BADREQ>":
			return notHTTP
		case server == "<CACHE>":
			return cacheHit
		case strings.HasPrefix(server, "<"): // such as <NOSRV> and <STATS>
			if r.fields[podRole] = ""; r.failed() {
				return unplaced
			}
			return proxyAnswer
		case strings.HasPrefix(state, "c"), strings.HasPrefix(state, "s"): // the first letter says who ended the request early
			r.fields[errorRole] = "timed out in state " + state
		case !strings.HasPrefix(state, "-"):
			r.fields[errorRole] = "aborted in state " + state
		}
		return served
	}
}

package ingest

import (
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// traefikLayout reads Traefik's access log in JSON.
var traefikLayout = layout{
	tool:  "traefik",
	marks: []string{"Duration", "DownstreamStatus"},
	signs: []string{"StartUTC", "StartLocal"},
	columns: [roleCount][]string{
		timeRole: {"StartUTC", "StartLocal"}, latencyRole: {"Duration"}, statusRole: {"DownstreamStatus"},
		methodRole: {"RequestMethod"}, endpointRole: {"RequestPath"}, podRole: {"ServiceAddr"},
		bytesInRole: {"DownstreamContentSize"}, bytesOutRole: {"RequestContentSize"},
		agentRole: {"request_User-Agent"}, serviceRole: {"ServiceName"}, upstreamStatusRole: {"OriginStatus"},
		retriesRole: {"RetryAttempts"}, grpcHeaderRole: {"downstream_Grpc-Status"}, messageRole: {"msg"},
	},
	latencyUnit:  time.Nanosecond,
	wholeLatency: true,
	stamp:        StampStart,
	caveats:      results.Caveats{LatencyStep: time.Nanosecond},
	byProxy:      true,
	filter:       filterTraefik,
}

func filterTraefik(t *tableReader) func(*row) lineKind {
	common, logsOrigin := filterProxy(t), false
	return func(r *row) lineKind {
		service, origin := r.fields[serviceRole], r.fields[upstreamStatusRole]
		logsOrigin = logsOrigin || byteCount(origin) > 0
		byItself := strings.HasSuffix(service, "@internal") || t.has(serviceRole) && service == ""
		switch kind := common(r); {
		case kind != served:
			return kind
		case r.fields[statusRole] == "0": // the connection was handed over, and no status passed through Traefik
			return upgrade
		case byItself && r.failed():
			return unplaced
		case byItself:
			return proxyAnswer
		case logsOrigin && origin == "0" && r.fields[podRole] != "" && !r.failed(): // its handler was aborted in the body
			r.fields[errorRole] = responseCutShort
		}
		return served
	}
}

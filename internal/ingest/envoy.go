package ingest

import (
	"strings"
	"time"
)

// envoyLayout has the operators of Envoy's format strings.
var envoyLayout = layout{
	tool: envoyTool,
	columns: [roleCount][]string{
		timeRole: {"START_TIME"}, latencyRole: {"DURATION"}, statusRole: {"RESPONSE_CODE"},
		methodRole: {"REQ(:METHOD)"}, endpointRole: {"REQ(X-ENVOY-ORIGINAL-PATH?:PATH)", "REQ(:PATH)", "PATH"},
		podRole: {"UPSTREAM_HOST"}, bytesInRole: {"BYTES_SENT"}, bytesOutRole: {"BYTES_RECEIVED"},
		agentRole: {"REQ(USER-AGENT)"}, flagsRole: {"RESPONSE_FLAGS", "RESPONSE_FLAGS_LONG"},
		detailsRole: {"RESPONSE_CODE_DETAILS"},
		clusterRole: {"UPSTREAM_CLUSTER", "UPSTREAM_CLUSTER_RAW"}, grpcHeaderRole: {"RESP(GRPC-STATUS)"},
		grpcTrailerRole: {
			"GRPC_STATUS", "GRPC_STATUS_NUMBER", "GRPC_STATUS(CAMEL_STRING)", "GRPC_STATUS(SNAKE_STRING)", "TRAILER(GRPC-STATUS)",
		},
	},
	latencyUnit: time.Millisecond,
	stamp:       StampStart,
	byProxy:     true,
	filter:      filterProxy,
}

// envoyJSONLayout has the keys of Istio's and Envoy Gateway's JSON logs.
var envoyJSONLayout = func() layout {
	l := envoyLayout
	l.marks, l.signs = []string{"start_time", "duration", "response_code"}, []string{"response_flags", "upstream_cluster"}
	l.columns[methodRole], l.columns[agentRole] = []string{"method"}, []string{"user_agent"}
	l.columns[endpointRole] = []string{"path", "x-envoy-origin-path"}
	for _, r := range []role{timeRole, latencyRole, statusRole, podRole, flagsRole, detailsRole, clusterRole, grpcTrailerRole} {
		l.columns[r] = []string{strings.ToLower(l.columns[r][0])}
	}
	l.columns[grpcTrailerRole] = append(l.columns[grpcTrailerRole], "grpc_status_number")
	return l
}()

// envoyFlags explains the flags that are seen most beside a 200 or no status.
var envoyFlags = map[string]string{
	"DC": "the client closed the connection", "DR": "the client reset the stream", "DPE": "the client broke the protocol",
	"UC": "the service closed the connection", "UR": "the service reset the stream", "UPE": "the service broke the protocol",
	"UT": "the request timed out", "SI": "the idle stream timed out", "DT": "the connection timed out",
	"UMSDR": "the stream timed out",
	"UH":    "no pod was healthy", "UF": "the service could not be reached", "UO": "the circuit breaker was open",
	"LR": "Envoy reset the stream",
}

// envoyFailure returns why a response failed, or "". Envoy logs the status
// that it began with, and gives a gRPC client 200 even for its own errors.
func envoyFailure(r *row) string {
	if flags := r.fields[flagsRole]; !isMissing(flags) {
		for flag := range strings.SplitSeq(flags, ",") {
			switch flag {
			case "DI", "DelayInjected", "RFCF", "ResponseFromCacheFilter": // the only two that are not errors
			default:
				if cause, known := envoyFlags[flag]; known {
					return cause + " (" + flag + ")"
				}
				return "response flag " + flag
			}
		}
	}
	details, _, _ := strings.Cut(r.fields[detailsRole], "{")
	switch details {
	case "upstream_reset_after_response_started", "upstream_reset_before_response_started", "downstream_remote_disconnect",
		"response_timeout", "upstream_response_timeout", "stream_idle_timeout", "max_duration_timeout", "no_healthy_upstream":
		return details
	}
	if strings.HasPrefix(details, "rbac_access_denied") {
		return "rbac_access_denied"
	}
	return ""
}

func isFromEnvoysCache(r *row) bool {
	return strings.Contains(r.fields[flagsRole], "RFCF") || strings.Contains(r.fields[flagsRole], "ResponseFromCacheFilter")
}

func isEnvoysAnswer(r *row) bool {
	details := r.fields[detailsRole]
	return details == "direct_response" || details == "cors_response" || strings.HasPrefix(details, "health_check_")
}

// direction tells by Istio's name for a cluster whether a call came in or went out.
func direction(t *tableReader, r *row) lineKind {
	cluster := r.fields[clusterRole]
	switch {
	case strings.HasPrefix(cluster, "outbound|"), cluster == "PassthroughCluster", cluster == "BlackHoleCluster":
		r.fields[serviceRole] = cluster[strings.LastIndexByte(cluster, '|')+1:]
		return outboundCall
	case t.has(clusterRole) && isMissing(cluster):
		return unplaced
	}
	return served
}

package ingest

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// cloudLoggingLayout reads entries of Google Cloud's load balancers, and of
// whatever else fills in httpRequest. It fits the console's CSV as well.
var cloudLoggingLayout = layout{
	tool:  "cloud-logging",
	marks: []string{"timestamp"},
	signs: []string{"httpRequest.latency", "httpRequest.requestUrl"},
	columns: [roleCount][]string{
		timeRole: {"timestamp"}, latencyRole: {"httpRequest.latency"}, statusRole: {"httpRequest.status"},
		errorRole: {"jsonPayload.proxyStatus"}, methodRole: {"httpRequest.requestMethod"}, endpointRole: {"httpRequest.requestUrl"},
		podRole: {"httpRequest.serverIp"}, bytesInRole: {"httpRequest.responseSize"}, bytesOutRole: {"httpRequest.requestSize"},
		detailsRole: {"jsonPayload.statusDetails", "jsonpayload_type_loadbalancerlogentry.statusdetails"},
		cacheRole:   {"httpRequest.cacheHit"}, revalidatedRole: {"httpRequest.cacheValidatedWithOriginServer"},
		agentRole: {"httpRequest.userAgent"}, serviceRole: {"resource.labels.backend_service_name", "resource.labels.service_name"},
		logNameRole: {"logName"}, flagsRole: {"labels.response_flag"}, clusterRole: {"labels.upstream_cluster"},
	},
	latencyUnit:     time.Second,
	usuallyStart:    true,
	omitsZeroStatus: true,
	caveats:         results.Caveats{LatencyStep: time.Microsecond},
	byProxy:         true,
	filter:          filterCloudLogging,
}

// cloudFailures are parts of the statusDetails that mean a failure whatever the
// status, since the status is sent before the body.
var cloudFailures = []string{"partial_response", "corrupted", "abort", "abandoned", "timeout", "timed_out",
	"disconnected", "connection_closed"}

func filterCloudLogging(t *tableReader) func(*row) lineKind {
	if run := t.run; !run.options.Sampled {
		run.warn("maybe-sampled", "A load balancer's log may be sampled, and its entries do not say. If the backend's "+
			"logging sample rate is below 1, or the export was filtered or limited, "+
			"latencies are still valid but rates and the fit are not: add --sampled.")
	}
	common := filterProxy(t)
	return func(r *row) lineKind {
		if cmp.Or(r.fields[latencyRole], r.fields[endpointRole], r.fields[statusRole]) == "" {
			return logMessage
		}
		// Regional load balancers write proxyStatus in place of statusDetails.
		details := cmp.Or(r.fields[detailsRole], r.fields[errorRole])
		says := func(parts ...string) bool {
			return slices.ContainsFunc(parts, func(part string) bool { return strings.Contains(details, part) })
		}
		if _, answered := httpStatus(r.fields[statusRole]); !answered || says(cloudFailures...) || says("error=") {
			r.fields[errorRole] = details
		} else {
			r.fields[errorRole] = ""
		}
		hit, _ := parseFlag(r.fields[cacheRole])
		revalidated, _ := parseFlag(r.fields[revalidatedRole])
		switch kind := common(r); {
		case kind != served && kind != proxyAnswer:
			return kind
		case (hit || says("response_from_cache")) && !revalidated && !says("cache_validated"):
			return cacheHit
		case says("denied_by_security_policy"):
			return policyDenial
		case r.failed():
			return unplaced
		case kind == proxyAnswer, says("handled_by_identity_aware_proxy", "redirect", "by_security_policy"):
			return proxyAnswer
		}
		return served
	}
}

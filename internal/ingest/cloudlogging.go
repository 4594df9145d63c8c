package ingest

import (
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
		errorRole: {"jsonPayload.statusDetails"}, methodRole: {"httpRequest.requestMethod"}, endpointRole: {"httpRequest.requestUrl"},
		podRole: {"httpRequest.serverIp"}, bytesInRole: {"httpRequest.responseSize"}, bytesOutRole: {"httpRequest.requestSize"},
	},
	latencyUnit:     time.Second,
	usuallyStart:    true,
	omitsZeroStatus: true,
	caveats:         results.Caveats{LatencyStep: time.Microsecond},
	filter:          filterCloudLogging,
}

func filterCloudLogging(run *importedRun) func(*row) bool {
	if !run.options.Sampled {
		run.warn("maybe-sampled", "A load balancer's log may be sampled, and its entries do not say. If the backend's logging sample rate is below 1, or the export was filtered or limited, "+
			"latencies are still valid but rates and the fit are not: add --sampled.")
	}
	return func(r *row) bool {
		if _, answered := httpStatus(r.fields[statusRole]); answered {
			r.fields[errorRole] = "" // details are given for successes too
		}
		return r.fields[latencyRole] != "" || r.fields[endpointRole] != "" || r.fields[statusRole] != ""
	}
}

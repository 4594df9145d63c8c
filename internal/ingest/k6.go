package ingest

import (
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// k6 writes a row for each metric of each request. Its duration leaves out the
// time spent connecting.
var k6Layout = layout{
	tool:  "k6",
	marks: []string{"metric_name", "timestamp", "metric_value"},
	columns: [roleCount][]string{
		metricRole: {"metric_name"}, timeRole: {"timestamp"}, latencyRole: {"metric_value"},
		statusRole: {"status"}, successRole: {"expected_response"}, errorRole: {"error"},
		methodRole: {"method"}, endpointRole: {"name", "url"}, groupRole: {"group"},
	},
	latencyUnit: time.Millisecond,
	stamp:       StampEnd,
	caveats:     results.Caveats{LatencyStep: time.Nanosecond},
	filter:      filterK6,
}

var k6JSONLayout = func() layout {
	l := k6Layout
	l.marks = []string{"type", "metric", "data.time", "data.value"}
	l.columns = [roleCount][]string{
		metricRole: {"metric"}, timeRole: {"data.time"}, latencyRole: {"data.value"},
		statusRole: {"data.tags.status"}, successRole: {"data.tags.expected_response"}, errorRole: {"data.tags.error"},
		methodRole: {"data.tags.method"}, endpointRole: {"data.tags.name", "data.tags.url"}, groupRole: {"data.tags.group"},
	}
	return l
}()

func filterK6(t *tableReader) func(*row) lineKind {
	return func(r *row) lineKind {
		if r.fields[timeRole] == "" { // the declaration of a metric
			return otherData
		}
		switch r.fields[metricRole] {
		case "http_req_duration":
			return k6Request(r)
		case "grpc_req_duration": // whose status is gRPC's own
			r.fields[statusRole], r.fields[successRole] = "200", strconv.FormatBool(r.fields[statusRole] == "0")
			return k6Request(r)
		case "checks":
			if passed, err := strconv.ParseFloat(r.fields[latencyRole], 64); err == nil && passed == 0 {
				t.run.census.failedChecks++
			}
		case "dropped_iterations":
			if count, err := strconv.ParseFloat(r.fields[latencyRole], 64); err != nil || count > 0 {
				t.run.remark(results.Event{Kind: results.FellShort, Code: "generator-dropped",
					Message: "k6 dropped iterations, so it did not send the load that was asked for. Give it more VUs " +
						"(preAllocatedVUs, maxVUs)."})
			}
		}
		return otherData
	}
}

func k6Request(r *row) lineKind {
	// expected_response goes by the status alone, which a body that cannot be decoded keeps.
	if status, _ := httpStatus(r.fields[statusRole]); status > 0 && status < 400 && r.fields[errorRole] != "" {
		r.fields[successRole] = ""
	}
	if group, _, _ := strings.Cut(strings.TrimPrefix(r.fields[groupRole], "::"), "::"); group == "setup" || group == "teardown" {
		return setupRequest
	}
	return served
}

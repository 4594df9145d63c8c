package ingest

import (
	"strconv"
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
		methodRole: {"method"}, endpointRole: {"name", "url"},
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
		methodRole: {"data.tags.method"}, endpointRole: {"data.tags.name", "data.tags.url"},
	}
	return l
}()

func filterK6(run *importedRun) func(*row) bool {
	return func(r *row) bool {
		if r.fields[timeRole] == "" { // the declaration of a metric
			return false
		}
		if r.fields[metricRole] == "dropped_iterations" {
			if count, err := strconv.ParseFloat(r.fields[latencyRole], 64); err != nil || count > 0 {
				run.remark(results.Event{Kind: results.FellShort, Code: "generator-dropped",
					Message: "k6 dropped iterations, so it did not send the load that was asked for. Give it more VUs (preAllocatedVUs, maxVUs)."})
			}
		}
		return r.fields[metricRole] == "http_req_duration"
	}
}

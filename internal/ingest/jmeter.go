package ingest

import (
	"cmp"
	"strings"
	"time"

	"github.com/loadfit/loadfit/results"
)

// JMeter's "Latency" is the time to the first byte; the whole is "elapsed".
// Its timestamp is the start or the end, by a property that files do not record.
var jmeterLayout = layout{
	tool:  "jmeter",
	marks: []string{"timeStamp", "elapsed"},
	signs: []string{"label", "responseCode", "threadName", "allThreads", "grpThreads", "success"},
	columns: [roleCount][]string{
		timeRole: {"timeStamp"}, latencyRole: {"elapsed"}, statusRole: {"responseCode"}, successRole: {"success"},
		errorRole: {"responseMessage"}, endpointRole: {"label"}, threadRole: {"threadName"},
		bytesInRole: {"bytes"}, bytesOutRole: {"sentBytes"},
	},
	latencyUnit:  time.Millisecond,
	wholeLatency: true,
	usuallyStart: true,
	caveats:      results.Caveats{LatencyStep: time.Millisecond},
	filter:       filterJMeter,
}

func filterJMeter(run *importedRun) func(*row) bool {
	sawRequest := false
	return func(r *row) bool {
		code, message := r.fields[statusRole], r.fields[errorRole]
		// A transaction's row follows those of its requests, unless it was
		// saved in their place.
		if isTransaction := strings.HasPrefix(message, "Number of samples in transaction"); !isTransaction {
			sawRequest = true
		} else if sawRequest {
			run.warn("transactions-skipped", "Rows of JMeter's transaction controllers were left out, since they repeat the requests inside them.")
			return false
		}
		r.fields[errorRole] = ""
		if _, isHTTP := httpStatus(code); !isHTTP {
			r.fields[statusRole] = ""
			if succeeded, _ := parseFlag(r.fields[successRole]); !succeeded && code != "" {
				r.fields[errorRole] = cmp.Or(strings.TrimPrefix(message, "Non HTTP response message: "), code)
			}
		}
		return true
	}
}

package ingest

import (
	"time"

	"github.com/loadfit/loadfit/results"
)

// hey and oha, which follows it, time requests from the start of the run and
// leave out those that got no response.

var heyLayout = layout{
	tool:        "hey",
	marks:       []string{"response-time", "status-code", "offset"},
	columns:     [roleCount][]string{timeRole: {"offset"}, latencyRole: {"response-time"}, statusRole: {"status-code"}},
	timeUnit:    time.Second,
	latencyUnit: time.Second,
	stamp:       StampStart,
	caveats:     results.Caveats{LatencyStep: 100 * time.Microsecond, ClosedLoop: true, OmitsFailures: true},
}

// heyMaxRows is how many results hey keeps.
const heyMaxRows = 1_000_000

var ohaLayout = layout{
	tool:  "oha",
	marks: []string{"request-start", "request-duration", "status"},
	columns: [roleCount][]string{timeRole: {"request-start"}, latencyRole: {"request-duration"},
		statusRole: {"status"}, bytesInRole: {"bytes"}},
	timeUnit:    time.Second,
	latencyUnit: time.Second,
	stamp:       StampStart,
	caveats:     results.Caveats{LatencyStep: time.Nanosecond, OmitsFailures: true},
}

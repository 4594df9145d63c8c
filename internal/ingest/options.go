package ingest

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"
)

// Options answers what a file may leave open. The zero value asks, through an
// error that names the flag. Run files need none of them.
type Options struct {
	Columns   Columns
	LogFormat string // an nginx or Envoy format, or the name of a usual one

	TimeUnit, LatencyUnit time.Duration // of bare numbers
	Stamp                 Stamp
	DecimalMark           byte // '.' or ','
	DateOrder             DateOrder

	Loop     Loop
	Sampled  bool // the file holds only some of the requests
	OneStage bool // do not split the file by its rate

	Stdin io.Reader // read for the path "-"; nil means os.Stdin
}

// Stamp says which moment of a request a file's times give.
type Stamp int

// The moments that a time may give.
const (
	StampUnknown Stamp = iota
	StampStart
	StampEnd
)

// DateOrder says how to read a date such as 01/02/2026.
type DateOrder int

// The orders of day and month.
const (
	OrderUnknown DateOrder = iota
	DayFirst
	MonthFirst
)

// Loop says whether each request waited for an earlier one.
type Loop int

// The kinds of load.
const (
	LoopUnknown Loop = iota
	OpenLoop
	ClosedLoop
)

// role is the meaning of a column.
type role int

const (
	timeRole role = iota
	latencyRole
	statusRole
	successRole
	errorRole
	methodRole
	endpointRole
	podRole
	stageRole
	endRole // in a table that has no latency
	bytesInRole
	bytesOutRole
	metricRole   // k6: what the row measures
	threadRole   // JMeter: the caller
	sequenceRole // vegeta: the request's number in its attack
	urlRole      // JMeter: missing for samplers other than HTTP
	groupRole    // k6: the part of the script

	// The rest are the fields of logs that tell whether the service served a request, and whether it failed.
	messageRole
	agentRole
	serviceRole
	logNameRole
	cacheRole
	revalidatedRole
	retriesRole
	upstreamStatusRole
	completionRole // nginx: "OK" unless the client left early
	lengthRole     // the response's Content-Length
	grpcHeaderRole
	grpcTrailerRole
	flagsRole   // Envoy
	detailsRole // Envoy and Google Cloud
	clusterRole // Envoy
	stateRole   // HAProxy
	roleCount
)

// roleNames lists, in order, the roles that a user may assign.
var roleNames = []string{"time", "latency", "status", "success", "error", "method", "endpoint", "backend", "stage", "end"}

// Columns names the column for each role that the user has assigned.
type Columns [roleCount]string

// Assign takes ROLE=COLUMN, where the column is a name or a number from 1.
func (c *Columns) Assign(assignment string) error {
	name, column, _ := strings.Cut(assignment, "=")
	index := slices.Index(roleNames, strings.ToLower(strings.TrimSpace(name)))
	if column = strings.TrimSpace(column); index < 0 || column == "" {
		return fmt.Errorf("%q is not ROLE=COLUMN, such as latency=duration_ms: the roles are %s", assignment,
			strings.Join(roleNames, ", "))
	}
	c[index] = column
	return nil
}

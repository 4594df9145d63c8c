// Package results holds what a load test produces: a record of every request,
// HDR histograms of latency, and the run file that stores a run.
//
// A run travels as a stream of calls on a [Sink], so that nothing has to hold
// it in memory. Every time in a run is an offset from [Header.Start].
package results

import "time"

// Outcome says how a request ended. Run files store the numeric values.
type Outcome uint8

// The outcomes of a request. Dropped and Unsent never reached the network.
const (
	OK        Outcome = iota // a whole response with a status that counts as success
	BadStatus                // a whole response with any other status, or one that failed a check
	TimedOut                 // no whole response in time: the true latency is longer
	Broken                   // refused, reset, cut short or not HTTP
	Abandoned                // in flight when the run was cut off: the true latency is longer
	Dropped                  // arrived past the cap on requests in flight
	Unsent                   // the generator lacked a descriptor, a port or a credential
)

// WasSent reports whether the generator tried the request on the service.
func (o Outcome) WasSent() bool { return o < Dropped }

// Record is one request. Run files keep its times in whole microseconds.
type Record struct {
	Stage int // the Index of a Stage that was announced earlier

	// Scheduled <= Sent <= Finished. They are equal for a request that was
	// not sent, and the first two are equal where a file has no schedule.
	Scheduled, Sent, Finished time.Duration

	Outcome           Outcome
	Status            int // the HTTP status, or 0 without a response
	BytesIn, BytesOut int64

	// The texts hold no secrets and take a bounded number of distinct values.
	Endpoint string // such as "GET /orders/{{seq}}"
	Backend  string // the pod that answered, where known
	Error    string // why a request failed, unless its status says it
	// RedirectedTo is the path to which the redirects that were followed led, after its host if that is another.
	// It equals Endpoint if they changed only the scheme, the port, the query or a final slash.
	RedirectedTo string

	// FirstByte is the time from Scheduled until the response began, or 0 if it did not or that is unknown.
	FirstByte time.Duration

	// FlowAge is the time from the start of a scenario's flow to Scheduled. It is 0 only for a flow's first request.
	FlowAge time.Duration
	// EndsFlow names the flow whose last request this was, because it had no more steps or because this one failed.
	EndsFlow string
}

// Latency runs from the scheduled time, so a late generator hides nothing.
func (r Record) Latency() time.Duration { return r.Finished - r.Scheduled }

// Package status is the one place that says what a response's status means.
//
// A record's status is an HTTP one whatever the protocol: an engine for another
// protocol reports the HTTP equivalent, such as 429 for gRPC's RESOURCE_EXHAUSTED.
package status

import (
	"errors"
	"net/http"

	"github.com/loadfit/loadfit/results"
)

// Class is how a request ended, in terms that do not depend on the protocol.
type Class uint8

// The classes.
const (
	Served   Class = iota
	Rejected       // the service shed it
	TimedOut       // the client or a gateway gave up, so the true latency is longer
	Failed         // any other failing status
	Broken         // no whole response
)

// ClassOf classifies a request that was sent.
func ClassOf(r results.Record) Class {
	switch {
	case r.Outcome == results.OK:
		return Served
	case r.Outcome == results.TimedOut, r.Outcome == results.Abandoned, r.Status == http.StatusGatewayTimeout:
		return TimedOut
	case IsRejection(r.Status):
		return Rejected
	case r.Outcome == results.BadStatus:
		return Failed
	}
	return Broken
}

// IsSuccess is the rule for success where the user gives none.
func IsSuccess(code int) bool { return code/100 == 2 || code == http.StatusNotModified }

// IsError is the rule for failure in other tools' files that give no verdict.
func IsError(code int) bool { return code >= http.StatusBadRequest }

// IsUnended reports whether a response began well and was still open at the timeout, as a stream is.
func IsUnended(r results.Record) bool {
	return r.Outcome == results.TimedOut && r.FirstByte > 0 && IsSuccess(r.Status)
}

// IsRejection reports whether a service sheds load with this status.
func IsRejection(code int) bool { return code == http.StatusTooManyRequests || IsUnavailable(code) }

// IsUnavailable picks the rejection that is also what a proxy with no healthy pod says.
func IsUnavailable(code int) bool { return code == http.StatusServiceUnavailable }

// IsGatewayFailure reports whether a gateway says that it got no answer from the service.
func IsGatewayFailure(code int) bool {
	return code == http.StatusBadGateway || code == http.StatusGatewayTimeout
}

// IsRedirect leaves out 304, which is the service's own answer.
func IsRedirect(code int) bool { return code/100 == 3 && code != http.StatusNotModified }

// IsDenial reports whether the service or a proxy asks for credentials.
func IsDenial(code int) bool {
	return code == http.StatusUnauthorized || code == http.StatusProxyAuthRequired
}

// ErrUnreachable marks a run that could not begin because no connection to the service could be made.
var ErrUnreachable = errors.New("cannot reach")

package ingest

import (
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/results"
)

// entry is one request as another tool wrote it down.
type entry struct {
	time    time.Time // its start or its end
	latency time.Duration

	status  int
	verdict verdict
	failure string

	method, endpoint, pod string
	bytesIn, bytesOut     int64

	stage       string
	opensAttack bool // it is vegeta's request number 0
	thread      string
	standsIn    bool // it counts only if the file has no line of a better kind
}

// verdict is the tool's own judgement of a request.
type verdict uint8

const (
	unstated verdict = iota
	success
	failure
)

// answered returns the outcome of a request that got a whole response.
func (e *entry) answered() (outcome results.Outcome, whole bool) {
	_, namesStatus := httpStatus(e.failure)
	switch {
	case e.verdict == success:
		return results.OK, true
	case e.status == 0, !status.IsError(e.status) && e.failure != "" && !namesStatus:
		return 0, false
	case e.verdict == failure, status.IsError(e.status), namesStatus:
		return results.BadStatus, true
	}
	return results.OK, true
}

// unanswered classifies the error of any other request.
func unanswered(message string) results.Outcome {
	message = strings.ToLower(message)
	says := func(phrases ...string) bool {
		return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(message, phrase) })
	}
	switch {
	case says("too many open files", "assign requested address"):
		return results.Unsent
	case says("timeout", "timed out", "timedout", "timed_out", "deadline exceeded", "deadline_exceeded"):
		return results.TimedOut
	}
	return results.Broken
}

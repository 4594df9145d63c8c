// Package engine is the seam between the stages, which decide what to send and
// when, and the protocols. An engine sends one [Call] and reports one [Reply].
// docs/development.md shows how to add one.
package engine

import (
	"context"
	"net/http"
	"time"

	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// MaxHeaderBytes bounds the headers of a response.
const MaxHeaderBytes = 256 << 10

// Engine speaks one protocol over pooled connections.
type Engine interface {
	// Connect readies a dialled connection for calls.
	Connect(context.Context, *pool.Conn) (pool.Wire, error)
	// Send starts a call without blocking, from any goroutine. It leads to exactly one
	// call of the Caller's Finish, which does not come from within Send.
	Send(Call)
	// Poll reads the replies that have arrived, without blocking, and reports
	// false if some can be read only once the caller parks.
	Poll() (all bool)
	// Close follows the close of the Hosts.
	Close()
}

// Config is what an engine knows of the run.
type Config struct {
	Hosts    *pool.Hosts
	Requests []*flow.Template // all that calls will name, by their Index

	Timeout     time.Duration // from Call.Sent to the last byte
	PodHeader   string        // the response header that names the pod
	MaxInFlight int           // callers keep within it
	Redirects   int
	Cores       int // that send at once, at most

	// WantsExample, if set, reports whether to keep a response with this status, though its call does not ask.
	WantsExample func(status int) bool
}

// Keep is how much of the body of a call's response to keep. If it is 0, the reply has no Response.
func (c *Config) Keep(call *Call, status int) int {
	keep := max(call.Keep, call.Request.Step.Keep)
	if keep < flow.ExampleBytes && c.WantsExample != nil && c.WantsExample(status) {
		return flow.ExampleBytes
	}
	return keep
}

// Caller is whatever makes calls, such as a stage.
type Caller interface {
	// Context ends when its calls in flight are given up.
	Context() context.Context
	// Values fills the placeholders of one of its calls.
	Values(request *flow.Template, seq uint64) flow.Values
	// Finish may Send another call. It must not block, since other replies wait on
	// its goroutine, nor keep its arguments, apart from Reply.Response.
	Finish(*Call, *Reply)
}

// Call is one request, between its arrival and its reply.
type Call struct {
	Caller    Caller
	Request   *flow.Template
	Seq       uint64 // draws the pod, and goes to Caller.Values
	Scheduled time.Duration
	Keep      int // if above 0, the reply has a Response, with at most this many bytes of body

	// The engine sets these.
	Sent     time.Duration
	BytesOut int64
	Attempt  Attempt
}

// Reply is what became of a Call.
type Reply struct {
	FirstByte    time.Duration // of the response; 0 without one
	Finished     time.Duration
	Status       int // 0 without a response
	BytesIn      int64
	Pod          string
	RedirectedTo string // as in results.Record
	Err          error
	Response     *Response // nil unless Config.Keep asks for it, and the headers came
}

// DeclaresLength reports whether a request has a Content-Length.
func DeclaresLength(method string, bodySize int) bool {
	return bodySize > 0 || method == http.MethodPost || method == http.MethodPut || method == http.MethodPatch
}

// HasNoBody reports whether a response ends with its headers, whatever length they give.
func HasNoBody(method string, status int) bool {
	return method == http.MethodHead || status == http.StatusNoContent || status == http.StatusNotModified
}

// LeavesConnection reports whether a response with this status leaves its connection fit for other requests.
func LeavesConnection(status int) bool {
	return status != http.StatusSwitchingProtocols && status != http.StatusMisdirectedRequest
}

// Response is what a call asked to keep. Its body is as it was sent, compressed or
// not, and is whole if the Reply has no Err and BytesIn is its length.
type Response struct {
	Header http.Header
	Body   []byte
	Size   int64 // of the whole Body, if the engine made it from what was sent, as gRPC's JSON is made
	limit  int
}

// NewResponse returns a Response that keeps as much as Config.Keep says, or nil if that is 0.
func NewResponse(header http.Header, keep int) *Response {
	if keep <= 0 {
		return nil
	}
	return &Response{Header: header, limit: keep}
}

// Write takes more of the body, and drops what is past the limit. A nil Response drops it all.
func (r *Response) Write(p []byte) (int, error) {
	if r != nil {
		r.Body = append(r.Body, p[:min(len(p), r.limit-len(r.Body))]...)
	}
	return len(p), nil
}

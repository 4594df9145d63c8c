package loadgen

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/transcript"
	"github.com/loadfit/loadfit/results"
)

// maxExamples is as many as anyone reads.
const maxExamples = 8

// Example is a response that failed.
type Example struct {
	Kind string // such as "status 500"
	Text string // lines that are safe for a terminal
}

// examples holds the first response of each kind that failed. Masking takes time, so it waits until they are asked for.
type examples struct {
	mu       sync.Mutex
	kept     []example
	statuses [1000]atomic.Bool // those that need no example
}

type example struct {
	transcript.Exchange
	run *flow.Run // nil outside a scenario
}

// wantsExample is asked about every response, and so takes no lock.
func (g *Generator) wantsExample(status int) bool {
	return status < len(g.examples.statuses) && !g.examples.statuses[status].Load() && !g.cfg.Success(status)
}

// Examples shows the first response of each kind that failed, in the order that they came, with secrets
// masked. They quote the service's bodies, which is why no Sink receives them.
func (g *Generator) Examples() []Example {
	g.examples.mu.Lock()
	defer g.examples.mu.Unlock()
	var shown []Example
	for _, x := range g.examples.kept {
		mask := g.mask.Clone()
		mask.Learn(x.run, x.Exchange)
		shown = append(shown, Example{cmp.Or(x.Failure, fmt.Sprint("status ", x.Status)), x.Request.Endpoint + "\n" +
			mask.Example(x.Exchange)})
	}
	return shown
}

// inspect applies a request's checks and saves to its response, and fails the record if one of them fails.
// The run is nil outside a scenario.
func (g *Generator) inspect(record *results.Record, call *engine.Call, r *engine.Reply, run *flow.Run) {
	if r.Response == nil {
		return
	}
	if record.Outcome == results.OK {
		response := responseOf(r)
		failIf(record, call.Request.Inspect(run, &response, nil))
	}
	if record.Outcome == results.BadStatus {
		g.keepExample(record, call, r, run)
	}
}

func (g *Generator) keepExample(record *results.Record, call *engine.Call, r *engine.Reply, run *flow.Run) {
	e := &g.examples
	if record.Status < len(e.statuses) {
		e.statuses[record.Status].Store(true)
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	alike := func(x example) bool { return x.Status == record.Status && x.Failure == record.Error }
	if len(e.kept) < maxExamples && !slices.ContainsFunc(e.kept, alike) {
		e.kept = append(e.kept, example{explain(*record, call, r, run), run})
	}
}

func responseOf(r *engine.Reply) flow.Response {
	return flow.Response{Header: r.Response.Header, Body: r.Response.Body, Size: cmp.Or(r.Response.Size, r.BytesIn)}
}

func failIf(record *results.Record, failure string) {
	if failure != "" {
		record.Outcome, record.Error = results.BadStatus, failure
	}
}

// explain is inspect for people: it describes every check. It saves values even
// from a response with the wrong status, since only then can they be masked.
func explain(record results.Record, call *engine.Call, r *engine.Reply, run *flow.Run) transcript.Exchange {
	x := transcript.Exchange{
		Request: call.Request, Values: call.Caller.Values(call.Request, call.Seq), Status: r.Status,
		RedirectedTo: r.RedirectedTo, Latency: record.Latency(), FirstByte: record.FirstByte,
	}
	if r.Response != nil {
		x.Response = new(responseOf(r))
		switch failure := call.Request.Inspect(run, x.Response, &x.Findings); {
		case record.Outcome == results.OK:
			failIf(&record, failure)
		case record.Error != failure || failure == "":
			x.Findings = nil // it had failed before any check
		}
		if step := call.Request.Step; step.Success != nil {
			x.Findings = slices.Insert(x.Findings, 0,
				flow.Finding{Passed: step.Success(r.Status), Text: "the status must be " + step.Statuses})
		}
	}
	x.Failed, x.Failure = record.Outcome != results.OK, record.Error
	return x
}

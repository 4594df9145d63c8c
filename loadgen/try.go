package loadgen

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/transcript"
)

// Try sends each request once, one after another, and writes the exchanges to w with their secrets masked.
// A step that fails ends its flow. Try takes the place of Begin, and returns how many were sent and how many failed.
func (g *Generator) Try(ctx context.Context, w io.Writer) (sent, failed int, err error) {
	if err := g.connect(ctx); err != nil {
		return 0, 0, err
	}
	show := func(title string, run *flow.Run, steps []*flow.Template) (passed bool) {
		// A token is known for one only once it has been saved, so nothing is shown until the last step has ended.
		exchanges, mask := g.sendEach(ctx, run, steps, uint64(sent)), g.mask
		if run != g.setup || run == nil {
			mask = mask.Clone()
		}
		mask.Learn(run, exchanges...)
		for i, x := range exchanges {
			heading := ""
			if run != nil {
				heading = fmt.Sprintf("%s, step %d of %d (%s)\n", title, i+1, len(steps), x.Request.Step.Place)
			}
			_, writeErr := fmt.Fprintln(w, heading+mask.Whole(x))
			sent, passed, err = sent+1, !x.Failed, errors.Join(writeErr, ctx.Err())
		}
		if !passed {
			failed++
		}
		return passed
	}
	switch {
	case g.scenario == nil:
		for i := 0; i < len(g.requests) && err == nil; i++ {
			show("", nil, g.requests[i:i+1])
		}
	case len(g.scenario.Setup) == 0 || show("Setup", g.setup, g.scenario.Setup):
		for i := 0; i < len(g.scenario.Flows) && err == nil; i++ {
			run := new(flow.Run)
			g.setup.Fork(run, uint64(i))
			show("Flow "+g.scenario.Flows[i].Name, run, g.scenario.Flows[i].Steps)
		}
	}
	return sent, failed, err
}

// runSetup sends a scenario's setup, if there is one. No Sink hears of it.
func (g *Generator) runSetup(ctx context.Context) error {
	if g.scenario == nil || len(g.scenario.Setup) == 0 {
		return nil
	}
	exchanges := g.sendEach(ctx, g.setup, g.scenario.Setup, 0)
	g.mask.Learn(g.setup, exchanges...)
	if last := exchanges[len(exchanges)-1]; last.Failed && ctx.Err() == nil {
		return fmt.Errorf("%s: the setup failed, so no load was sent: %s\n%sTo see every exchange, use 'loadfit try'",
			last.Request.Step.Place, last.Reason(), g.mask.Example(last))
	}
	return ctx.Err()
}

// sendEach sends requests without a pause, up to the first that fails. The run is nil outside a scenario, where seq serves.
func (g *Generator) sendEach(ctx context.Context, run *flow.Run, requests []*flow.Template,
	seq uint64) (exchanges []transcript.Exchange) {
	defer context.AfterFunc(ctx, g.hosts.CloseAll)()
	for _, request := range requests {
		c := &loneCall{stageRun: &stageRun{g: g, series: &series{flying: ctx}}, run: run, values: flow.Values{Seq: seq},
			done: make(chan transcript.Exchange, 1)}
		var cookie string // as sent, even where the engine works the jar
		if run != nil {
			run.Prepare(request)
			c.values, cookie = run.Values, run.CookieHeader(request, true)
		}
		c.values = g.withToken(request, c.values).Pinned()
		g.engine.Send(engine.Call{Caller: c, Request: request, Seq: seq, Scheduled: g.clock.Now(), Keep: flow.ExampleBytes})
		x := <-c.done
		x.Values.Cookie = cookie
		if exchanges = append(exchanges, x); x.Failed {
			break
		}
	}
	return exchanges
}

// loneCall is the Caller of a request that belongs to no stage.
type loneCall struct {
	*stageRun
	run    *flow.Run
	values flow.Values
	done   chan transcript.Exchange
}

// Values implements engine.Caller.
func (c *loneCall) Values(*flow.Template, uint64) flow.Values { return c.values }

// Finish implements engine.Caller.
func (c *loneCall) Finish(call *engine.Call, r *engine.Reply) {
	c.done <- explain(c.recordOf(call, r), call, r, c.run)
}

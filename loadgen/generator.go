package loadgen

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/results"
)

// engine speaks HTTP over the generator's connections.
type engine interface {
	// connect readies a dialled connection for requests.
	connect(ctx context.Context, c *conn) (wire, error)
	// send starts a request without blocking. It leads to exactly one call of finish.
	send(flight)
	// readResponses reads those that have arrived, without blocking, and reports
	// false if some can be read only once the caller parks.
	readResponses() (all bool)
	close()
}

// flight is a request between its arrival and its record.
type flight struct {
	stage           *stageRun
	request         *template
	seq             uint64
	scheduled, sent time.Duration
	bytesOut        int64
}

// reply is what became of a flight.
type reply struct {
	finished time.Duration
	status   int
	bytesIn  int64
	backend  string
	err      error
}

// Generator is the [Sender] that sends from this machine, one stage at a time.
// Its connections carry over from stage to stage.
type Generator struct {
	cfg      Config
	requests []*template
	origins  map[string]*origin // by scheme://host:port
	engine   engine
	recorder recorder
	token    bearer
	backends *labelSet
	maxLag   time.Duration

	start    time.Time
	arrivals uint64 // in earlier stages
	inFlight atomic.Int64
	sockets  atomic.Int64
	reported sync.Map // of event codes

	alive      context.Context // ends with Close
	shutDown   context.CancelFunc
	background sync.WaitGroup
}

// New checks cfg and returns a Generator for it. It does not use the network.
func New(cfg Config) (*Generator, error) {
	cfg = cfg.withDefaults()
	if err := cfg.check(); err != nil {
		return nil, err
	}
	g := &Generator{cfg: cfg, origins: map[string]*origin{}, backends: newLabelSet(maxBackends), maxLag: defaultMaxLag}
	if err := g.compileRequests(); err != nil {
		return nil, err
	}
	if err := g.chooseEngine(); err != nil {
		return nil, err
	}
	g.alive, g.shutDown = context.WithCancel(context.Background())
	return g, nil
}

func (g *Generator) chooseEngine() error {
	var needs string
	switch {
	case g.cfg.HTTP2:
		needs = "HTTP/2"
	case g.cfg.Redirects > 0:
		needs = "following redirects"
	}
	for _, o := range g.origins {
		if o.proxy != nil {
			needs = "a proxy"
		}
	}
	switch {
	case needs != "" && g.cfg.Engine == Fast:
		return fmt.Errorf("--engine fast does not support %s: use --engine auto", needs)
	case needs != "" || g.cfg.Engine == Vegeta:
		g.cfg.Engine, g.engine = Vegeta, newVegetaEngine(g)
	default:
		g.cfg.Engine, g.engine = Fast, newFastEngine(g)
	}
	return nil
}

// Begin gets the first token, checks that every host takes connections, and
// begins the sink. It sends no request.
func (g *Generator) Begin(ctx context.Context, sink results.Sink) error {
	if !g.start.IsZero() {
		return errors.New("loadgen: a Generator begins only once")
	}
	if g.cfg.Token != nil {
		if err := g.token.fetch(ctx, g.cfg.Token); err != nil {
			return err
		}
	}
	reserveDescriptors(min(descriptorLimit(), int64(g.cfg.MaxInFlight)+hurriedSurplus*maxPoolSize))
	g.start = time.Now()
	if err := g.preflight(ctx); err != nil {
		return err
	}
	err := sink.Begin(results.Header{
		Start: g.start, Tool: "loadfit", Version: g.cfg.Version, Engine: string(g.cfg.Engine),
		Target: g.describeTarget(), Seed: g.cfg.Seed, Timeout: g.cfg.Timeout,
		MaxInFlight: g.cfg.MaxInFlight, Labels: g.cfg.Labels,
	})
	if err != nil {
		return err
	}
	g.recorder.sink = sink
	g.background.Go(g.tendOrigins)
	if g.cfg.Token != nil {
		g.background.Go(g.refreshToken)
	}
	return nil
}

// InFlight counts the requests that await a response.
func (g *Generator) InFlight() int { return int(g.inFlight.Load()) }

// Close releases the connections. It must not be called during Send.
func (g *Generator) Close() {
	g.shutDown()
	g.background.Wait()
	for _, o := range g.origins {
		o.closeAll()
	}
	g.engine.close()
}

func (g *Generator) now() time.Duration { return time.Since(g.start) }

// finish turns a flight into its record.
func (g *Generator) finish(f *flight, r *reply) {
	record := results.Record{
		Stage: f.stage.Index, Scheduled: f.scheduled, Sent: f.sent, Finished: max(r.finished, f.sent),
		Status: r.status, BytesIn: r.bytesIn, BytesOut: f.bytesOut,
		Endpoint: f.request.endpoint, Backend: r.backend,
	}
	late := record.Finished-f.sent >= g.cfg.Timeout
	switch lack := shortageOf(r.err); {
	case lack != nil:
		record = g.unsent(f, lack)
	case late:
		record.Outcome, record.Error, record.Finished = results.TimedOut, "timeout", f.sent+g.cfg.Timeout
	case r.err == nil && g.cfg.Success(r.status):
	case r.err == nil:
		record.Outcome = results.BadStatus
	case f.stage.flying.Err() != nil:
		record.Outcome, record.Error = results.Abandoned, "abandoned when the run was stopped"
	default:
		record.Outcome, record.Error = results.Broken, describeFailure(r.err, r.status != 0)
	}
	g.recorder.add(&record)
	g.inFlight.Add(-1)
}

// unsent is the record of an arrival that the generator itself failed.
func (g *Generator) unsent(f *flight, lack *shortage) results.Record {
	g.eventOnce(results.FellShort, lack.code, lack.advice)
	return results.Record{
		Stage: f.stage.Index, Scheduled: f.scheduled, Sent: f.scheduled, Finished: f.scheduled,
		Outcome: lack.outcome, Endpoint: f.request.endpoint, Error: lack.text,
	}
}

// eventOnce records the first event with each code.
func (g *Generator) eventOnce(kind results.EventKind, code, message string) {
	if _, seen := g.reported.Load(code); seen {
		return
	}
	if _, seen := g.reported.LoadOrStore(code, true); !seen {
		event := results.Event{At: g.now(), Kind: kind, Code: code, Message: message}
		g.recorder.note(func(s results.Sink) error { return s.Event(event) })
	}
}

package loadgen

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/loadfit/loadfit/internal/clock"
	"github.com/loadfit/loadfit/loadgen/internal/engine"
	"github.com/loadfit/loadfit/loadgen/internal/engine/fast"
	"github.com/loadfit/loadfit/loadgen/internal/engine/grpc"
	"github.com/loadfit/loadfit/loadgen/internal/engine/h2"
	"github.com/loadfit/loadfit/loadgen/internal/engine/vegeta"
	"github.com/loadfit/loadfit/loadgen/internal/flow"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
	"github.com/loadfit/loadfit/loadgen/internal/transcript"
	"github.com/loadfit/loadfit/results"
)

// Generator is the [Sender] that sends from this machine, one stage at a time.
// Its connections carry over from stage to stage.
type Generator struct {
	cfg      Config
	header   results.Header
	requests []*flow.Template
	hosts    *pool.Hosts
	engine   engine.Engine
	grpc     *grpc.Sender // nil without gRPC calls
	recorder recorder
	token    bearer
	maxLag   time.Duration

	scenario *flow.Scenario   // nil without one
	setup    *flow.Run        // what every flow starts with
	mask     *transcript.Mask // knows the secrets of the scenario and its setup
	examples examples

	clock    clock.Stopwatch
	queued   []results.Stage // of a series, until its last comes
	arrivals uint64          // in earlier stages
	pods     int             // as the last stage gave them
	inFlight atomic.Int64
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
	g := &Generator{cfg: cfg, maxLag: defaultMaxLag, mask: new(transcript.Mask)}
	g.hosts = pool.New(pool.Config{
		Clock: &g.clock, Warn: func(code, message string) { g.eventOnce(results.Warned, code, message) },
		TLS: cfg.TLS, Proxy: cfg.Proxy, Resolve: cfg.Resolve, Pods: podsOf(cfg.Backends), Seed: cfg.Seed,
		Connections: cfg.Connections, Lifetime: cfg.ConnectionLifetime, NoKeepAlive: cfg.NoKeepAlive, HTTP2: cfg.HTTP2,
	})
	if err := g.compileRequests(); err != nil {
		return nil, err
	}
	if err := g.chooseEngine(); err != nil {
		return nil, err
	}
	g.hosts.Connect = g.engine.Connect
	g.alive, g.shutDown = context.WithCancel(context.Background())
	return g, nil
}

func podsOf(backends func() []Backend) func() []pool.Pod {
	if backends == nil {
		return nil
	}
	return func() (pods []pool.Pod) {
		for _, backend := range backends() {
			pods = append(pods, pool.Pod(backend))
		}
		return pods
	}
}

func (g *Generator) compileRequests() (err error) {
	compiler := flow.Compiler{
		Hosts: g.hosts, Table: g.cfg.Table, Literal: g.cfg.Literal, HasToken: g.cfg.Token != nil,
		ExpectBody: g.cfg.ExpectBody, RejectBody: g.cfg.RejectBody,
	}
	if g.cfg.Scenario != nil {
		if g.scenario, err = compiler.AddScenario(g.cfg.Scenario, flow.Request(g.cfg.Requests[0])); err != nil {
			return err
		}
		g.setup, g.cfg.Requests = g.scenario.Begin(g.cfg.Redirects > 0), nil
		g.mask.Add(g.scenario.Secrets...)
	}
	for _, request := range g.cfg.Requests {
		if err := compiler.Add(flow.Request(request)); err != nil {
			return err
		}
	}
	g.cfg.Requests, g.cfg.Table = nil, nil // they may be large
	g.requests, err = compiler.Templates()
	return err
}

func (g *Generator) chooseEngine() error {
	var needs string
	switch {
	case slices.ContainsFunc(g.requests, func(t *flow.Template) bool { return t.Origin.Proxy != nil }):
		needs = "a proxy"
	case g.cfg.Redirects > 0:
		needs = "following redirects"
	}
	cfg := engine.Config{
		Hosts: g.hosts, Requests: g.requests, Timeout: g.cfg.Timeout, PodHeader: g.cfg.BackendHeader,
		MaxInFlight: g.cfg.MaxInFlight, Redirects: g.cfg.Redirects, Cores: cores(), WantsExample: g.wantsExample,
	}
	switch {
	case needs != "" && g.cfg.Engine == Fast:
		return fmt.Errorf("--engine fast does not support %s: use --engine auto", needs)
	case needs != "" || g.cfg.Engine == Vegeta:
		g.cfg.Engine, g.engine = Vegeta, vegeta.New(cfg)
	case g.cfg.HTTP2:
		g.cfg.Engine, g.engine = Fast, h2.New(cfg)
	default:
		g.cfg.Engine, g.engine = Fast, fast.New(cfg)
	}
	return g.addGRPC(cfg)
}

// addGRPC puts the gRPC engine beside the HTTP one, or in its place, as the URLs need.
func (g *Generator) addGRPC(cfg engine.Config) (err error) {
	calls := 0
	for _, t := range g.requests {
		if !t.Origin.GRPC() {
			continue
		}
		if calls++; t.Origin.Proxy != nil {
			return errors.New("gRPC calls cannot go through --proxy: leave it out")
		}
	}
	switch {
	case calls == 0 && len(g.cfg.DescriptorSets) > 0:
		return errors.New("--proto is for gRPC: write the URL as grpc://HOST:PORT/package.Service/Method")
	case calls == 0:
		return nil
	}
	if g.grpc, err = grpc.New(cfg, g.cfg.DescriptorSets); err != nil {
		return err
	}
	if calls < len(g.requests) {
		g.engine = engine.Split{HTTP: g.engine, GRPC: g.grpc}
		return nil
	}
	g.engine.Close()
	g.cfg.Engine, g.engine = grpcEngine, g.grpc
	return nil
}

// Begin gets the first token, checks that every host takes connections, and
// begins the sink. It sends no request, apart from gRPC reflection and a scenario's setup.
func (g *Generator) Begin(ctx context.Context, sink results.Sink) error {
	if err := g.connect(ctx); err != nil {
		return err
	}
	if err := g.runSetup(ctx); err != nil {
		return err
	}
	g.header = results.Header{
		Start: g.clock.Start, Tool: "loadfit", Version: g.cfg.Version, Engine: string(g.cfg.Engine),
		Target: flow.DescribeTarget(g.requests), Seed: g.cfg.Seed, Timeout: g.cfg.Timeout,
		MaxInFlight: g.cfg.MaxInFlight, Labels: g.cfg.Labels, QueryOmitted: flow.QueryOmitted(g.requests),
	}
	if g.scenario != nil {
		g.header.RequestsPerFlow, g.header.FlowThink = g.scenario.RequestsPerFlow(), g.scenario.LongestThink()
	}
	if err := sink.Begin(g.header); err != nil {
		return err
	}
	g.recorder.sink = sink
	g.hosts.Tend()
	if g.cfg.Token != nil {
		g.background.Go(g.refreshToken)
	}
	return nil
}

func (g *Generator) connect(ctx context.Context) error {
	if !g.clock.Start.IsZero() {
		return errors.New("loadgen: a Generator begins only once")
	}
	if g.cfg.Token != nil {
		if err := g.token.fetch(ctx, g.cfg.Token); err != nil {
			return err
		}
	}
	pool.Reserve(g.cfg.MaxInFlight)
	g.clock.Start = time.Now()
	if err := g.hosts.Preflight(ctx); err != nil || g.grpc == nil {
		return err
	}
	return g.grpc.Reflect(ctx, func(t *flow.Template) flow.Values { return g.withToken(t, flow.Values{}) })
}

// InFlight counts the requests that await a response.
func (g *Generator) InFlight() int { return int(g.inFlight.Load()) }

// Close releases the connections. It must not be called during Send.
func (g *Generator) Close() {
	g.shutDown()
	g.background.Wait()
	g.hosts.Close()
	g.engine.Close()
}

// eventOnce records the first event with each code.
func (g *Generator) eventOnce(kind results.EventKind, code, message string) {
	if _, seen := g.reported.Load(code); seen {
		return
	}
	if _, seen := g.reported.LoadOrStore(code, true); !seen {
		event := results.Event{At: g.clock.Now(), Kind: kind, Code: code, Message: message}
		g.recorder.note(func(s results.Sink) error { return s.Event(event) })
	}
}

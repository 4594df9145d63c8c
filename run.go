package loadfit

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"os"
	"runtime/debug"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/protofile"
	"github.com/loadfit/loadfit/internal/request"
	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/session"
	"github.com/loadfit/loadfit/loadgen"
	"github.com/loadfit/loadfit/results"
)

// Test describes the load that [Run] sends, and what the service must achieve.
// Only URL is required.
type Test struct {
	// URL is where the requests go. In its path and query, in Header's values and
	// in Body, {{seq}} becomes the request's number and {{uuid}} a random UUID.
	URL     string
	Method  string // GET if empty, or POST with a Body
	Header  http.Header
	Body    []byte
	Literal bool          // send {{...}} as it is written
	Timeout time.Duration // for one whole request; 30 s if 0
	TLS     *tls.Config   // nil trusts the system's certificate authorities

	// A URL such as grpc://HOST:PORT/package.Service/Method makes unary gRPC calls, with Body as JSON and
	// Header as metadata. If the server has no reflection, Protos names the service's .proto files.
	// Their imports are looked for in ProtoPaths, and then in each file's folder and those above it.
	Protos, ProtoPaths []string

	// Scenario is the path of a scenario file, whose flows take the place of Method and Body.
	// URL is then the base of their paths, and every rate in the Test counts flows.
	Scenario string
	// A request has failed if its response's body lacks a text of ExpectBody, or has one of RejectBody.
	ExpectBody, RejectBody []string

	// Rates has the requests a second of each stage, in order. Without any, an
	// adaptive sweep finds the service's capacity and measures near it.
	Rates []float64
	// Stages replaces Rates where stages differ in length or are ramps. Each is
	// written RATE[..RATE][:DURATION], such as "50:30s" or "50..200:2m".
	Stages []string
	// Continuous starts each stage as the last ends, without waiting for its
	// requests or warming up again. The report then times recovery from spikes.
	Continuous bool
	// Each stage is measured for Duration, after a Warmup that is not measured. If
	// they are 0, they are 20 s and 2 s with Rates, and a sweep chooses its own.
	Duration, Warmup time.Duration
	// Saturate measures capacity after the Rates, by keeping the service fully busy
	// for up to about 40 s. A sweep starts by doing so, unless NoSaturate is set.
	Saturate, NoSaturate bool
	// MaxRate is the most requests a second that any stage may have. If it is 0,
	// a sweep stops at 1,000 and Rates and Saturate have no limit.
	MaxRate float64
	Budget  time.Duration // the longest that a sweep sends load; 5 min if 0
	Seed    uint64        // fixes the times of the requests; 0 draws them afresh

	// SLOs are the limits to meet, each written [ENDPOINT:]METRIC<LIMIT[@RATE],
	// such as "p95<200ms" or "errors<0.1%@150".
	SLOs []string

	// RunFile, if set, is a new file in which to save the run, for [Analyze] or
	// the loadfit command. A file that exists is never replaced.
	RunFile string
}

// Run sends the test's load, waits for the last response, and reports on it.
//
// If the test is invalid or the service takes no connection, Run sends nothing
// and returns only an error. If ctx ends, or the generator cannot go on, once
// the run has begun, Run returns the error together with a report on what was
// recorded. That report never passes.
func Run(ctx context.Context, test Test) (*Report, error) {
	options, err := test.sessionOptions()
	if err != nil {
		return nil, err
	}
	config, err := test.generatorConfig()
	if err != nil {
		return nil, err
	}
	result, err := session.Run(ctx, options, func(context.Context) (session.Sender, error) { return session.Local(config) })
	if err != nil {
		return nil, testWording.reword(cmp.Or(contextError(ctx), err), test.RunFile)
	}
	err = result.Abort
	if result.Report.Summary.Ending.Reason == results.Interrupted {
		err = contextError(ctx)
	}
	if err != nil {
		err = testWording.reword(fmt.Errorf("the run was cut short: %w", err), test.RunFile)
	}
	return &Report{name: test.RunFile, analysis: result.Report}, err
}

func (t Test) sessionOptions() (o session.Options, err error) {
	o.Save.Path = cmp.Or(t.RunFile, os.DevNull)
	if o.Schedule, err = t.schedule(); err != nil {
		return o, testWording.reword(err)
	}
	o.Analysis.SLOs, err = parseSLOs("Test.SLOs", t.SLOs)
	return o, err
}

func (t Test) schedule() (session.Schedule, error) {
	s := session.Schedule{Continuous: t.Continuous, Warmup: t.Warmup, Duration: t.Duration, MaxRate: t.MaxRate, Budget: t.Budget}
	if err := t.checkStages(); err != nil {
		return s, err
	}
	var err error
	if s.Stages, err = t.stages(); err != nil {
		return s, err
	}
	if t.Saturate && t.NoSaturate {
		return s, errors.New("Test.Saturate and Test.NoSaturate contradict each other: set one of them")
	}
	if s.Saturate = t.Saturate; len(s.Stages) == 0 {
		s.Saturate = !t.NoSaturate
		s.MaxRate, s.Budget = cmp.Or(s.MaxRate, session.DefaultMaxRate), cmp.Or(s.Budget, session.DefaultBudget)
		return s, nil
	}
	if t.Budget != 0 {
		return s, errors.New("Test.Budget limits an adaptive sweep, and Test.Rates replaces that sweep: set one of them")
	}
	s.Warmup, s.Duration = cmp.Or(s.Warmup, session.DefaultWarmup), cmp.Or(s.Duration, session.DefaultDuration)
	return s, nil
}

func (t Test) stages() ([]session.Stage, error) {
	switch {
	case len(t.Rates) > 0 && len(t.Stages) > 0:
		return nil, errors.New("Test.Stages replaces Test.Rates: set one of them")
	case t.Continuous && len(t.Rates)+len(t.Stages) == 0:
		return nil, errors.New("Test.Continuous joins the stages of Test.Rates or Test.Stages: set one of them")
	}
	stages := session.AtRates(t.Rates...)
	for _, item := range t.Stages {
		stage, err := session.ParseStage(item)
		if err != nil {
			return nil, inField("Test.Stages", err)
		}
		stages = append(stages, stage)
	}
	return stages, nil
}

// checkStages shows the planner one field at a time, to learn which is at fault.
func (t Test) checkStages() error {
	if t.Duration > 0 && t.Duration < time.Millisecond {
		return fmt.Errorf("Test.Duration %v is too short to measure: give it a unit, as in 5 * time.Second", t.Duration)
	}
	check := func(field string, rates []float64, warmup, duration time.Duration) error {
		_, err := loadgen.Fixed(rates, warmup, duration)
		return inField(field, err)
	}
	anyRate, anyDuration := []float64{1}, time.Second
	err := cmp.Or(
		check("Test.Duration", anyRate, 0, cmp.Or(t.Duration, anyDuration)),
		check("Test.Warmup", anyRate, t.Warmup, anyDuration),
		check("Test.MaxRate", []float64{cmp.Or(t.MaxRate, 1)}, 0, anyDuration),
	)
	if err == nil && len(t.Rates) > 0 {
		err = check("Test.Rates", t.Rates, 0, anyDuration)
	}
	return err
}

func (t Test) generatorConfig() (loadgen.Config, error) {
	method := strings.ToUpper(t.Method)
	if method == "" && len(t.Body) > 0 {
		method = http.MethodPost
	}
	// The request grows by a field at a time, to learn which is at fault.
	for _, part := range []loadgen.Request{
		{Source: "Test.URL", URL: t.URL},
		{Source: "Test.Method", URL: t.URL, Method: method},
		{Source: "Test.Header", URL: t.URL, Header: t.Header},
		{Source: "Test.Body", URL: t.URL, Header: t.Header, Body: t.Body},
	} {
		if t.Scenario != "" && strings.HasPrefix(part.URL, "grpc") {
			break // a base URL names no method, so it cannot be checked alone
		}
		if _, err := (request.Options{Requests: []loadgen.Request{part}, Literal: t.Literal}).Check(); err != nil {
			return loadgen.Config{}, testWording.reword(err)
		}
	}
	var flows *scenario.Scenario
	if t.Scenario != "" {
		if method != "" || t.Literal {
			return loadgen.Config{}, errors.New("loadfit: Test.Method, Test.Body and Test.Literal do not go with " +
				"Test.Scenario, whose steps say what to send")
		}
		var err error
		if flows, err = scenario.Read(t.Scenario); err != nil {
			return loadgen.Config{}, testWording.reword(inField("Test.Scenario", err), t.Scenario)
		}
	}
	sets, err := protofile.Read(t.Protos, t.ProtoPaths)
	if err != nil {
		return loadgen.Config{}, testWording.reword(inField("Test.Protos", err), t.Protos...)
	}
	config, err := request.Options{
		DescriptorSets: sets, Scenario: flows, ExpectBody: t.ExpectBody, RejectBody: t.RejectBody,
		Requests: []loadgen.Request{{URL: t.URL, Method: method, Header: t.Header, Body: t.Body}},
		Literal:  t.Literal, Timeout: t.Timeout, Seed: cmp.Or(t.Seed, request.NewSeed()),
	}.Config()
	config.TLS, config.Version = cmp.Or(t.TLS, config.TLS), moduleVersion()
	return config, testWording.reword(err)
}

// moduleVersion is that of loadfit, and not of the program that imports it.
func moduleVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, module := range info.Deps {
			if module.Path == "github.com/loadfit/loadfit" && module.Replace == nil {
				return module.Version
			}
		}
	}
	return "devel"
}

// Package loadgen sends open-loop Poisson load to HTTP and gRPC services.
//
// A [Generator] sends one stage at a time, a [Planner] chooses the stages, and
// [Run] joins the two and streams a record of every request to a results.Sink.
package loadgen

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

// Request is one kind of request. Its path, query, header values and body may
// hold the placeholders {{seq}}, {{uuid}} and {{csv.COLUMN}}. A URL such as
// grpc://HOST:PORT/package.Service/Method makes it a unary gRPC call, whose Body is JSON.
type Request struct {
	Method string      `json:"method,omitempty"` // GET if empty
	URL    string      `json:"url"`
	Header http.Header `json:"header,omitempty"`
	Body   []byte      `json:"body,omitempty"`
	Source string      `json:"source,omitempty"` // where it was written, for errors: "targets.txt:12"
}

// Engine names an implementation of HTTP.
type Engine string

// The engines. The zero value means Auto.
const (
	Auto   Engine = "auto"   // Fast wherever it supports the Config
	Fast   Engine = "fast"   // HTTP/1.1 and HTTP/2, plain or TLS
	Vegeta Engine = "vegeta" // also proxies and redirects
)

// grpcEngine is not for choosing: the URLs decide.
const grpcEngine Engine = status.GRPCEngine

// Backend is one server of a service.
type Backend struct {
	Address string // host:port
	Name    string // for Record.Backend
}

// Config describes the load, apart from its rates. Only Requests is required.
type Config struct {
	Requests []Request  // sent in rotation
	Table    [][]string // for {{csv.COLUMN}}: column names, then rows, used in rotation
	Literal  bool       // send {{...}} as it is written

	// Scenario makes each arrival start a flow. Requests then has one element, with the
	// base URL and the headers of every step. To run one from Go, use loadfit.Test.Scenario.
	Scenario *scenario.Scenario

	// A response has failed if its decoded body lacks a text of ExpectBody, or has one of RejectBody.
	ExpectBody, RejectBody []string

	// DescriptorSets are encoded FileDescriptorSets that describe the gRPC methods.
	// Without any, Begin asks the server, by reflection.
	DescriptorSets [][]byte

	// Token supplies a bearer token, and the time at which it expires (zero if
	// unknown). It is polled every few seconds, away from the requests, so a
	// source that is costly should keep its answer until a new one is due.
	Token func(context.Context) (token string, expires time.Time, err error)

	Success       func(status int) bool // nil accepts 2xx and 304
	BackendHeader string                // the response header that names the pod
	Timeout       time.Duration         // for a whole exchange; 30 s if 0
	MaxInFlight   int                   // arrivals past it are dropped; 10,000 if 0

	Engine    Engine
	TLS       *tls.Config
	HTTP2     bool                                  // HTTP/2 only: h2 for https, h2c for http
	Proxy     func(*http.Request) (*url.URL, error) // as in http.Transport
	Redirects int                                   // how many to follow

	// Resolve maps a URL's host:port to the addresses, each host:port, to dial instead.
	Resolve map[string][]string
	// Backends, if set, lists the servers to dial for every request. It is
	// called several times a second, from any goroutine, and must not block.
	Backends func() []Backend

	Connections        int           // kept open to each host; 0 chooses by the rate
	ConnectionLifetime time.Duration // mean age at renewal; 10 s if 0
	NoKeepAlive        bool          // a new connection for each request

	// Seed fixes the schedule. Generators that differ in Shard, which counts
	// from 0 to Shards-1, send independent streams and share no {{seq}}.
	Seed          uint64
	Shard, Shards int

	// These go into the run's header.
	Version string
	Labels  map[string]string
}

const (
	defaultTimeout     = 30 * time.Second
	defaultMaxInFlight = 10_000
	maxMaxInFlight     = 1_000_000
)

func (c Config) withDefaults() Config {
	c.Timeout = cmp.Or(c.Timeout, defaultTimeout)
	c.MaxInFlight = cmp.Or(c.MaxInFlight, defaultMaxInFlight)
	c.ConnectionLifetime = cmp.Or(c.ConnectionLifetime, pool.DefaultLifetime)
	c.Engine = cmp.Or(c.Engine, Auto)
	c.Shards = cmp.Or(c.Shards, 1)
	if c.Success == nil {
		c.Success = status.IsSuccess
	}
	return c
}

func (c Config) check() error {
	switch {
	case len(c.Requests) == 0:
		return errors.New("no request to send: give a URL or --targets")
	case slices.Contains(c.ExpectBody, "") || slices.Contains(c.RejectBody, ""):
		return errors.New("the text of --expect-body or --reject-body is empty, and every body holds the empty text")
	case c.Timeout < 0 || c.Timeout > maxStageLength:
		return fmt.Errorf("--timeout %v: want a positive time, at most %v", c.Timeout, maxStageLength)
	case c.MaxInFlight < 0 || c.MaxInFlight > maxMaxInFlight:
		return fmt.Errorf("--max-in-flight %d: want 1 to %d", c.MaxInFlight, maxMaxInFlight)
	case c.Connections < 0 || c.Connections > maxMaxInFlight:
		return fmt.Errorf("--connections %d: want 1 to %d, or 0 to choose by the rate", c.Connections, maxMaxInFlight)
	case c.ConnectionLifetime < 0:
		return fmt.Errorf("--connection-lifetime %v: want a positive time", c.ConnectionLifetime)
	case c.Redirects < 0:
		return fmt.Errorf("--max-redirs %d: want 0 or more", c.Redirects)
	case c.Shard < 0 || c.Shard >= c.Shards:
		return fmt.Errorf("shard %d of %d: shards count from 0", c.Shard, c.Shards)
	case c.Engine != Auto && c.Engine != Fast && c.Engine != Vegeta:
		return fmt.Errorf("--engine %q: want auto, fast or vegeta", c.Engine)
	case c.BackendHeader != "" && !httpguts.ValidHeaderFieldName(c.BackendHeader):
		return errors.New("--backend-header: want the name of a response header, such as X-Pod")
	}
	return nil
}

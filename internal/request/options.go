// Package request turns the flags that describe requests and connections into
// a loadgen.Config, by way of [Options], which can travel to another machine.
package request

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/loadgen"
)

// Options describes the load with every file already read, so that its JSON is
// enough to send the same load elsewhere. It holds secrets.
type Options struct {
	Requests []loadgen.Request `json:"requests"`
	Table    [][]string        `json:"table,omitempty"`
	Literal  bool              `json:"literal,omitempty"`

	Scenario   *scenario.Scenario `json:"scenario,omitempty"`
	ExpectBody []string           `json:"expect_body,omitempty"`
	RejectBody []string           `json:"reject_body,omitempty"`

	DescriptorSets [][]byte `json:"descriptor_sets,omitempty"`

	// The token's sources work only on the user's machine.
	TokenCommand string        `json:"token_command,omitempty"`
	TokenFile    string        `json:"token_file,omitempty"`
	TokenRefresh time.Duration `json:"token_refresh_ns,omitempty"`

	ExpectStatus  string         `json:"expect_status,omitempty"`
	BackendHeader string         `json:"backend_header,omitempty"`
	Timeout       time.Duration  `json:"timeout_ns,omitempty"`
	MaxInFlight   int            `json:"max_in_flight,omitempty"`
	Seed          uint64         `json:"seed"`
	Engine        loadgen.Engine `json:"engine,omitempty"`

	TLS       TLS                 `json:"tls,omitzero"`
	HTTP2     bool                `json:"http2,omitempty"`
	Proxy     string              `json:"proxy,omitempty"` // "" follows the environment; see NoProxy
	Redirects int                 `json:"redirects,omitempty"`
	Resolve   map[string][]string `json:"resolve,omitempty"`

	Connections        int           `json:"connections,omitempty"`
	ConnectionLifetime time.Duration `json:"connection_lifetime_ns,omitempty"`
	NoKeepAlive        bool          `json:"no_keepalive,omitempty"`
}

// NoProxy as Options.Proxy ignores the environment's proxy.
const NoProxy = "none"

// Config returns the generator's configuration. Its Token, if any, keeps each
// token until a new one is due, and may be called from any goroutine.
func (o Options) Config() (loadgen.Config, error) {
	cfg := loadgen.Config{
		Requests: o.Requests, Table: o.Table, Literal: o.Literal, DescriptorSets: o.DescriptorSets,
		Scenario: o.Scenario, ExpectBody: o.ExpectBody, RejectBody: o.RejectBody,
		BackendHeader: o.BackendHeader, Timeout: o.Timeout, MaxInFlight: o.MaxInFlight,
		Seed: o.Seed, Engine: o.Engine, HTTP2: o.HTTP2, Redirects: o.Redirects, Resolve: o.Resolve,
		Connections: o.Connections, ConnectionLifetime: o.ConnectionLifetime, NoKeepAlive: o.NoKeepAlive,
	}
	var statusErr, tlsErr, proxyErr error
	if o.ExpectStatus != "" {
		if cfg.Success, statusErr = status.Parse(o.ExpectStatus); statusErr != nil {
			statusErr = fmt.Errorf("--expect-status %w", statusErr)
		}
	}
	cfg.TLS, tlsErr = o.TLS.config()
	cfg.Proxy, proxyErr = o.proxy()
	switch {
	case o.TokenCommand != "":
		cfg.Token = commandSource(o.TokenCommand, o.TokenRefresh).get
	case o.TokenFile != "":
		cfg.Token = fileSource(o.TokenFile).get
	}
	return cfg, errors.Join(statusErr, tlsErr, proxyErr)
}

// Check is Config, but also finds what the generator would refuse. It does not use the network.
func (o Options) Check() (loadgen.Config, error) {
	config, err := o.Config()
	if err != nil {
		return config, err
	}
	generator, err := loadgen.New(config)
	if err == nil {
		generator.Close()
	}
	return config, err
}

// NewSeed draws a seed that is short enough to type, and exact in JSON.
func NewSeed() uint64 { return uint64(rand.Uint32()) }

func (o Options) proxy() (func(*http.Request) (*url.URL, error), error) {
	switch o.Proxy {
	case NoProxy:
		return http.ProxyURL(nil), nil
	case "":
		return o.proxyFromEnvironment, nil
	}
	raw := o.Proxy
	if !strings.Contains(raw, "://") {
		raw = "http://" + raw
	}
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" || !slices.Contains([]string{"http", "https", "socks5", "socks5h"}, u.Scheme) {
		return nil, errors.New("--proxy: want none, or http://, https:// or socks5:// followed by [USER:PASSWORD@]HOST:PORT")
	}
	return http.ProxyURL(u), nil
}

// proxyFromEnvironment leaves out hosts whose address the user gave, since a
// proxy would look the name up for itself.
func (o Options) proxyFromEnvironment(req *http.Request) (*url.URL, error) {
	for hostPort := range o.Resolve {
		if host, _, _ := net.SplitHostPort(hostPort); strings.EqualFold(host, req.URL.Hostname()) {
			return nil, nil
		}
	}
	return http.ProxyFromEnvironment(req)
}

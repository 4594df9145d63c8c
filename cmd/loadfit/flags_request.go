package main

import (
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/request"
)

// requestFlags say what to send and over which connections. They take curl's names.
type requestFlags struct {
	request.Flags
	seed uint64
	h2c  bool
	set  *pflag.FlagSet
}

func (f *requestFlags) register(flags *pflag.FlagSet) {
	f.set = flags
	flags.StringVar(&f.Targets, "targets", "", "`FILE` of requests to send in rotation, in vegeta's http or JSON format")
	flags.StringVar(&f.Scenario, "scenario", "", "YAML `FILE` of a login and flows to run against the URL; rates then count flows")
	flags.StringVarP(&f.Method, "request", "X", "", "HTTP `METHOD` (default GET, or POST with a body)")
	flags.StringVar(&f.Method, "method", "", "the same as --request")
	flags.StringArrayVarP(&f.Headers, "header", "H", nil, "request `HEADER` as 'Name: value', or @FILE of them (repeatable)")
	flags.StringArrayVarP(&f.Data, "data", "d", nil, "form `BODY`, or @FILE without its line breaks")
	flags.StringArrayVar(&f.DataRaw, "data-raw", nil, "`BODY` in which a leading @ means nothing")
	flags.StringArrayVar(&f.DataBinary, "data-binary", nil, "`BODY`, or @FILE byte for byte")
	flags.StringArrayVar(&f.JSON, "json", nil, "JSON `BODY` or @FILE; sets Content-Type and Accept")
	flags.StringVar(&f.CSV, "csv", "", "`FILE` whose rows fill {{csv.COLUMN}} in turn; {{seq}} and {{uuid}} need no flag")
	flags.BoolVar(&f.Literal, "literal", false, "send {{...}} as it is written")

	flags.StringVarP(&f.User, "user", "u", "", "`USER:PASSWORD` for basic authentication")
	flags.StringVar(&f.TokenCommand, "token-command", "", "shell `COMMAND` that prints a bearer token; rerun before the token expires")
	flags.StringVar(&f.TokenFile, "token-file", "", "`FILE` that holds a bearer token; reread during the run")
	flags.DurationVar(&f.TokenRefresh, "token-refresh", 0, "longest `TIME` between runs of --token-command (default by the token's expiry, else 1m)")

	flags.StringVar(&f.ExpectStatus, "expect-status", "", "`STATUSES` that count as success, such as 200,3xx,400-404 (default 2xx,304)")
	flags.StringArrayVar(&f.ExpectBody, "expect-body", nil, "a response without this `TEXT` in its body has failed (repeatable)")
	flags.StringArrayVar(&f.RejectBody, "reject-body", nil, "a response with this `TEXT` in its body has failed (repeatable)")
	flags.StringVar(&f.BackendHeader, "backend-header", "", "`NAME` of the response header that tells which pod answered")
	flags.DurationVar(&f.Timeout, "timeout", 30*time.Second, "longest `TIME` to wait for a whole response")
	flags.IntVar(&f.MaxInFlight, "max-in-flight", 10_000, "drop and count arrivals while `N` requests are in flight")
	flags.Uint64Var(&f.seed, "seed", 0, "`NUMBER` that fixes the schedule (default random)")
	flags.StringVar(&f.Engine, "engine", "auto", "HTTP `ENGINE`: auto, fast or vegeta")

	flags.StringVar(&f.CACert, "cacert", "", "`FILE` of CA certificates to trust in place of the system's")
	flags.StringVar(&f.Cert, "cert", "", "`FILE` with the client's certificate, in PEM")
	flags.StringVar(&f.Key, "key", "", "`FILE` with the client's private key, if it is not in --cert")
	flags.StringVar(&f.SNI, "sni", "", "server `NAME` to ask for and verify in TLS (default the URL's host)")
	flags.BoolVarP(&f.Insecure, "insecure", "k", false, "do not verify the server's certificate")
	flags.StringArrayVar(&f.Resolve, "resolve", nil, "dial other addresses for a host, as `HOST:PORT:ADDRESS`[,ADDRESS]... (repeatable)")
	flags.BoolVar(&f.HTTP2, "http2", false, "speak HTTP/2: h2 for https, h2c for http")
	flags.BoolVar(&f.h2c, "h2c", false, "speak HTTP/2 without TLS, by prior knowledge")
	flags.StringVarP(&f.Proxy, "proxy", "x", "", "http, https or socks5 proxy `URL`, or none (default $HTTPS_PROXY or $HTTP_PROXY)")
	flags.BoolVarP(&f.Location, "location", "L", false, "follow redirects")
	flags.IntVar(&f.MaxRedirects, "max-redirs", 10, "follow at most `N` redirects with --location")
	flags.IntVar(&f.Connections, "connections", 0, "keep `N` connections open to each host; more open when all are busy (default 16 to 256, by the rate)")
	flags.DurationVar(&f.ConnectionLifetime, "connection-lifetime", 10*time.Second, "mean `TIME` after which a connection is renewed")
	flags.BoolVar(&f.NoKeepAlive, "no-keepalive", false, "open a new connection for every request")

	// These fail only for a flag that was not defined above.
	_ = flags.MarkHidden("method")
	_ = flags.SetAnnotation("header", "loadfit/pairs", []string{": "})
	for _, name := range []string{"targets", "scenario", "csv", "token-file", "cacert", "cert", "key"} {
		_ = cobra.MarkFlagFilename(flags, name)
	}
	for _, name := range []string{"header", "data", "data-binary", "json"} {
		_ = flags.SetAnnotation(name, "loadfit/at-file", []string{"true"})
	}
}

// options reads the files that the flags name. The url is "" with --targets.
func (f *requestFlags) options(url string) (request.Options, error) {
	f.HTTP2 = f.HTTP2 || f.h2c
	if f.set.Changed("seed") {
		f.Seed = &f.seed
	}
	if f.set.Changed("proxy") && f.Proxy == "" {
		f.Proxy = request.NoProxy
	}
	return f.Options(url)
}

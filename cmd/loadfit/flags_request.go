package main

import (
	"fmt"
	"regexp"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/loadfit/loadfit/internal/config"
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
	flags.StringVar(&f.Targets, "targets", "",
		"`FILE` of requests to send in rotation, in vegeta's http or JSON format; - is standard input")
	flags.StringVar(&f.Scenario, "scenario", "", "YAML `FILE` of a login and flows to run against the URL; rates then count flows")
	flags.StringVar(&f.Method, "method", "", "the same as --request")
	f.RegisterCurl(flags)
	flags.StringVar(&f.CSV, "csv", "", "`FILE` whose rows fill {{csv.COLUMN}} in turn; {{seq}} and {{uuid}} need no flag")
	flags.BoolVar(&f.Literal, "literal", false, "send {{...}} as it is written")
	flags.StringArrayVar(&f.Protos, "proto", nil,
		"the .proto `FILE` of a grpc:// URL's service, if its server has no reflection (repeatable)")
	flags.StringArrayVar(&f.ProtoPaths, "proto-path", nil,
		"another `FOLDER` in which to look for the imports of --proto (repeatable)")

	flags.StringVar(&f.TokenCommand, "token-command", "",
		"shell `COMMAND` that prints a bearer token; rerun before the token expires")
	flags.StringVar(&f.TokenFile, "token-file", "", "`FILE` that holds a bearer token; reread during the run")
	flags.DurationVar(&f.TokenRefresh, "token-refresh", 0,
		"longest `TIME` between runs of --token-command (default by the token's expiry, else 1m)")

	flags.StringVar(&f.ExpectStatus, "expect-status", "",
		"`STATUSES` that count as success, such as 200,3xx,400-404 (default 2xx,304)")
	flags.StringArrayVar(&f.ExpectBody, "expect-body", nil, "a response without this `TEXT` in its body has failed (repeatable)")
	flags.StringArrayVar(&f.RejectBody, "reject-body", nil, "a response with this `TEXT` in its body has failed (repeatable)")
	flags.StringVar(&f.BackendHeader, "backend-header", "", "`NAME` of the response header that tells which pod answered")
	flags.DurationVar(&f.Timeout, "timeout", 30*time.Second, "longest `TIME` to wait for a whole response")
	flags.IntVar(&f.MaxInFlight, "max-in-flight", 10_000, "drop and count arrivals while `N` requests are in flight")
	flags.Uint64Var(&f.seed, "seed", 0, "`NUMBER` that makes the arrival times repeatable (default random)")
	flags.StringVar(&f.Engine, "engine", "auto", "HTTP `ENGINE`: auto, fast or vegeta")

	flags.StringVar(&f.SNI, "sni", "", "server `NAME` to ask for and verify in TLS (default the URL's host)")
	flags.BoolVar(&f.h2c, "h2c", false, "speak HTTP/2 without TLS, with no upgrade from HTTP/1.1")
	flags.IntVar(&f.Connections, "connections", 0,
		"keep `N` connections open to each host; more open when all are busy (default 16 to 256, by the rate)")
	flags.DurationVar(&f.ConnectionLifetime, "connection-lifetime", 10*time.Second,
		"mean `TIME` after which a connection is renewed")

	// These fail only for a flag that was not defined above.
	_ = flags.MarkHidden("method")
	_ = flags.SetAnnotation("header", config.Pairs, []string{": "})
	for _, name := range []string{"targets", "scenario", "csv", "proto", "proto-path", "token-file", "cacert", "cert", "key"} {
		_ = cobra.MarkFlagFilename(flags, name)
	}
	_ = flags.SetAnnotation("header", config.AtFile, []string{"true"})
	_ = flags.SetAnnotation("token-command", config.Verbatim, []string{"true"})
}

// options reads the files that the flags name. The url is "" with --targets.
func (f *requestFlags) options(cmd *cobra.Command, url string) (request.Options, error) {
	if warning := f.Warning(); warning != "" {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", warning)
	}
	f.HTTP2 = f.HTTP2 || f.h2c
	if f.set.Changed("seed") {
		f.Seed = &f.seed
	}
	if f.set.Changed("proxy") && f.Proxy == "" {
		f.Proxy = request.NoProxy
	}
	return f.Options(url)
}

var oneDash = regexp.MustCompile(`^-([a-z][a-z0-9-]{3,})(=|$)`)

// checkDashes catches vegeta's -duration=10s, which would be read as curl's -d with a body.
func checkDashes(cmd *cobra.Command, args []string) error {
	for _, arg := range args {
		if match := oneDash.FindStringSubmatch(arg); match != nil && cmd.Flags().Lookup(match[1]) != nil {
			return fmt.Errorf("-%s needs two dashes: --%[1]s", match[1])
		}
	}
	return nil
}

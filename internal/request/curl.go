package request

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/spf13/pflag"
)

// RegisterCurl defines the flags that loadfit shares with curl, for its own command line and for pasted commands.
func (f *Flags) RegisterCurl(flags *pflag.FlagSet) {
	body := func(name, short, usage string) { flags.VarP(bodyFlag{name, &f.Body}, name, short, usage) }
	flags.StringVarP(&f.Method, "request", "X", "", "HTTP `METHOD` (default GET, or POST with a body)")
	flags.StringArrayVarP(&f.Headers, "header", "H", nil, "request `HEADER` as 'Name: value', or @FILE of them (repeatable)")
	flags.StringArrayVarP(&f.Cookies, "cookie", "b", nil, "`COOKIES` to send, as 'name=value; other=value'")
	body("data", "d", "form `BODY`, or @FILE without its line breaks")
	body("data-raw", "", "`BODY` in which a leading @ means nothing")
	body("data-binary", "", "`BODY`, or @FILE byte for byte")
	body("data-urlencode", "", "form `FIELD` to encode, as name=value or name@FILE (repeatable)")
	body("json", "", "JSON `BODY` or @FILE; sets Content-Type and Accept")
	body("form", "F", "multipart `FIELD` as name=value, or name=@FILE to upload (repeatable)")
	flags.BoolVar(&f.Compressed, "compressed", false, "ask for compressed responses")
	flags.StringVarP(&f.User, "user", "u", "", "`USER:PASSWORD` for basic authentication")

	flags.StringVar(&f.CACert, "cacert", "", "`FILE` of CA certificates to trust in place of the system's")
	flags.StringVarP(&f.Cert, "cert", "E", "", "`FILE` with the client's certificate, in PEM")
	flags.StringVar(&f.Key, "key", "", "`FILE` with the client's private key, if it is not in --cert")
	flags.BoolVarP(&f.Insecure, "insecure", "k", false, "do not verify the server's certificate")
	flags.StringArrayVar(&f.Resolve, "resolve", nil,
		"dial other addresses for a host, as `HOST:PORT:ADDRESS`[,ADDRESS]... (repeatable)")
	flags.BoolVar(&f.HTTP2, "http2", false, "speak HTTP/2: h2 for https, h2c for http")
	flags.StringVarP(&f.Proxy, "proxy", "x", "", "http, https or socks5 proxy `URL`, or none (default $HTTPS_PROXY or $HTTP_PROXY)")
	flags.BoolVarP(&f.Location, "location", "L", false, "follow redirects")
	flags.IntVar(&f.MaxRedirects, "max-redirs", 10, "follow at most `N` redirects with --location")
	flags.BoolVar(&f.NoKeepAlive, "no-keepalive", false, "open a new connection for every request")

	// Flags without a usage stay out of --help. They are there so that a pasted command works.
	body("data-ascii", "", "")
	body("form-string", "", "")
	body("upload-file", "T", "")
	flags.BoolVarP(&f.Get, "get", "G", false, "")
	flags.BoolVarP(&f.Head, "head", "I", false, "")
	flags.StringVarP(&f.UserAgent, "user-agent", "A", "", "")
	flags.StringVarP(&f.Referer, "referer", "e", "", "")
	flags.StringVar(&f.Bearer, "oauth2-bearer", "", "")
	flags.BoolVar(&f.HTTP1, "http1.1", false, "")
	flags.BoolVar(&f.HTTP2, "http2-prior-knowledge", false, "")
	flags.FuncP("max-time", "m", "", f.setMaxTime)
	for _, flag := range needless {
		flags.BoolP(flag.name, flag.short, false, "")
	}
	flags.VisitAll(func(flag *pflag.Flag) { flag.Hidden = flag.Hidden || flag.Usage == "" })
}

func (f *Flags) setMaxTime(seconds string) (err error) {
	if f.Timeout, err = time.ParseDuration(seconds + "s"); err != nil || strings.Trim(seconds, "0123456789.") != "" {
		return errors.New("want seconds, such as 2.5, or use --timeout")
	}
	return nil
}

type flagName struct{ name, short string }

// needless has the switches that only change what curl prints, or that ask for what loadfit does anyway.
var needless = []flagName{
	{"silent", "s"}, {"show-error", "S"}, {"verbose", "v"}, {"include", "i"}, {"fail", "f"}, {"globoff", "g"}, {"no-buffer", "N"},
	{"progress-bar", "#"}, {"no-progress-meter", ""}, {"fail-with-body", ""}, {"basic", ""}, {"path-as-is", ""}, {"tlsv1.2", ""},
}

// inPasted says what becomes of a flag that loadfit lacks when it is in a pasted curl command.
type inPasted int

const (
	refused inPasted = iota
	skipped
	skippedWithValue
)

const (
	useRates = "use --rates, as in --rates 50 or --rates 50,100,150"
	useTry   = "to see a response, use 'loadfit try' with the same flags"
	noRetry  = "loadfit never retries, since that would hide failures"
	openLoop = "loadfit sends at a rate, however many requests are in flight: " + useRates + ". --connections sizes its pool"
)

// foreign has flags of curl and of other load generators, each with what to do instead.
var foreign = []struct {
	flagName
	pasted inPasted
	advice string
}{
	{flagName{"rate", "R"}, skippedWithValue, useRates},
	{flagName{"qps", "q"}, refused, useRates},
	{flagName{"rps", ""}, refused, useRates},
	{flagName{"concurrency", "c"}, refused, openLoop + "; in place of curl's -c, a --scenario keeps cookies"},
	{flagName{"vus", ""}, refused, openLoop},
	{flagName{"workers", ""}, refused, openLoop},
	{flagName{"threads", "t"}, refused, "loadfit needs no count of threads; for a time, use --duration or --timeout"},
	{flagName{"time", "z"}, refused, "use --duration, as in --duration 30s"},
	{flagName{"requests", ""}, refused, "give a rate and a time, as in --rates 50 --duration 20s for about 1,000 requests"},
	{flagName{"body", ""}, refused, "use --data-binary @FILE, or --json"},
	{flagName{"cookie-jar", "c"}, skippedWithValue, "each flow of a --scenario keeps its own cookies"},
	{flagName{"output", "o"}, skippedWithValue, "--out names the run file, and --report a report; " + useTry},
	{flagName{"write-out", "w"}, skippedWithValue, "the report has the timings; " + useTry},
	{flagName{"dump-header", "D"}, skippedWithValue, useTry},
	{flagName{"remote-name", "O"}, skipped, useTry},
	{flagName{"connect-timeout", ""}, skippedWithValue, "use --timeout, which covers the connection too"},
	{flagName{"retry", ""}, skippedWithValue, noRetry},
	{flagName{"retry-delay", ""}, skippedWithValue, noRetry},
	{flagName{"retry-max-time", ""}, skippedWithValue, noRetry},
	{flagName{"retry-all-errors", ""}, skipped, noRetry},
	{flagName{"retry-connrefused", ""}, skipped, noRetry},
	{flagName{"noproxy", ""}, skippedWithValue, "use --proxy none, or set NO_PROXY"},
	{flagName{"proxy-user", "U"}, skippedWithValue, "use --proxy http://USER:PASSWORD@HOST:PORT"},
	{flagName{"connect-to", ""}, refused, "use --resolve HOST:PORT:ADDRESS"},
	{flagName{"ipv4", "4"}, skipped, "choose the address with --resolve HOST:PORT:ADDRESS"},
	{flagName{"ipv6", "6"}, skipped, "choose the address with --resolve HOST:PORT:ADDRESS"},
	{flagName{"location-trusted", ""}, refused, "use --location"},
	{flagName{"http1.0", "0"}, skipped, "loadfit speaks HTTP/1.1, or HTTP/2 with --http2; --no-keepalive closes each connection"},
	{flagName{"http3", ""}, skipped, "loadfit speaks HTTP/1.1, or HTTP/2 with --http2"},
	{flagName{"range", "r"}, refused, "for curl's range, use -H 'Range: bytes=0-99'; for a rate, use --rates"},
	{flagName{"url-query", ""}, refused, "use -G with --data-urlencode"},
}

// RegisterSkipped defines the flags of curl that a scenario can do without.
func RegisterSkipped(flags *pflag.FlagSet) {
	for _, flag := range foreign {
		switch flag.pasted {
		case skipped:
			flags.BoolP(flag.name, flag.short, false, "")
		case skippedWithValue:
			flags.StringP(flag.name, flag.short, "", "")
		}
	}
}

// ExplainUnknown adds loadfit's equivalent to pflag's error for an unknown flag, and drops the
// rest of the argument, which may be a secret. Other errors pass as they are.
func ExplainUnknown(err error) error {
	unknown, ok := errors.AsType[*pflag.NotExistError](err)
	if !ok {
		return err
	}
	name, dashes := unknown.GetSpecifiedName(), "--"
	if unknown.GetSpecifiedShortnames() != "" {
		dashes = "-"
	}
	for _, flag := range foreign {
		if flag.name == name || dashes == "-" && flag.short == name {
			return fmt.Errorf("unknown flag: %s%s; %s", dashes, name, flag.advice)
		}
	}
	name, _, _ = strings.Cut(name, " ")
	return fmt.Errorf("unknown flag: %s%s", dashes, name)
}

// wrkDuration is a time as wrk's -d takes it, where a bare number is seconds.
var wrkDuration = regexp.MustCompile(`^(?:(\d{1,4})|(?:[\d.]{1,6}(?:ms|s|m|h))+)$`)

// Warning points out a body that was probably meant as a duration. It is "" if there is none.
func (f *Flags) Warning() string {
	for _, part := range f.Body {
		if match := wrkDuration.FindStringSubmatch(part.Text); match != nil && part.Flag == "data" {
			duration := part.Text
			if match[1] != "" {
				duration += "s"
			}
			return fmt.Sprintf("-d sends %q as the body, as in curl; did you mean --duration %s? If not, use --data-raw",
				part.Text, duration)
		}
	}
	return ""
}

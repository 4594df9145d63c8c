package request

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"os"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/loadfit/loadfit/internal/protofile"
	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/internal/textfile"
	"github.com/loadfit/loadfit/loadgen"
)

// Flags holds the values of the command line's flags, as typed.
type Flags struct {
	Targets, Method, User  string
	Scenario               string
	ExpectBody, RejectBody []string
	Protos, ProtoPaths     []string
	Headers                []string
	Body                   []BodyPart
	CSV                    string
	Literal                bool

	Cookies                    []string
	UserAgent, Referer, Bearer string
	Get, Head, Compressed      bool

	TokenCommand, TokenFile string
	TokenRefresh            time.Duration

	ExpectStatus, BackendHeader, Engine string
	Timeout                             time.Duration
	MaxInFlight                         int
	Seed                                *uint64 // nil draws one

	CACert, Cert, Key, SNI string
	Insecure, HTTP1, HTTP2 bool
	Resolve                []string
	Proxy                  string
	Location               bool
	MaxRedirects           int

	Connections        int
	ConnectionLifetime time.Duration
	NoKeepAlive        bool
}

// Options reads the files that the flags name. The url is "" with Targets.
func (f *Flags) Options(url string) (Options, error) {
	if err := f.check(url); err != nil {
		return Options{}, err
	}
	o := Options{
		Literal: f.Literal, TokenCommand: f.TokenCommand, TokenFile: f.TokenFile, TokenRefresh: f.TokenRefresh,
		ExpectStatus: f.ExpectStatus, BackendHeader: f.BackendHeader, Timeout: f.Timeout, MaxInFlight: f.MaxInFlight,
		Engine: loadgen.Engine(f.Engine), HTTP2: f.HTTP2, Proxy: f.Proxy,
		TLS:        TLS{ServerName: f.SNI, Insecure: f.Insecure},
		ExpectBody: f.ExpectBody, RejectBody: f.RejectBody,
		Connections: f.Connections, ConnectionLifetime: f.ConnectionLifetime, NoKeepAlive: f.NoKeepAlive, Seed: NewSeed(),
	}
	if f.Seed != nil {
		o.Seed = *f.Seed
	}
	if f.Location {
		o.Redirects = f.MaxRedirects
	}
	var errs [8]error
	o.Requests, errs[0] = f.requests(WithScheme(url))
	o.Table, errs[1] = readTable(f.CSV)
	o.TLS.CA, errs[2] = readPEM("--cacert", f.CACert)
	o.TLS.Cert, errs[3] = readPEM("--cert", f.Cert)
	o.TLS.Key, errs[4] = readPEM("--key", f.Key)
	o.Resolve, errs[5] = parseResolve(f.Resolve)
	if f.Scenario != "" {
		o.Scenario, errs[6] = scenario.Read(f.Scenario)
	}
	if o.DescriptorSets, errs[7] = protofile.Read(f.Protos, f.ProtoPaths); errs[7] != nil {
		errs[7] = fmt.Errorf("--proto: %w", errs[7])
	}
	return o, cmp.Or(errs[:]...)
}

func (f *Flags) check(url string) error {
	switch {
	case url == "" && f.Targets == "" && f.Scenario == "":
		return errors.New("nothing to send: give a URL, --targets FILE or --scenario FILE")
	case f.Scenario != "" && (f.Targets != "" || f.Method != "" || f.Literal):
		return errors.New("--targets, --request and --literal do not go with --scenario, whose steps say what to send")
	case url != "" && f.Targets != "":
		return errors.New("give a URL or --targets, not both")
	case f.Targets != "" && f.Method != "":
		return errors.New("--request does not go with --targets, whose lines give their own methods")
	case (f.Get || f.Head) && (f.Targets != "" || f.Scenario != ""):
		return errors.New("--get and --head go only with a single URL")
	case f.HTTP1 && f.HTTP2:
		return errors.New("give --http1.1 or --http2, not both")
	case f.TokenCommand != "" && f.TokenFile != "":
		return errors.New("give --token-command or --token-file, not both")
	case f.TokenRefresh < 0 || (f.TokenRefresh > 0 && f.TokenCommand == ""):
		return errors.New("--token-refresh needs --token-command, and a positive time")
	case len(f.ProtoPaths) > 0 && len(f.Protos) == 0:
		return errors.New("--proto-path only says where imports are: name the service's file with --proto")
	case f.Timeout <= 0:
		return fmt.Errorf("--timeout %v: want a positive time, such as 30s", f.Timeout)
	case f.MaxInFlight <= 0:
		return fmt.Errorf("--max-in-flight %d: want 1 or more", f.MaxInFlight)
	case f.MaxRedirects < 0:
		return fmt.Errorf("--max-redirs %d: want 0 or more", f.MaxRedirects)
	case f.Literal && f.CSV != "":
		return errors.New("--literal turns off the placeholders that --csv fills: give only one")
	}
	return nil
}

func readTable(path string) ([][]string, error) {
	if path == "" {
		return nil, nil
	}
	text, err := textfile.Read(path)
	if err != nil {
		return nil, fmt.Errorf("--csv: %w", err)
	}
	table, err := parseTable(text)
	if err != nil {
		return nil, fmt.Errorf("--csv %s: %w", path, err)
	}
	return table, nil
}

// readBytes reads a file, or standard input for "-", without decoding it.
func readBytes(path string) ([]byte, error) {
	if path == "-" {
		return textfile.ReadAll(path, os.Stdin)
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return textfile.ReadAll(path, file)
}

var resolveEntry = regexp.MustCompile(`^(\[[^\]]+\]|[^:\s]+):(\d+):(.+)$`)

// parseResolve reads curl's HOST:PORT:ADDRESS[,ADDRESS]..., where an address may also have a port.
func parseResolve(entries []string) (map[string][]string, error) {
	var resolve map[string][]string
	for _, entry := range entries {
		bad := fmt.Errorf("--resolve %q: want HOST:PORT:ADDRESS[,ADDRESS]..., such as api.example.com:443:10.0.0.7", entry)
		m := resolveEntry.FindStringSubmatch(entry)
		if m == nil || m[1] == "*" || !validPort(m[2]) {
			return nil, bad
		}
		key := net.JoinHostPort(strings.ToLower(strings.Trim(m[1], "[]")), m[2])
		for address := range strings.SplitSeq(m[3], ",") {
			host, port, err := net.SplitHostPort(strings.TrimSpace(address))
			if err != nil {
				host, port = strings.Trim(address, "[] "), m[2]
			}
			if net.ParseIP(host) == nil || !validPort(port) {
				return nil, bad
			}
			if resolve == nil {
				resolve = map[string][]string{}
			}
			resolve[key] = append(resolve[key], net.JoinHostPort(host, port))
		}
	}
	return resolve, nil
}

func validPort(port string) bool {
	n, err := strconv.ParseUint(port, 10, 16)
	return err == nil && n > 0
}

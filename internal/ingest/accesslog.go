package ingest

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"
)

// logPresets are the default formats of the proxies that run on Kubernetes, up
// to the last field that matters.
var logPresets = map[string]string{
	"envoy": `[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% ` +
		`%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% ` + envoyTail,
	"istio": `[%START_TIME%] "%REQ(:METHOD)% %REQ(X-ENVOY-ORIGINAL-PATH?:PATH)% %PROTOCOL%" %RESPONSE_CODE% %RESPONSE_FLAGS% ` +
		`%RESPONSE_CODE_DETAILS% %CONNECTION_TERMINATION_DETAILS% "%UPSTREAM_TRANSPORT_FAILURE_REASON%" ` +
		`%BYTES_RECEIVED% %BYTES_SENT% %DURATION% %RESP(X-ENVOY-UPSTREAM-SERVICE-TIME)% ` + envoyTail,
	"ingress-nginx": nginxCombined +
		` $request_length $request_time [$proxy_upstream_name] [$proxy_alternative_upstream_name] $upstream_addr`,
}

// presetTails are the further fields that are read from a line that has them.
var presetTails = map[string]string{
	"istio":         ` %UPSTREAM_CLUSTER%`,
	"ingress-nginx": ` $upstream_response_length $upstream_response_time $upstream_status`,
}

// haproxyPreset names a format that no string of variables describes.
const haproxyPreset = "haproxy"

func presetNames() []string { return append(slices.Sorted(maps.Keys(logPresets)), haproxyPreset) }

const (
	envoyTail     = `"%REQ(X-FORWARDED-FOR)%" "%REQ(USER-AGENT)%" "%REQ(X-REQUEST-ID)%" "%REQ(:AUTHORITY)%" "%UPSTREAM_HOST%"`
	nginxCombined = `$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"`
)

var nginxLayout = layout{
	tool: nginxTool,
	columns: [roleCount][]string{
		timeRole: {"msec", "time_iso8601", "time_local"}, latencyRole: {"request_time"}, statusRole: {"status"},
		methodRole: {"request_method"}, endpointRole: {"request", "request_uri", "uri"}, podRole: {"upstream_addr"},
		bytesInRole: {"body_bytes_sent", "bytes_sent"}, bytesOutRole: {"request_length"},
		agentRole: {"http_user_agent"}, serviceRole: {"proxy_upstream_name"}, cacheRole: {"upstream_cache_status"},
		upstreamStatusRole: {"upstream_status"}, completionRole: {"request_completion"}, lengthRole: {"sent_http_content_length"},
		grpcHeaderRole:  {"upstream_http_grpc_status", "sent_http_grpc_status"},
		grpcTrailerRole: {"upstream_trailer_grpc_status", "sent_trailer_grpc_status"},
	},
	latencyUnit: time.Second,
	stamp:       StampEnd,
	byProxy:     true,
	filter:      filterProxy,
}

var logVariable = regexp.MustCompile(`\$\{(\w+)\}|\$(\w+)|%([A-Z_]+(?:\([^)]*\))?)(?::\d+)?%`)

// logFormat matches the lines of an access log.
type logFormat struct {
	layout
	pattern *regexp.Regexp
	names   []string // of the pattern's groups
}

func compileLogFormat(format string) (logFormat, error) {
	preset := strings.ToLower(format)
	if preset == haproxyPreset {
		return logFormat{haproxyLayout, haproxyLine, haproxyLine.SubexpNames()[1:]}, nil
	}
	f := logFormat{layout: nginxLayout}
	pattern := "^" + f.translate(strings.TrimSuffix(strings.TrimSpace(cmp.Or(logPresets[preset], format)), `\n`))
	if f.names == nil {
		return f, fmt.Errorf("--log-format takes nginx's log_format, Envoy's format string, or one of %s",
			strings.Join(presetNames(), ", "))
	}
	var err error
	f.pattern, err = regexp.Compile(pattern + "(?:" + f.translate(presetTails[preset]) + `)?(?:\s|$)`)
	if err != nil {
		return f, errors.New("--log-format is too long, or is not UTF-8")
	}
	return f, nil
}

// translate returns the pattern for a format, and notes its variables.
func (f *logFormat) translate(format string) string {
	pattern, end := "", 0
	for _, match := range logVariable.FindAllStringSubmatchIndex(format, -1) {
		name := string(logVariable.ExpandString(nil, "$1$2$3", format, match))
		if format[match[0]] == '%' {
			f.layout = envoyLayout
		}
		if strings.HasPrefix(name, "START_TIME(") {
			name = "START_TIME"
		}
		pattern += regexp.QuoteMeta(format[end:match[0]]) + "(" + valuePattern(name, format[match[1]:]) + ")"
		f.names, end = append(f.names, name), match[1]
	}
	return pattern + regexp.QuoteMeta(format[end:])
}

// valuePattern is as strict as a variable allows, so that a format which is
// not the file's fails to match and does not read the wrong field.
func valuePattern(name, following string) string {
	switch {
	case name == "status" || name == "RESPONSE_CODE":
		return `\d{1,3}`
	case name == "request_time" || name == "msec":
		return `\d+\.\d+`
	case name == "DURATION" || strings.HasPrefix(name, "BYTES_"):
		return `\d+|-`
	case name == "time_local":
		return `\S+ [+-]\d{4}`
	case strings.HasPrefix(following, `"`):
		return `(?:[^"\\]|\\.)*`
	case name == "START_TIME" || name == "request" || strings.HasPrefix(following, "]"):
		return `.*?`
	case strings.HasPrefix(name, "upstream_"): // a list, after a retry
		return `[^\s,]*(?:(?:,| :) [^\s,]+)*`
	}
	return `\S*?`
}

// suggestLogFormat recognises an access log that was given without its format.
func suggestLogFormat(head []byte) error {
	head = head[:min(len(head), signSize)]
	matches := func(format string) bool {
		f, _ := compileLogFormat(format)
		return slices.ContainsFunc(bytes.SplitN(head, []byte("\n"), maxTitleLines), f.pattern.Match)
	}
	if !bytes.Contains(head, []byte("] ")) {
		return nil
	}
	for _, name := range presetNames() {
		if matches(name) {
			return fmt.Errorf("this looks like an access log in the default format of %s: if it is, add --log-format %[1]s", name)
		}
	}
	if matches(`$remote_addr $ident $remote_user [$time_local] "$request" $status`) {
		return errors.New("this looks like an access log: give its log_format with --log-format. It needs " +
			"$request_time, which nginx's combined format lacks, and for a fit $msec")
	}
	return nil
}

// logTable reads the lines of an access log that match its format.
type logTable struct {
	*mapping
	run            *importedRun
	file           textSource
	pattern        *regexp.Regexp
	lines          int
	matched, other int
	firstOther     int
}

func openLog(file textSource, run *importedRun) (table, error) {
	format, err := compileLogFormat(run.options.LogFormat)
	if err != nil {
		return nil, err
	}
	m := &mapping{layout: format.layout, names: format.names}
	if err := m.locate(run.options); err != nil {
		return nil, err
	}
	if !m.has(timeRole) || !m.has(latencyRole) {
		return nil, errors.New("--log-format needs a time and a latency: $msec (or $time_local) and $request_time for " +
			"nginx, %START_TIME% and %DURATION% for Envoy")
	}
	m.readNames(run.options)
	return &logTable{mapping: m, run: run, file: file, pattern: format.pattern}, nil
}

func (t *logTable) columnMap() *mapping  { return t.mapping }
func (t *logTable) pointIsDecimal() bool { return true }

func (t *logTable) next(r *row) error {
	for {
		t.file.limit.nextRow()
		line, err := t.file.ReadString('\n')
		t.lines++
		*r = row{line: t.lines, unterminated: err != nil}
		if line = strings.TrimSpace(line); err != nil && (line == "" || !errors.Is(err, io.EOF)) {
			return t.finish(r, err)
		}
		if line == "" {
			continue
		}
		if match := t.pattern.FindStringSubmatch(line); match != nil {
			t.matched++
			for role, column := range t.index {
				if column >= 0 && match[column+1] != "-" {
					r.fields[role] = match[column+1]
				}
			}
			return nil
		}
		if r.unterminated && t.matched > 0 {
			return t.finish(r, io.ErrUnexpectedEOF)
		}
		if t.other++; t.other == 1 {
			t.firstOther = t.lines
		}
		if t.matched == 0 && t.other == sampleRows {
			return t.finish(r, io.EOF)
		}
	}
}

// finish accounts for the lines that did not match. Some are to be expected,
// since a container's log holds the proxy's own messages too.
func (t *logTable) finish(r *row, err error) error {
	if t.other > 0 && t.matched == 0 {
		r.line = t.firstOther
		return errors.New("no line matches --log-format: copy the format from the proxy's configuration, as one string " +
			"in single quotes")
	}
	if t.other > 0 {
		t.run.warn("lines-skipped", fmt.Sprintf("Lines that do not match --log-format were left out: %d of %d, the "+
			"first being line %d. If they are requests, the figures are incomplete.",
			t.other, t.other+t.matched, t.firstOther))
	}
	return err
}

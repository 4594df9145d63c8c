package ingest

import (
	"fmt"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/text"
)

// lineKind says what a line of a file records.
type lineKind uint8

const (
	served    lineKind = iota // one request that the service was given
	unplaced                  // a request that counts, but does not show whose file this is
	otherData                 // a part of the format that nobody takes for a request, such as k6's other metrics

	// These count only in a file that has none of the kinds before them: a
	// gateway's log, for one, has nothing but outbound calls.
	outboundCall
	proxyAnswer
	otherSampler
	transaction
	setupRequest

	// These never count.
	subResult
	debugSample
	cacheHit
	probe
	policyDenial
	tcpConnection
	upgrade
	notHTTP
	logMessage
	noTarget
	kindCount

	firstStandIn, firstNever = outboundCall, subResult
)

// kindNames has a noun that takes an s for each kind, and what follows it.
var kindNames = [kindCount]struct{ noun, rest string }{
	outboundCall:  {"outbound call", " to other services"},
	proxyAnswer:   {"response", " that the proxy gave by itself"},
	otherSampler:  {"sample", " without a URL, as scripts and database samplers write"},
	transaction:   {"transaction controller row", ""},
	setupRequest:  {"setup or teardown request", ""},
	subResult:     {"sub-result", " (redirects and embedded resources, whose time is part of their request's)"},
	debugSample:   {"debug sample", ""},
	cacheHit:      {"cache hit", ""},
	probe:         {"health or metrics probe", ""},
	policyDenial:  {"request", " that Cloud Armor denied"},
	tcpConnection: {"TCP connection", ""},
	upgrade:       {"WebSocket or tunnel connection", ""},
	notHTTP:       {"connection", " without a valid request"},
	logMessage:    {"log message", ""},
	noTarget:      {"result", " that vegeta wrote on running out of targets"},
}

// mostServices is how many a warning names.
const mostServices = 3

// census counts a file's lines by kind, to say what was left out and why.
type census struct {
	lines, failed [kindCount]int
	counted       lineKind // served, or the best stand-in so far; firstNever before either

	services     []string // that the counted lines name
	retried      int      // successes that took the proxy several tries
	blindCalls   int      // gRPC calls in a log without gRPC statuses
	failedChecks int      // k6's
}

func (c *census) isLeftOut(kind lineKind) bool {
	return kind >= firstNever || kind >= firstStandIn && kind != c.counted
}

// admit counts a line, and reports whether it belongs in the run as far as the
// lines so far show. The stand-ins are dropped when a better kind turns up.
func (run *importedRun) admit(kind lineKind, failed bool) bool {
	c := &run.census
	if c.lines[kind]++; failed && kind != tcpConnection && kind != upgrade { // which have no status to judge by
		c.failed[kind]++
	}
	if kind != unplaced && kind < c.counted {
		c.counted, c.services, c.retried, c.blindCalls = kind, nil, 0, 0
		run.dropStandIns()
	}
	return !c.isLeftOut(kind)
}

func (c *census) noteService(name string) {
	if name != "" && len(c.services) <= mostServices && !slices.Contains(c.services, name) {
		c.services = append(c.services, strings.Clone(name))
	}
}

// leftOut words the lines that are not in the run, or returns "".
func (c *census) leftOut() string {
	var parts []string
	all, out := 0, 0
	for kind, count := range c.lines {
		if all += count; count == 0 || !c.isLeftOut(lineKind(kind)) {
			continue
		}
		part := text.Plural(count, kindNames[kind].noun) + kindNames[kind].rest
		if failed := c.failed[kind]; failed > 0 {
			part += fmt.Sprintf(" (%s failed)", text.Count(failed))
		}
		parts, out = append(parts, part), out+count
	}
	if out == 0 {
		return ""
	}
	return fmt.Sprintf("%s of %s left out, since only requests that reached the service count: %s.",
		text.Count(out), text.Plural(all, "line"), strings.Join(parts, "; "))
}

// reportCensus adds the warnings that the counts call for.
func (run *importedRun) reportCensus() {
	c := &run.census
	if message := c.leftOut(); message != "" {
		code := "not-requests"
		if c.lines[transaction] > 0 && c.isLeftOut(transaction) {
			code = "transactions-skipped"
		}
		run.warn(code, message)
	}
	switch c.counted {
	case outboundCall:
		run.warn("outbound-only", "The log has no inbound requests, so its outbound calls were counted. That is right "+
			"for a gateway or a client; for a sidecar's own service it is not.")
	case proxyAnswer:
		run.warn("proxy-only", "Every success in the log is the proxy's own answer, so the figures describe the proxy "+
			"and not a service behind it.")
	case transaction:
		run.warn("transactions-only", "The file has only JMeter's transactions, so each counts as one request, however "+
			"many it held. For single requests, "+saveSubResults)
	default:
	}
	if len(c.services) > 1 {
		names := make([]string, min(len(c.services), mostServices))
		for i := range names {
			names[i] = quote(c.services[i])
		}
		run.warn("several-services", fmt.Sprintf("The log mixes several services, among them %s, and the figures are "+
			"for all together. Filter it to one service first.",
			strings.Join(names, ", ")))
	}
	if c.retried > 0 {
		run.warn("proxy-retried", fmt.Sprintf("%s succeeded only after the proxy tried again. The failed tries do not "+
			"count as errors or as load.", text.Plural(c.retried, "request")))
	}
	if c.blindCalls > 0 {
		run.layout.caveats.OmitsFailures = true
		run.warn("omits-failures", fmt.Sprintf("The log has %s but no gRPC statuses, and a call that fails still has "+
			"HTTP status 200. Log Envoy's %%GRPC_STATUS%%, "+
			"or nginx's $upstream_http_grpc_status and $upstream_trailer_grpc_status.", text.Plural(c.blindCalls, "gRPC call")))
	}
	if c.failedChecks > 0 {
		run.warn("checks-failed", fmt.Sprintf("%s failed. k6 does not record on which requests, so these do not "+
			"count as errors.", text.Plural(c.failedChecks, "k6 check")))
	}
	run.checkTransactions()
}

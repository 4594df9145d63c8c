package ingest

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"strings"
)

const envoyTool, nginxTool = "envoy", "nginx"

// probeAgents start the User-Agent of health checks and metrics scrapes.
var probeAgents = []string{
	"kube-probe/", "GoogleHC/", "Envoy/HC", "ELB-HealthChecker/", "Consul Health Check",
	"GoogleStackdriverMonitoring-UptimeChecks", "Prometheus/", "Blackbox Exporter/", "Blackbox-Exporter/",
}

// grpcPath matches /package.Service/Method, alone or in a URL or a request line.
var grpcPath = regexp.MustCompile(`^(?:POST |https?://[^/]+)?/(?:\w+\.)+[A-Z]\w*/[A-Z]\w*(?: HTTP/2(?:\.0)?)?$`)

// filterProxy reads the fields that any proxy's log may have, in whichever
// format it was saved.
func filterProxy(t *tableReader) func(*row) lineKind {
	namesUpstream := t.has(podRole) && key(t.names[t.index[podRole]]) == "upstreamaddr"
	return func(r *row) lineKind {
		if kind := notARequest(t, r); kind != served {
			return kind
		}
		findHiddenFailure(t, r)
		if namesUpstream && r.fields[statusRole] == "502" && !strings.Contains(lastTry(r.fields[podRole]), ":") {
			r.fields[podRole] = "" // with no server up, nginx logs the name of their group
		}
		// An error that the proxy gives in the service's place is still an error.
		switch byItself := namesUpstream && isMissing(r.fields[podRole]) || isEnvoysAnswer(r); {
		case isCacheHit(r):
			return cacheHit
		case byItself && r.failed():
			return unplaced
		case byItself:
			return proxyAnswer
		}
		return direction(t, r)
	}
}

func notARequest(t *tableReader, r *row) lineKind {
	status, _ := httpStatus(r.fields[statusRole])
	method, endpoint, agent := r.fields[methodRole], r.fields[endpointRole], r.fields[agentRole]
	switch {
	case t.hasMessages && r.isMessage():
		return logMessage
	case agent != "" && slices.ContainsFunc(probeAgents, func(start string) bool { return strings.HasPrefix(agent, start) }):
		return probe
	case status == http.StatusSwitchingProtocols, status == http.StatusOK &&
		(method == http.MethodConnect || strings.HasPrefix(endpoint, "CONNECT ")):
		return upgrade
	case t.tool == envoyTool && status == 0 && (t.has(methodRole) || t.has(endpointRole)) && isMissing(method) &&
		isMissing(endpoint):
		return tcpConnection
	case t.tool == nginxTool && t.has(endpointRole) && !strings.Contains(endpoint, "/") && !strings.Contains(endpoint, " * ") &&
		(status == 0 || status == http.StatusBadRequest || status == http.StatusRequestTimeout):
		return notHTTP
	}
	return served
}

// isMessage reports whether an entry of a log says nothing of a request.
func (r *row) isMessage() bool {
	return cmp.Or(r.fields[latencyRole], r.fields[endRole], r.fields[statusRole], r.fields[successRole],
		r.fields[endpointRole]) == "" &&
		(r.fields[errorRole] == "" || r.fields[messageRole] != "")
}

func isCacheHit(r *row) bool {
	switch r.fields[cacheRole] {
	case "HIT", "UPDATING":
		return true
	case "STALE": // the service was asked unless nginx is updating its copy in the background
		return isMissing(r.fields[upstreamStatusRole]) && isMissing(r.fields[podRole])
	}
	return isFromEnvoysCache(r)
}

// findHiddenFailure marks a row whose status is that of a success, though the
// response broke off or reported an error in another way.
func findHiddenFailure(t *tableReader, r *row) {
	if status, _ := httpStatus(r.fields[statusRole]); status >= http.StatusBadRequest {
		return
	}
	upstream, _ := httpStatus(lastTry(r.fields[upstreamStatusRole]))
	switch cause := envoyFailure(r); {
	case cause != "":
		r.fields[errorRole] = cause
	case isCutShort(t, r):
		r.fields[errorRole] = responseCutShort
	case upstream >= http.StatusInternalServerError, failedCall(r): // nginx hides the first behind an error page or a stale copy
		r.fields[successRole] = "false"
	}
}

const responseCutShort = "the response was cut short"

func isCutShort(t *tableReader, r *row) bool {
	if t.has(completionRole) && r.fields[completionRole] != "OK" {
		return true
	}
	promised := r.fields[lengthRole]
	return isDigits(promised) && t.has(bytesInRole) && byteCount(r.fields[bytesInRole]) < byteCount(promised) &&
		r.fields[statusRole] != "304" &&
		(t.has(methodRole) || strings.Contains(r.fields[endpointRole], " ")) && // or else it may be a HEAD
		r.fields[methodRole] != http.MethodHead && !strings.HasPrefix(r.fields[endpointRole], "HEAD ")
}

// lastTry returns the end of one of nginx's lists of the upstreams that it tried.
func lastTry(list string) string { return list[strings.LastIndexByte(list, ' ')+1:] }

func failedCall(r *row) bool {
	for _, status := range []string{r.fields[grpcHeaderRole], r.fields[grpcTrailerRole]} {
		switch {
		case isMissing(status), status == "0", strings.EqualFold(status, "OK"):
		case status == "2", strings.EqualFold(status, "Unknown"): // which Envoy may also log for a plain HTTP 200
			return r.fields[endpointRole] == "" || isCall(r)
		default:
			return true
		}
	}
	return false
}

func isCall(r *row) bool {
	return cmp.Or(r.fields[methodRole], http.MethodPost) == http.MethodPost && strings.Contains(r.fields[endpointRole],
		".") && grpcPath.MatchString(r.fields[endpointRole])
}

// noteSuccess counts what a reader should know of a success in a proxy's log.
func (t *tableReader) noteSuccess(r *row) {
	c := &t.run.census
	c.noteService(cmp.Or(r.fields[serviceRole], r.fields[logNameRole]))
	if byteCount(r.fields[retriesRole]) > 0 || strings.Contains(r.fields[upstreamStatusRole], ", ") ||
		strings.Contains(r.fields[podRole], ", ") {
		c.retried++
	}
	if t.byProxy && !t.has(grpcHeaderRole) && !t.has(grpcTrailerRole) && isCall(r) {
		c.blindCalls++
	}
}

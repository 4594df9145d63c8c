package loadgen

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"

	"github.com/loadfit/loadfit/results"
)

// shortage is a reason for not sending that lies with the generator.
type shortage struct {
	outcome            results.Outcome
	code, text, advice string
}

func (s *shortage) Error() string { return s.text }

var (
	lackOfSlots = &shortage{results.Dropped, "max-in-flight", "past --max-in-flight",
		"arrivals were dropped because the requests in flight reached --max-in-flight: " +
			"raise it, or lower the rate or --timeout if the service has stopped keeping up"}
	lackOfCPU = &shortage{results.Dropped, "cpu", "generator out of CPU",
		"arrivals were dropped because the generator fell over a second behind its schedule: " +
			"lower the rate, give it more CPU, or use --shards"}
	lackOfDescriptors = &shortage{results.Unsent, "descriptors", "generator out of file descriptors",
		"requests were not sent because the generator ran out of file descriptors: " +
			"raise the limit (ulimit -n) above --max-in-flight, or lower the rate"}
	lackOfPorts = &shortage{results.Unsent, "ports", "generator out of local ports",
		"requests were not sent because the generator ran out of local ports: " +
			"let connections be kept alive, widen the port range (net.ipv4.ip_local_port_range), or use --shards"}
	lackOfToken = &shortage{results.Unsent, "token", "token expired",
		"requests were not sent because the bearer token expired and no fresh one came: check --token-command or --token-file"}
)

// Winsock's error numbers, which differ from their namesakes in package syscall.
const (
	wsaEMFILE       syscall.Errno = 10024
	wsaEADDRINUSE   syscall.Errno = 10048
	wsaENETUNREACH  syscall.Errno = 10051
	wsaECONNABORTED syscall.Errno = 10053
	wsaECONNRESET   syscall.Errno = 10054
	wsaENOBUFS      syscall.Errno = 10055
	wsaECONNREFUSED syscall.Errno = 10061
	wsaEHOSTUNREACH syscall.Errno = 10065
)

func isErrno(err error, among ...syscall.Errno) bool {
	errno, ok := errors.AsType[syscall.Errno](err)
	return ok && slices.Contains(among, errno)
}

// dialError marks a failure that came before any of the request was written.
type dialError struct{ error }

func (e dialError) Unwrap() error { return e.error }

// shortageOf returns nil unless err is the generator's own fault.
func shortageOf(err error) *shortage {
	if err == nil {
		return nil
	}
	if _, ok := errors.AsType[dialError](err); !ok {
		return nil
	}
	switch {
	case isErrno(err, syscall.EMFILE, syscall.ENFILE, wsaEMFILE):
		return lackOfDescriptors
	case isErrno(err, syscall.EADDRNOTAVAIL, syscall.EADDRINUSE, syscall.ENOBUFS, wsaEADDRINUSE, wsaENOBUFS):
		return lackOfPorts
	}
	return nil
}

var (
	errNoAddress   = errors.New("no address to send to")
	errRedirects   = errors.New("too many redirects")
	errBadChunk    = errors.New("bad chunk in the response body")
	errHugeHeaders = errors.New("response headers too large")
	errNoHTTP2     = errors.New("the server does not speak HTTP/2")
)

// describeFailure maps an error to one of a few fixed texts. The error's own
// text may hold ports, the URL or whatever the server sent, so none of it is kept.
func describeFailure(err error, hadHeaders bool) string {
	for _, known := range []error{errNoAddress, errRedirects, errHugeHeaders, errNoHTTP2} {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	_, dialling := errors.AsType[dialError](err)
	_, lookup := errors.AsType[*net.DNSError](err)
	_, certificate := errors.AsType[*tls.CertificateVerificationError](err)
	text := err.Error()
	switch {
	case hadHeaders:
		return "response body cut short"
	case lookup:
		return "name not resolved"
	case certificate:
		return "TLS certificate not accepted"
	case isErrno(err, syscall.ECONNREFUSED, wsaECONNREFUSED):
		return "connection refused"
	case isErrno(err, syscall.ENETUNREACH, syscall.EHOSTUNREACH, wsaENETUNREACH, wsaEHOSTUNREACH):
		return "host unreachable"
	case strings.Contains(text, "tls: "):
		return "TLS failure"
	case dialling:
		return "could not connect"
	case isErrno(err, syscall.ECONNRESET, syscall.ECONNABORTED, syscall.EPIPE, wsaECONNRESET, wsaECONNABORTED),
		errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF), errors.Is(err, net.ErrClosed),
		errors.Is(err, context.Canceled), strings.Contains(text, "server closed idle connection"):
		return "connection closed without a response"
	case strings.Contains(text, "response headers exceeded"):
		return errHugeHeaders.Error()
	case strings.Contains(text, "GOAWAY"):
		return "HTTP/2 connection shut down by the server"
	case strings.Contains(text, "stream error"):
		return "HTTP/2 stream reset"
	}
	if _, network := errors.AsType[*net.OpError](err); network {
		return "connection lost"
	}
	return "malformed response"
}

// Package failure says whose fault an error is, and describes it without quoting it.
package failure

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"

	"github.com/loadfit/loadfit/results"
)

// Shortage is a reason for not sending that lies with the generator.
type Shortage struct {
	Outcome            results.Outcome
	Code, Text, Advice string
}

// The shortages.
var (
	NoSlots = &Shortage{results.Dropped, "max-in-flight", "past --max-in-flight",
		"arrivals were dropped because the requests in flight reached --max-in-flight: " +
			"raise it, or lower the rate or --timeout if the service has stopped keeping up"}
	NoFlows = &Shortage{results.Dropped, "max-flows", "too many flows at once",
		"flows were dropped because a million were under way: lower the rate or the think time, or use --shards"}
	NoCPU = &Shortage{results.Dropped, "cpu", "generator out of CPU",
		"arrivals were dropped because the generator fell over a second behind its schedule: " +
			"lower the rate, give it more CPU, or use --shards"}
	NoDescriptors = &Shortage{results.Unsent, "descriptors", "generator out of file descriptors",
		"requests were not sent because the generator ran out of file descriptors: " +
			"raise the limit (ulimit -n) above --max-in-flight, or lower the rate"}
	NoPorts = &Shortage{results.Unsent, "ports", "generator out of local ports",
		"requests were not sent because the generator ran out of local ports: " +
			"let connections be kept alive, widen the port range (net.ipv4.ip_local_port_range), or use --shards"}
	NoToken = &Shortage{results.Unsent, "token", "token expired",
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

// DialError marks a failure that came before any of the request was written.
type DialError struct{ Cause error }

func (e DialError) Error() string { return e.Cause.Error() }
func (e DialError) Unwrap() error { return e.Cause }

// ShortageOf returns nil unless err is the generator's own fault.
func ShortageOf(err error) *Shortage {
	if err == nil {
		return nil
	}
	if _, ok := errors.AsType[DialError](err); !ok {
		return nil
	}
	switch {
	case isErrno(err, syscall.EMFILE, syscall.ENFILE, wsaEMFILE):
		return NoDescriptors
	case isErrno(err, syscall.EADDRNOTAVAIL, syscall.EADDRINUSE, syscall.ENOBUFS, wsaEADDRINUSE, wsaENOBUFS):
		return NoPorts
	}
	return nil
}

// The failures that loadfit itself detects.
var (
	ErrNoAddress   = errors.New("no address to send to")
	ErrRedirects   = errors.New("too many redirects")
	ErrHugeHeaders = errors.New("response headers too large")
	ErrNoHTTP2     = errors.New("the server does not speak HTTP/2")
	ErrUploadCut   = errors.New("request body cut short")
	ErrGoAway      = errors.New("HTTP/2 connection shut down by the server")
	ErrStreamReset = errors.New("HTTP/2 stream reset")
	// ErrUnprocessed is the server's word that it did nothing with a request, which may therefore be sent again.
	ErrUnprocessed = errors.New("HTTP/2 stream refused")
	ErrHungUp      = errors.New("the server hung up after the TLS handshake")

	ErrNoGRPC     = errors.New("the server does not speak gRPC")
	ErrNotGRPC    = errors.New("an HTTP response in place of a gRPC one")
	ErrBadMessage = errors.New("a filled-in value does not fit the gRPC request")
	ErrBadReply   = errors.New("the gRPC reply cannot be decoded for its checks")
)

// Describe maps an error to one of a few fixed texts. The error's own
// text may hold ports, the URL or whatever the server sent, so none of it is kept.
func Describe(err error, hadHeaders bool) string {
	for _, known := range []error{
		ErrNoAddress, ErrRedirects, ErrHugeHeaders, ErrNoHTTP2, ErrUploadCut, ErrUnprocessed,
		ErrNoGRPC, ErrNotGRPC, ErrBadMessage, ErrBadReply,
	} {
		if errors.Is(err, known) {
			return known.Error()
		}
	}
	_, dialling := errors.AsType[DialError](err)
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
		return ErrHugeHeaders.Error()
	case errors.Is(err, ErrGoAway), strings.Contains(text, "GOAWAY"):
		return ErrGoAway.Error()
	case errors.Is(err, ErrStreamReset), strings.Contains(text, "stream error"):
		return ErrStreamReset.Error()
	}
	if _, network := errors.AsType[*net.OpError](err); network {
		return "connection lost"
	}
	return "malformed response"
}

// Remedy is advice to append to the error of a host that cannot be reached, or "".
func Remedy(err error) string {
	_, lookup := errors.AsType[*net.DNSError](err)
	_, authority := errors.AsType[x509.UnknownAuthorityError](err)
	_, name := errors.AsType[x509.HostnameError](err)
	_, certificate := errors.AsType[*tls.CertificateVerificationError](err)
	_, notTLS := errors.AsType[tls.RecordHeaderError](err)
	switch text := err.Error(); {
	case ShortageOf(err) == NoDescriptors:
		return "; raise the limit on open files (ulimit -n)"
	case lookup:
		return "; check the name, or give its address with --resolve"
	case authority:
		return "; give the CA's certificate with --cacert, or skip the check with --insecure"
	case name:
		return "; give the certificate's name with --sni, or skip the check with --insecure"
	case certificate:
		return "; renew the certificate, or skip the check with --insecure"
	case notTLS:
		return "; try http:// in place of https://, or grpc:// in place of grpcs://"
	case errors.Is(err, ErrNoGRPC):
		return "; check the port, and whether it needs grpcs://, or a client certificate with --cert"
	case errors.Is(err, ErrNoHTTP2), strings.Contains(text, "no application protocol"):
		return "; check whether the server needs --http2 or --h2c, or lacks it"
	case errors.Is(err, ErrHungUp), strings.Contains(text, "remote error: tls") && strings.Contains(text, "certificate"):
		return "; it may need a client certificate: check --cert and --key"
	case errors.Is(err, context.DeadlineExceeded):
		return "; nothing answered in time: check the address, and any firewall or VPN"
	case Describe(err, false) == "connection refused":
		return "; check that the service is running and listens on that port"
	}
	return ""
}

package flow

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"
	"unicode"

	"github.com/loadfit/loadfit/internal/secret"
	"github.com/loadfit/loadfit/loadgen/internal/label"
	"github.com/loadfit/loadfit/loadgen/internal/pool"
)

const maxEndpoints = 100

// timed leaves out a scenario's setup, which is compiled last, and counts the hosts of the rest.
func timed(all []*Template) (requests []*Template, hosts int) {
	origins := map[*pool.Origin]bool{}
	for i, t := range all {
		if t.Step.setup {
			return all[:i], len(origins)
		}
		origins[t.Origin] = true
	}
	return all, len(origins)
}

// nameEndpoints labels each request by its method and path. If that makes too
// many labels, paths that differ only in an identifier share one.
func nameEndpoints(requests []*Template, hosts int) {
	for _, hide := range []func(string) bool{looksSecret, looksLikeID} {
		labels, overflow := label.NewSet(maxEndpoints), false
		for _, t := range requests {
			method, place := t.Method+" ", publicPath(t.path, hide)
			if t.Origin.GRPC() {
				method, place = "", t.path
			}
			if hosts > 1 {
				place = t.Base + place
			}
			t.Endpoint = labels.Of(cmp.Or(t.Step.name, strings.TrimPrefix(method+place, "/")))
			overflow = overflow || t.Endpoint == label.Other
		}
		if !overflow {
			return
		}
	}
}

// DescribeTarget names the service, without the URL's user, password and query.
func DescribeTarget(all []*Template) string {
	requests, hosts := timed(all)
	first := requests[0]
	switch {
	case hosts > 1:
		return fmt.Sprintf("%s (first of %d hosts)", first.Base, hosts)
	case len(requests) > 1 || first.Step.InFlow:
		return first.Base
	}
	path := first.path
	if !first.Origin.GRPC() {
		path = publicPath(path, looksSecret)
	}
	return label.Printable(first.Base + path[:min(len(path), label.MaxBytes)])
}

// QueryOmitted reports whether the URL that DescribeTarget names had a query.
func QueryOmitted(requests []*Template) bool { return len(requests) == 1 && requests[0].hasQuery }

// NameRedirect labels the page to which redirects led, as results.Record.RedirectedTo describes.
func (t *Template) NameRedirect(from, to *url.URL, labels *label.Set) string {
	place := publicPath(cmp.Or(to.Path, "/"), looksLikeID)
	switch {
	case !strings.EqualFold(from.Hostname(), to.Hostname()):
		place = to.Hostname() + place
	case strings.TrimSuffix(from.Path, "/") == strings.TrimSuffix(to.Path, "/"):
		return t.Endpoint
	}
	return labels.Of(place)
}

// publicPath drops a path's parameters, such as ;jsessionid=, and masks the segments that hide picks.
func publicPath(path string, hide func(string) bool) string {
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		if segments[i], _, _ = strings.Cut(segment, ";"); hide(segments[i]) {
			segments[i] = "{id}"
		}
	}
	return strings.Join(segments, "/")
}

func looksSecret(segment string) bool { return secret.LooksRandom(segment) && !isPlaceholder(segment) }

func looksLikeID(segment string) bool {
	version := len(segment) <= 3 && strings.HasPrefix(segment, "v")
	return looksSecret(segment) || (!version && !isPlaceholder(segment) && strings.ContainsFunc(segment, unicode.IsDigit))
}

func isPlaceholder(segment string) bool {
	return strings.Contains(segment, "{{") || strings.Contains(segment, "${")
}

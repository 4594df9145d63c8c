package convert

import (
	"cmp"
	"errors"
	"maps"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/net/publicsuffix"

	"github.com/loadfit/loadfit/internal/text"
)

// reason is why a request is left out, as a noun that can be counted.
type reason string

const (
	keep       reason = ""
	asset      reason = "static asset"
	preflight  reason = "CORS preflight"
	stream     reason = "WebSocket or event stream"
	unanswered reason = "cached or unanswered request"
	notHTTP    reason = "non-HTTP URL"
)

var (
	assetKinds = []string{"image", "script", "style", "stylesheet", "font", "media", "audio", "video", "track",
		"texttrack", "manifest", "worker", "serviceworker"}
	assetPath = regexp.MustCompile(`(?i)\.(m?js|css|map|png|jpe?g|gif|svg|ico|webp|avif|woff2?|[ot]tf|eot|mp[34]|webm|wasm|webmanifest)$`)
	assetType = regexp.MustCompile(`^(image|font|audio|video)/|^text/css$|(java|ecma)script$|/wasm$|font-`)
)

func (e *exchange) reason() reason {
	got := cmp.Or(e.response, &response{status: http.StatusOK})
	switch {
	case e.kind == "websocket" || e.kind == "eventsource" || e.header["Upgrade"] != nil && e.header["Sec-Websocket-Key"] != nil,
		got.status == http.StatusSwitchingProtocols, e.method == http.MethodGet && got.mediaType == "text/event-stream":
		return stream
	case e.url.Host == "":
		return notHTTP
	case !e.byBrowser:
		return keep
	case e.method == http.MethodOptions && (e.kind == "preflight" || e.header["Access-Control-Request-Method"] != nil):
		return preflight
	case e.method == http.MethodGet && (slices.Contains(assetKinds, e.kind) || assetType.MatchString(got.mediaType) ||
		assetPath.MatchString(e.url.Path) && got.mediaType != jsonType):
		return asset
	case e.cached || got.status < http.StatusOK || got.status > 599:
		return unanswered
	}
	return keep
}

// choose keeps the requests that make the site work, and says what it left out.
func (c *converter) choose(all []*exchange, hosts []string) (kept []*exchange) {
	counts := map[reason]int{}
	for _, e := range all {
		if why := e.reason(); why == keep || len(all) == 1 && why == asset { // someone picked that one
			kept = append(kept, e)
		} else {
			counts[why]++
		}
	}
	for _, why := range slices.Sorted(maps.Keys(counts)) {
		c.LeftOut = append(c.LeftOut, text.Plural(counts[why], string(why)))
	}

	site, others, before := ownSite(kept), map[string]bool{}, len(kept)
	kept = slices.DeleteFunc(kept, func(e *exchange) bool {
		wanted := !e.byBrowser || siteOf(e.url) == site
		if len(hosts) > 0 {
			wanted = slices.ContainsFunc(hosts, func(host string) bool {
				return strings.EqualFold(host, e.url.Host) || strings.EqualFold(host, e.url.Hostname())
			})
		}
		if !wanted {
			others[e.url.Host] = true
		}
		return !wanted
	})
	if len(others) > 0 {
		const mostHosts = 8
		names := slices.Sorted(maps.Keys(others))
		if len(names) > mostHosts {
			names = append(names[:mostHosts], text.Count(len(names)-mostHosts)+" more")
		}
		c.LeftOut = append(c.LeftOut, c.marks.spell(text.Plural(before-len(kept), "request")+" to "+join(names)+
			" (--host chooses the hosts to keep)"))
	}
	return kept
}

// ownSite is the site under test: the busiest of those whose pages were open.
func ownSite(all []*exchange) string {
	visited := map[string]bool{}
	for _, e := range all {
		if from, err := url.Parse(e.header.Get("Referer")); err == nil && from.Host != "" {
			visited[siteOf(from)] = true
		}
		if e.kind == "document" && e.header.Get("Sec-Fetch-Dest") != "iframe" {
			visited[siteOf(e.url)] = true
		}
	}
	own := slices.DeleteFunc(slices.Clone(all), func(e *exchange) bool { return !visited[siteOf(e.url)] })
	if len(own) == 0 {
		own = all
	}
	return commonest(own, func(e *exchange) string { return siteOf(e.url) })
}

// commonest returns the key that most exchanges have; of equals, the first to get there.
func commonest(all []*exchange, key func(*exchange) string) (best string) {
	counts := map[string]int{}
	for _, e := range all {
		k := key(e)
		if counts[k]++; counts[k] > counts[best] {
			best = k
		}
	}
	return best
}

// siteOf is the registered domain, which www.example.com shares with api.example.com.
func siteOf(u *url.URL) string {
	site, err := publicsuffix.EffectiveTLDPlusOne(u.Hostname())
	if err != nil || net.ParseIP(u.Hostname()) != nil {
		return u.Hostname()
	}
	return site
}

// originOf is scheme://host. A variable that starts a URL has no scheme before it.
func originOf(u *url.URL) string { return strings.TrimPrefix(u.Scheme+"://"+u.Host, "://") }

var strayPercent = regexp.MustCompile(`%([0-9A-Fa-f]{2})?`)

// parseURL takes a percent sign that escapes nothing, as browsers do.
func parseURL(address string) (*url.URL, error) {
	u, err := url.Parse(strayPercent.ReplaceAllStringFunc(strings.TrimSpace(address), func(escape string) string {
		if escape == "%" {
			return "%25"
		}
		return escape
	}))
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" {
		return nil, errors.New("the URL is not http:// or https:// with a host") // url's error would quote it
	}
	u.Host = strings.ToLower(u.Host)
	return u, nil
}

// join lists items as a sentence does.
func join(items []string) string {
	if len(items) < 2 {
		return strings.Join(items, "")
	}
	return strings.Join(items[:len(items)-1], ", ") + " and " + items[len(items)-1]
}

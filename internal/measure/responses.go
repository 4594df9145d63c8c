package measure

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/loadfit/loadfit/internal/stat"
	"github.com/loadfit/loadfit/internal/status"
	"github.com/loadfit/loadfit/internal/text"
	"github.com/loadfit/loadfit/results"
)

const maxLandings = 32

// Landing is a page to which requests were redirected.
type Landing struct {
	Path  string
	Count int64
	// Expected says that the user named it, or that it is the page asked for, at another scheme or with a final slash.
	Expected bool
}

// responses is what came back, beside its status and its time.
type responses struct {
	sizes           stat.Moments // of the successes, in bytes
	refused, looped int64
	landings        map[landing]int64
}

type landing struct {
	path     string
	expected bool
}

// reply is the part of a sample that responses counts.
type reply struct {
	bytes           int64
	refused, looped bool
	landing         landing
}

func (r *Recorder) replyOf(record *results.Record) reply {
	// Other tools count redirects as successes unasked.
	unasked := record.Outcome != results.OK || r.header.Tool != "loadfit"
	c := reply{bytes: record.BytesIn, refused: unasked && (status.IsRedirect(record.Status) || status.IsDenial(record.Status))}
	if path := record.RedirectedTo; path != "" {
		c.looped = record.Outcome == results.Broken && status.IsRedirect(record.Status)
		c.landing = landing{path, path == record.Endpoint || slices.Contains(r.header.ExpectedRedirects, path)}
		if _, own, named := strings.Cut(path, " "); named && path == record.Endpoint {
			c.landing.path = own
		}
	}
	return c
}

func (s *responses) add(r *sample) {
	if r.outcome == results.OK {
		s.sizes.Add(float64(r.bytes))
	}
	if r.refused {
		s.refused++
	}
	if r.looped {
		s.looped++
	}
	if r.landing.path != "" {
		s.land(r.landing, 1)
	}
}

func (s *responses) land(at landing, count int64) {
	if s.landings == nil {
		s.landings = map[landing]int64{}
	}
	if len(s.landings) >= maxLandings && s.landings[at] == 0 {
		at = landing{path: Other}
	}
	s.landings[at] += count
}

func (s *responses) merge(other *responses) {
	s.sizes = stat.Moments{N: s.sizes.N + other.sizes.N, Sum: s.sizes.Sum + other.sizes.Sum, Squares: s.sizes.Squares +
		other.sizes.Squares}
	s.refused, s.looped = s.refused+other.refused, s.looped+other.looped
	for _, l := range other.list() {
		s.land(landing{l.Path, l.Expected}, l.Count)
	}
}

func (s *responses) freeze() responses {
	c := *s
	c.landings = maps.Clone(s.landings)
	return c
}

func (s *responses) list() []Landing {
	var list []Landing
	for at, count := range s.landings {
		list = append(list, Landing{at.path, count, at.expected})
	}
	slices.SortFunc(list, func(a, b Landing) int { return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Path, b.Path)) })
	return list
}

// ResponseBytes is the mean size of a group's successes. It is unknown in another tool's file that has no sizes.
func (s *Summary) ResponseBytes(g Group) stat.Number {
	if s.Total.Sizes.Sum == 0 && s.Header.Tool != "loadfit" {
		return stat.Unknown()
	}
	return stat.Number(g.Sizes.Mean())
}

// Diverted returns the other page, if any, on which nearly all of the requests landed unasked.
func (g Group) Diverted() (Landing, bool) {
	const nearlyAll = 0.9
	if len(g.Landings) == 0 {
		return Landing{}, false
	}
	top := g.Landings[0]
	return top, !top.Expected && top.Path != Other && float64(top.Count) >= nearlyAll*float64(g.Sent)
}

// TurnedAway reports whether the requests got next to nothing but redirects and
// 401s, and so measured a login page rather than the service.
func (g Group) TurnedAway() bool {
	_, diverted := g.Diverted()
	return diverted || g.Sent > 0 && float64(g.Refused) >= 0.99*float64(g.Sent)
}

// WhyTurnedAway is a clause that says what such requests got instead.
func (g Group) WhyTurnedAway() string {
	if 2*g.Looped > g.Sent {
		return "its redirects go round in a loop, or on past --max-redirs"
	}
	if at, diverted := g.Diverted(); diverted {
		return text.Percent(float64(at.Count)/float64(g.Sent)) + " of requests were redirected to " + at.Path
	}
	return "the only answers were redirects or demands for credentials"
}

const divertedAdvice = "If that is a sign-in page, send credentials. If it is the page to test, run with --expect-redirect "

func (s *Summary) warnOfRefusals() {
	total, denials := s.Total, s.denied
	at, diverted := total.Diverted()
	switch {
	case total.Looped > 0:
		warn := s.Warnings.Add
		if total.TurnedAway() {
			warn = s.invalidate
		}
		warn("redirect-loop", "%d of %d requests were still being redirected when they reached --max-redirs. "+
			"A loop is often caused by a missing cookie, or by a proxy and a service that disagree on https.",
			total.Looped, total.Sent)
	case diverted:
		s.invalidate("only-redirects", "%d of %d requests were redirected to %s, so the run measured that page. %s'%s'.",
			at.Count, total.Sent, at.Path, divertedAdvice, at.Path)
		return
	case total.TurnedAway() && 2*denials > total.Refused:
		s.invalidate("only-unauthorized", "%d of %d requests were refused as unauthorized, so the run measured the "+
			"refusal and not the service. Send valid credentials.", denials, total.Sent)
	case total.TurnedAway():
		s.invalidate("only-redirects", "%d of %d responses were redirects, so the run measured the redirect and not the "+
			"service. If they lead to a login page, send credentials; otherwise test the URL that they lead to.",
			total.Refused-denials, total.Sent)
	case total.Sent > 0 && total.OK == 0:
		s.Warnings.Add("no-successes", "All %d requests failed, so the latencies are those of errors.", total.Sent)
	}
	if i := slices.IndexFunc(total.Landings, func(l Landing) bool { return !l.Expected && l.Path != Other }); i >= 0 &&
		total.Looped == 0 {
		at := total.Landings[i]
		s.Warnings.Add("redirected", "%s of requests were redirected to %s, and their figures include that page. %s'%s'.",
			text.Percent(float64(at.Count)/float64(total.Sent)), at.Path, divertedAdvice, at.Path)
	}
}

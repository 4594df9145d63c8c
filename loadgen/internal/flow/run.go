package flow

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/net/publicsuffix"

	"github.com/loadfit/loadfit/internal/scenario"
)

// maxSaved bounds a saved value, which each run of a flow holds while it thinks.
const maxSaved = 1 << 20

// Run is one run of a flow, or of the setup: its variables and its cookies. It has one request in flight at a time.
type Run struct {
	Values
	scenario *Scenario
	jar      jar
	follows  bool
}

// Begin returns the run for the setup. If redirects are followed, the engine works the jar, since each hop may set cookies.
func (s *Scenario) Begin(followsRedirects bool) *Run {
	r := &Run{scenario: s, follows: followsRedirects}
	r.saved = make([]string, len(s.variables))
	r.drawUUID()
	return r
}

// Fork makes to a new run that starts with r's cookies and saved values. Any goroutine may call it once r has ended.
func (r *Run) Fork(to *Run, seq uint64) {
	*to = *r
	to.Seq, to.saved, to.jar.borrowed = seq, slices.Clone(r.saved), true
	to.drawUUID()
}

// Prepare sets the cookies for a step's request.
func (r *Run) Prepare(t *Template) {
	if r.Cookie = r.CookieHeader(t, !r.follows); r.follows {
		r.Jar = &r.jar
	}
}

// CookieHeader joins the step's own cookies and, if asked, those of the jar.
func (r *Run) CookieHeader(t *Template, withJar bool) string {
	var cookie []byte
	for i := range t.Step.cookies {
		cookie = t.Step.cookies[i].Render(appendSeparator(cookie), &r.Values)
	}
	if withJar && r.jar.cookies != nil {
		for _, c := range r.jar.Cookies(t.cookieURL(&r.Values)) {
			if c.Quoted {
				c.Value = `"` + c.Value + `"`
			}
			cookie = append(append(append(appendSeparator(cookie), c.Name...), '='), c.Value...)
		}
	}
	return string(cookie)
}

func appendSeparator(cookie []byte) []byte {
	if len(cookie) == 0 {
		return cookie
	}
	return append(cookie, "; "...)
}

// cookieURL is the request's URL as a jar should see it: under the host's name that the server sees.
func (t *Template) cookieURL(v *Values) *url.URL {
	if t.Step.url != nil {
		return t.Step.url
	}
	path, _, _ := strings.Cut(string(t.URI.Render(nil, v)), "?")
	return &url.URL{Scheme: t.Origin.Scheme, Host: string(t.Host.Render(nil, v)), Path: path}
}

type save struct {
	scenario.Save
	index   int
	pattern *regexp.Regexp
	failure string
}

func (s *save) readsBody() bool { return s.From == scenario.FromJSON || s.From == scenario.FromRegex }

// Inspect makes a request's checks, and gives the run, which is nil outside a scenario, the response's cookies and
// the values to save. It returns the first reason to fail the request, or "". Unless findings is nil, it describes each.
func (t *Template) Inspect(run *Run, response *Response, findings *[]Finding) (failure string) {
	if run == nil {
		return t.Step.check(response, nil, findings)
	}
	return cmp.Or(t.Step.check(response, &run.Values, findings), run.take(t, response, findings))
}

func (r *Run) take(t *Template, response *Response, findings *[]Finding) (failure string) {
	if !r.follows && response.Header["Set-Cookie"] != nil {
		r.jar.SetCookies(t.cookieURL(&r.Values), (&http.Response{Header: response.Header}).Cookies())
	}
	for i := range t.Step.saves {
		s := &t.Step.saves[i]
		value, problem := r.find(s, response)
		switch {
		case problem != "":
		case value == "":
			problem = "it is absent or empty"
		case len(value) > maxSaved:
			problem = "it is over 1 MiB long"
		case r.scenario.variables[s.index].inHeader && !httpguts.ValidHeaderFieldValue(value):
			problem = "it has a line break or control character, which a header cannot carry"
		default:
			r.saved[s.index] = value
		}
		if problem != "" && failure == "" {
			failure = s.failure
		}
		if findings != nil && problem == "" {
			*findings = append(*findings, Finding{true, "saved " + s.Name + ": " + value})
		} else if findings != nil {
			*findings = append(*findings,
				Finding{false, fmt.Sprintf("cannot save %s from {%s: %s}: %s", s.Name, s.From, s.Where, problem)})
		}
	}
	return failure
}

// find copies the value, so that it does not hold the whole response in memory.
func (r *Run) find(s *save, response *Response) (value, problem string) {
	switch s.From {
	case scenario.FromHeader:
		return strings.Clone(response.Header.Get(s.Where)), ""
	case scenario.FromCookie:
		return r.jar.latest(s.Where), ""
	}
	body, err := response.Decoded()
	switch {
	case err != nil:
		return "", err.Error()
	case s.From == scenario.FromJSON:
		return gjson.GetBytes(body, s.Where).String(), ""
	}
	if match := s.pattern.FindSubmatch(body); match != nil {
		value = string(match[len(match)-1])
	}
	return value, ""
}

// Saved is a value that a run holds.
type Saved struct {
	Name       string // for a saved value, where it came from and then its name
	Value      string
	Credential bool // it is a cookie, or goes into a header
}

// Holdings lists the run's saved values and cookies, so that they can be masked.
func (r *Run) Holdings() (all []Saved) {
	for i, v := range r.scenario.variables {
		all = append(all, Saved{v.origin + " " + v.name, r.saved[i], v.inHeader})
	}
	for set := r.jar.last; set != nil; set = set.before {
		for _, c := range set.cookies {
			all = append(all, Saved{c.Name, c.Value, true})
		}
	}
	return all
}

// jar is a cookie jar that can be copied. A copy reads the original's cookies until it is given one of its own.
type jar struct {
	cookies  *cookiejar.Jar // nil while there are none
	last     *setting
	borrowed bool
}

// setting is the cookies of one response.
type setting struct {
	url     *url.URL
	cookies []*http.Cookie
	before  *setting
}

func (s *setting) replay(into *cookiejar.Jar) {
	if s != nil {
		s.before.replay(into)
		into.SetCookies(s.url, s.cookies)
	}
}

// SetCookies implements http.CookieJar.
func (j *jar) SetCookies(u *url.URL, cookies []*http.Cookie) {
	if j.borrowed || j.cookies == nil {
		j.cookies, _ = cookiejar.New(&cookiejar.Options{PublicSuffixList: publicsuffix.List}) // it never fails
		j.last.replay(j.cookies)
	}
	j.last, j.borrowed = &setting{u, cookies, j.last}, false
	j.cookies.SetCookies(u, cookies)
}

// Cookies implements http.CookieJar.
func (j *jar) Cookies(u *url.URL) []*http.Cookie {
	if j.cookies == nil {
		return nil
	}
	return j.cookies.Cookies(u)
}

// latest is the value last given to a cookie of this name, whatever its path.
func (j *jar) latest(name string) string {
	for set := j.last; set != nil; set = set.before {
		for _, c := range slices.Backward(set.cookies) {
			if c.Name == name {
				return c.Value
			}
		}
	}
	return ""
}

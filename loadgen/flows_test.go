package loadgen

import (
	"bytes"
	"compress/gzip"
	"compress/zlib"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"math"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/loadfit/loadfit/internal/scenario"
	"github.com/loadfit/loadfit/results"
)

// awkward needs escaping in every place that it can go.
const awkward = `a b&c="d"?é%`

func withScenario(t *testing.T, cfg Config, url, text string) Config {
	t.Helper()
	file, err := scenario.Parse("shop.yaml", []byte(text), func(string) (string, bool) { return awkward, true })
	if err != nil {
		t.Fatal(err)
	}
	cfg.Requests, cfg.Scenario = get(url), file
	return cfg
}

// runFlows also checks that the flows began on the seed's schedule.
func runFlows(ctx context.Context, t *testing.T, cfg Config, planner Planner, m *memory) *Generator {
	t.Helper()
	g := patient(t, cfg)
	defer g.Close()
	if _, err := Run(ctx, g, planner, m); err != nil {
		t.Fatal(err)
	}
	starts := &memory{header: m.header, stages: m.stages}
	for _, r := range m.records {
		if r.FlowAge == 0 {
			starts.records = append(starts.records, r)
		}
	}
	if m.stages[0].InFlight == 0 {
		starts.wantSchedule(t, cfg.Shard)
	}
	return g
}

func loadFlows(t *testing.T, cfg Config) (*memory, *Generator) {
	t.Helper()
	m := new(memory)
	return m, runFlows(t.Context(), t, cfg, &fixedPlan{{Rate: 200, Duration: 100 * ms}}, m)
}

func (m *memory) byEndpoint() map[string]int {
	counts := map[string]int{}
	for _, r := range m.records {
		counts[r.Endpoint]++
	}
	return counts
}

func cookieOf(r *http.Request, name string) string {
	cookies := r.CookiesNamed(name)
	if len(cookies) != 1 {
		return fmt.Sprint(len(cookies), " cookies")
	}
	return cookies[0].Value
}

func TestEachRunOfAFlowHasItsOwnCookiesAndValues(t *testing.T) {
	overBothProtocols(t, func(t *testing.T, cfg Config) {
		var seen counter
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			var body map[string]string
			_ = json.NewDecoder(r.Body).Decode(&body)
			switch id, isCart := strings.CutPrefix(r.URL.Path, "/v1/cart/"); {
			case r.URL.Path == "/v1/login" && body["password"] == awkward:
				seen.add("login")
				http.SetCookie(w, &http.Cookie{Name: "session", Value: "s1", Path: "/"})
				http.SetCookie(w, &http.Cookie{Name: "elsewhere", Value: "x", Path: "/admin"})
				fmt.Fprint(w, `{"auth": {"token": "t1"}}`)
			case cookieOf(r, "session") != "s1" || r.Header.Get("Authorization") != "Bearer t1" ||
				len(r.CookiesNamed("elsewhere")) > 0:
				w.WriteHeader(http.StatusUnauthorized)
			case r.URL.Path == "/v1/cart" && len(r.CookiesNamed("cart")) == 0:
				http.SetCookie(w, &http.Cookie{Name: "cart", Value: body["key"], Path: "/"})
				fmt.Fprintf(w, `{"id": %q}`, body["key"])
			case isCart && id == cookieOf(r, "cart") && cookieOf(r, "own") == id && seen.add(id) == 1:
				fmt.Fprintf(w, `{"id": %q, "total": 1.0}`, id)
			default:
				w.WriteHeader(http.StatusConflict)
			}
		})
		m, _ := loadFlows(t, withScenario(t, cfg, server.URL+"/v1/", `
setup:
  - {post: /login, json: {password: "${PASSWORD}"}, save: {token: {json: auth.token}}}
headers: {Authorization: "Bearer {{token}}"}
flows:
  - name: buy
    steps:
      - {post: /cart, json: {key: "{{uuid}}"}, save: {cart: {json: id}}}
      - think: 20ms..30ms
      - get: /cart/{{cart}}
        headers: {Cookie: "own={{uuid}}"}
        expect: {status: 200, contains: total, excludes: error, json: {id: "{{cart}}", total: 1, errors: null}}
`))
		m.wantAll(t, results.OK, "")
		if counts := m.byEndpoint(); len(counts) != 2 || counts["POST /v1/cart"] != counts["GET /v1/cart/{{cart}}"] ||
			seen.of("login") != 1 {
			t.Errorf("got %v after %d logins", counts, seen.of("login"))
		}
		for _, r := range m.records {
			if second := strings.HasPrefix(r.Endpoint, "GET"); second != (r.EndsFlow == "buy") || second != (r.FlowAge >= 20*ms) {
				t.Fatalf("got %+v", r)
			}
		}
		if m.header.RequestsPerFlow != 2 {
			t.Errorf("got %+v", m.header)
		}
	})
}

func TestValuesAreEscapedForTheirPlace(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			var got []string
			var body struct {
				Text   string
				Number int
			}
			switch r.URL.Path {
			case "/start":
				w.Header().Set("Location", "http://ignored.invalid/link?q=a%26b")
				_ = json.NewEncoder(w).Encode(map[string]any{"text": awkward, "number": 7})
			case "/link":
				fmt.Fprint(w, r.URL.Query().Get("q") == "a&b")
			case "/json":
				fmt.Fprint(w, json.NewDecoder(r.Body).Decode(&body) == nil && body.Text == `"`+awkward && body.Number == 7)
			default:
				got = append(got, strings.TrimPrefix(r.URL.Path, "/"), r.URL.Query().Get("q"), r.PostFormValue("f"),
					r.Header.Get("X"))
				fmt.Fprint(w, strings.Join(got, "") == strings.Repeat(awkward, 4))
			}
		})
		cfg.ExpectBody = []string{"t"} // of "true" and of "text"
		m, _ := loadFlows(t, withScenario(t, cfg, server.URL, `
flows:
  - steps:
      - {get: /start, save: {v: {json: text}, n: {regex: '"number":(\d+)'}, next: {header: Location}}}
      - {post: "/{{v}}?q={{v}}", form: {f: "{{v}}"}, headers: {X: "{{v}}"}}
      - {post: "/${V}?q=${V}", multipart: {f: "${V}"}, headers: {X: "${V}"}}
      - {post: /json, json: '{"text": "\"{{v}}", "number": {{n}}}'}
      - get: "{{next}}"
`))
		if m.wantAll(t, results.OK, ""); m.byEndpoint()["POST /${V}"] == 0 {
			t.Errorf("the endpoints are %v", m.byEndpoint())
		}
	})
}

func TestAFailedStepEndsItsFlow(t *testing.T) {
	t.Parallel()
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, map[string]string{"/page": "<html>",
			"/json": `{"errors": [1], "id": 9007199254740993, "text": "a\r\nb"}`}[r.URL.Path])
	})
	for step, want := range map[string]string{
		"get: /page, expect: {status: 201}":                   "check failed: the status is not as expected (shop.yaml:1)",
		"get: /page, expect: {contains: total}":               "check failed: the body lacks the expected text (shop.yaml:1)",
		"get: /page, expect: {excludes: html}":                "check failed: the body has the excluded text (shop.yaml:1)",
		"get: /page, expect: {json: {errors: null}}":          "check failed: errors is not as expected (shop.yaml:1)",
		"get: /json, expect: {json: {errors: null}}":          "check failed: errors is not as expected (shop.yaml:1)",
		"get: /json, expect: {json: {absent: ''}}":            "check failed: absent is not as expected (shop.yaml:1)",
		"get: /json, expect: {json: {id: 9007199254740992}}":  "check failed: id is not as expected (shop.yaml:1)",
		"get: /json, save: {v: {cookie: none}}":               "nothing to save as v (shop.yaml:1)",
		"get: /json, save: {v: {json: text}}, name: to-split": "nothing to save as v (shop.yaml:1)",
	} {
		next := "{get: /next}"
		if strings.Contains(step, "save") {
			next = `{get: /next, headers: {X: "{{v}}"}}`
		}
		m, g := loadFlows(t, withScenario(t, Config{}, server.URL, "flows: [{name: f, steps: [{"+step+"}, "+next+"]}]"))
		if m.wantAll(t, results.BadStatus, want); m.records[0].EndsFlow != "f" || len(m.byEndpoint()) != 1 ||
			len(g.Examples()) != 1 {
			t.Errorf("%s: got %+v, and examples %q", step, m.records[0], g.Examples())
		}
	}
}

func TestFlowsAreDrawnByTheirWeights(t *testing.T) {
	g := patient(t, withScenario(t, Config{}, "http://127.0.0.1:1", `
flows:
  - {name: a, weight: 3, steps: [{get: /}, {get: /}, {get: /}]}
  - {name: never, weight: 0, steps: [{get: /}]}
  - {name: b, steps: [{get: /}]}`))
	defer g.Close()
	const n = 100_000
	counts := map[string]float64{}
	for seq := range uint64(n) {
		counts[g.scenario.Pick(g.drawFlow(2*seq)).Name]++ // as one shard of two does
	}
	if len(counts) != 2 || math.Abs(counts["a"]-0.75*n) > 4*math.Sqrt(n*0.75*0.25) || g.scenario.RequestsPerFlow() != 2.5 {
		t.Errorf("got %v, and %g requests a flow", counts, g.scenario.RequestsPerFlow())
	}
}

func TestCookiesSetOnTheWayThroughRedirectsAreKept(t *testing.T) {
	t.Parallel()
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/login" {
			http.SetCookie(w, &http.Cookie{Name: "session", Value: "s1"})
			http.Redirect(w, r, "/home", http.StatusFound)
		} else if cookieOf(r, "session") != "s1" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	})
	m, _ := loadFlows(t, withScenario(t, Config{Redirects: 3}, server.URL,
		`flows: [{steps: [{post: /login, save: {s: {cookie: session}}}, {get: "/{{s}}"}]}]`))
	m.wantAll(t, results.OK, "")
}

func TestAStoppedRunDoesNotWaitForFlowsThatThink(t *testing.T) {
	t.Parallel()
	cfg := withScenario(t, Config{}, serve(t, answer).URL, "flows: [{steps: [{get: /a}, {think: 1h}, {get: /b}]}]")
	runFlows(t.Context(), t, cfg, &until{rate: 200, done: func(p Progress) bool { return p.Finished > 0 }}, new(memory))

	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	m := &memory{onRecord: func(results.Record) error { time.AfterFunc(100*ms, interrupt); return nil }}
	if runFlows(ctx, t, cfg, &fixedPlan{{Rate: 500, Duration: 20 * ms}}, m); m.ending.Reason != results.Interrupted ||
		len(m.byEndpoint()) != 1 {
		t.Errorf("got %v, ending in %+v", m.byEndpoint(), m.ending)
	}
}

func TestASaturationStageRunsWholeFlowsWithinItsLimitOnRequests(t *testing.T) {
	t.Parallel()
	cfg := withScenario(t, Config{}, serve(t, answer).URL, "flows: [{steps: [{get: /a}, {think: 1h}, {get: /b}]}]")
	m := new(memory)
	runFlows(t.Context(), t, cfg, &fixedPlan{{InFlight: 2, MaxRate: 100, Duration: time.Second}}, m)
	if counts := m.byEndpoint(); counts["GET /a"] != counts["GET /b"] || len(m.records) > 100 {
		t.Errorf("got %v", counts)
	}
}

func TestASetupThatFailsSendsNoLoad(t *testing.T) {
	t.Parallel()
	var seen counter
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		seen.add(r.URL.Path)
		http.Error(w, "no user with "+r.PostFormValue("p"), http.StatusForbidden)
	})
	g := patient(t, withScenario(t, Config{}, server.URL,
		"flows: [{steps: [{get: /a}]}]\nsetup: [{post: /login, form: {p: '${P}'}}]"))
	defer g.Close()
	_, err := Run(t.Context(), g, &fixedPlan{{Rate: 100, Duration: time.Second}}, new(memory))
	if _, sent, _ := seen.tally(); err == nil || sent != 1 || !strings.HasPrefix(err.Error(), "shop.yaml:2: ") ||
		!strings.Contains(err.Error(), "no user with ***\n") {
		t.Errorf("got %v after %d requests", err, sent)
	}
}

func TestChecksReadCompressedBodies(t *testing.T) {
	squeeze := func(open func(io.Writer) io.WriteCloser, text []byte) []byte {
		var out bytes.Buffer
		w := open(&out)
		_, _ = w.Write(text)
		_ = w.Close()
		return out.Bytes()
	}
	gz := func(w io.Writer) io.WriteCloser { return gzip.NewWriter(w) }
	text := []byte(strings.Repeat("-", 100_000) + `{"errors"}`)
	const found = "check failed: the body has the text of --reject-body"
	cases := []struct {
		encoding, want string
		body           []byte
	}{
		{"", found, text},
		{"GZIP", found, squeeze(gz, text)},
		{"deflate", found, squeeze(func(w io.Writer) io.WriteCloser { return zlib.NewWriter(w) }, text)},
		{"zstd", found, fasthttp.AppendZstdBytes(nil, text)},
		{"gzip, br", found, fasthttp.AppendBrotliBytes(nil, squeeze(gz, text))},
		{"gzip", "", squeeze(gz, []byte("fine"))},
		{"gzip", "check failed: the body cannot be decoded as its Content-Encoding says", text},
		{"gzip", "check failed: the body is over the 8 MiB that checks read", squeeze(gz, make([]byte, 9<<20))},
	}
	onBothEngines(t, func(t *testing.T, cfg Config) {
		for _, c := range cases {
			cfg.RejectBody, cfg.Requests = []string{`"errors"`}, get(serve(t, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Encoding", c.encoding)
				_, _ = w.Write(c.body)
			}).URL)
			outcome := map[bool]results.Outcome{true: results.OK, false: results.BadStatus}[c.want == ""]
			load(t, cfg, 100, 30*ms).wantAll(t, outcome, c.want)
		}
	})
}

func TestOneExampleOfEachKindOfFailure(t *testing.T) {
	onBothEngines(t, func(t *testing.T, cfg Config) {
		var seen counter
		cfg.Requests = get(serve(t, func(w http.ResponseWriter, r *http.Request) {
			code := []int{200, 500, 429}[seen.add("")%3]
			http.Error(w, fmt.Sprint("\x1b[2Jbody of ", code, " for ", r.URL.Query().Get("q")), code)
		}).URL + "/a?q=private")
		g := patient(t, cfg)
		defer g.Close()
		if _, err := Run(t.Context(), g, &fixedPlan{{Rate: 200, Duration: 100 * ms}}, new(memory)); err != nil {
			t.Fatal(err)
		}
		got := map[string]string{}
		for _, example := range g.Examples() {
			got[example.Kind] += example.Text
		}
		if want := "GET /a\n< 500 Internal Server Error\n< \\x1b[2Jbody of 500 for ***\n"; len(got) != 2 ||
			got["status 500"] != want {
			t.Errorf("got %q", got)
		}
	})
}

func TestTheFirstByteOfAStreamIsTimed(t *testing.T) {
	const pause = 200 * ms
	onBothEngines(t, func(t *testing.T, cfg Config) {
		cfg.Requests = get(serve(t, func(w http.ResponseWriter, _ *http.Request) {
			time.Sleep(20 * ms)
			fmt.Fprint(w, "data: 1\n\n")
			_ = http.NewResponseController(w).Flush()
			time.Sleep(pause)
		}).URL)
		m, longestRest := load(t, cfg, 50, 400*ms), time.Duration(0)
		for _, r := range m.records {
			if longestRest = max(longestRest, r.Latency()-r.FirstByte); r.FirstByte < 20*ms ||
				r.FirstByte > r.Latency()+time.Microsecond {
				t.Fatalf("got %+v", r)
			}
		}
		if longestRest < pause/2 {
			t.Errorf("no first byte came more than %v before the last", longestRest)
		}
	})
}

func TestAStreamThatNeverEndsIsNoCollapse(t *testing.T) {
	unended := &results.Record{Outcome: results.TimedOut, Status: http.StatusOK, FirstByte: ms}
	var stream, stalled answers
	stalled.add(&results.Record{})
	for range 2 * collapseEvidence {
		stream.add(unended)
		stalled.add(unended)
	}
	if stream.collapse(1, "") != "" || stalled.collapse(1, "") == "" {
		t.Errorf("got %+v for a stream, and %+v for responses that used to end", stream, stalled)
	}
}

package ingest

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit/internal/textfile"
	"github.com/loadfit/loadfit/results"
)

// lineCase is a file that holds more than served requests.
type lineCase struct {
	content, logFormat string
	want               string   // each request's latency, outcome, status and endpoint
	says               []string // parts of the warnings
	codes              string
}

var loopbackPort = regexp.MustCompile(` 127\.0\.0\.1:\d+`)

func (test lineCase) check(t *testing.T) {
	t.Helper()
	c := mustText(t, test.content, Options{LogFormat: test.logFormat, Stamp: StampStart})
	var got []string
	for line := range strings.Lines(loopbackPort.ReplaceAllString(c.describe(), "")) {
		_, rest, _ := strings.Cut(strings.TrimSpace(line), " ")
		got = append(got, rest)
	}
	if strings.Join(got, "; ") != test.want || c.codes() != test.codes {
		t.Errorf("got  %s\nwant %s\nwith the codes %q, want %q", strings.Join(got, "; "), test.want, c.codes(), test.codes)
	}
	for _, part := range test.says {
		if !slices.ContainsFunc(c.events, func(e results.Event) bool { return strings.Contains(e.Message, part) }) {
			t.Errorf("no warning says %q: %+v", part, c.events)
		}
	}
}

// jtl writes JMeter's CSV from rows of start|elapsed|label|code|success|URL, and perhaps |message|thread.
func jtl(rows ...string) string {
	file := "timeStamp,elapsed,label,responseCode,success,URL,responseMessage,threadName\n"
	for _, row := range rows {
		fields := strings.Split(row, "|")
		fields = append(fields, []string{"OK", "Group 1-1"}[len(fields)-6:]...)
		file += fmt.Sprintf("179774640%04s,%s,\"%s\",%s\n", fields[0], strings.Join(fields[1:6], ","), fields[6], fields[7])
	}
	return file
}

func inTransaction(failing int) string {
	return fmt.Sprintf("Number of samples in transaction : 2, number of failing samples : %d", failing)
}

var jmeterCases = map[string]lineCase{
	"redirect": {
		content: "timeStamp,elapsed,label,responseCode,threadName,success,URL\n1797746400000,301,Home,200,Group " +
			"1-1,true,https://shop.test/\n" +
			"1797746400000,100,Home-0,302,Group 1-1,true,http://shop.test/\n1797746400100,201,Home-1,200,Group " +
			"1-1,true,https://shop.test/\n",
		want: "301ms ok 200 Home", says: []string{"2 of 3 lines left out", "2 sub-results"}, codes: "not-requests",
	},
	"embedded resources, beside another thread": {
		content: jtl("0|300|Home|200|false|u", "0|90|Home-0|200|true|u", "5|40|Home|200|true|u|OK|Group 1-2",
			"90|200|Home-1|200|true|u",
			"90|100|Home-1-0|302|true|u", "95|205|Home-2|404|false|u", "300|50|Home-3|200|true|u"),
		want: "300ms bad 200 Home; 40ms ok 200 Home; 50ms ok 200 Home-3", says: []string{"4 sub-results", "(1 failed)"},
		codes: "not-requests",
	},
	"stamped at the end": {
		content: jtl("301|301|Home|200|true|u", "100|100|Home-0|302|true|u", "301|201|Home-1|200|true|u",
			"900|500|Step-1|200|true|u", "910|10|Step-2|200|true|u"),
		want: "301ms ok 200 Home; 500ms ok 200 Step-1; 10ms ok 200 Step-2", codes: "not-requests",
	},
	"sub-results named by URL": {
		content: jtl("0|301|Home|200|true|u", "0|100|http://a.test/|302|true|u", "100|201|https://a.test/|200|true|u",
			"301|9|https://a.test/b|200|true|u"),
		want: "301ms ok 200 Home; 9ms ok 200 /b", codes: "not-requests",
	},
	"parent transaction first": {
		content: jtl("0|50|Buy|200|true|null|"+inTransaction(0), "0|30|Buy-0|200|true|u", "0|10|Cart-0|302|true|u",
			"10|20|Cart-1|200|true|u", "30|20|Buy-1|200|true|u"),
		want: "30ms ok 200 Buy-0; 20ms ok 200 Buy-1", says: []string{"3 of 5 lines", "1 transaction controller row"},
		codes: "transactions-skipped",
	},
	"transaction without its message": {
		content: jtl("0|50|Buy|200|true|null|", "0|30|Buy-0|200|true|u", "30|20|Buy-1|200|true|u"),
		want:    "30ms ok 200 Buy-0; 20ms ok 200 Buy-1", codes: "not-requests",
	},
	"only transactions": {
		content: jtl("0|0|Debug Sampler|200|true|null", "1|50|Buy|200|true|null|"+inTransaction(0)),
		want:    "50ms ok 200 Buy", codes: "not-requests transactions-only",
	},
	"a failure that only a transaction shows": {
		content: jtl("0|10|Login|200|true|u", "10|50|Buy|500|false|null|"+inTransaction(1)),
		want:    "10ms ok 200 Login", codes: "transactions-skipped requests-missing",
	},
	"scripts, setup and the cache": {
		content: jtl("0|5|Seed|200|true|u|OK|setUp Thread Group 1-1", "10|3|Sign token|200|true|null",
			"20|9|List|200|true|u", "30|0|Logo|200|true|u|(ex cache)",
			"40|1|Pay|Non HTTP response code: java.net.URISyntaxException|false|null|Non HTTP response message: Illegal character"),
		want: "9ms ok 200 List; 1ms broken 0 Pay Illegal character", says: []string{"1 sample without a URL", "1 setup",
			"1 cache hit"}, codes: "not-requests",
	},
	"a quick request with a numbered name": {content: jtl("0|9|Step|200|true|u", "9|1|Step-1|200|true|u"),
		want: "9ms ok 200 Step; 1ms ok 200 Step-1"},
	"no HTTP at all": {content: jtl("0|7|Query|200|true|null"), want: "7ms ok 200 Query"},
	"labels that start with a path": {
		content: jtl("0|1|GET /orders - cached|200|true|u", "10|9|GET /orders - cold|200|true|u"),
		want:    "1ms ok 200 GET /orders - cached; 9ms ok 200 GET /orders - cold",
	},
	"XML": {
		content: `<?xml version="1.0" encoding="UTF-8"?>
<testResults version="1.2">
<sample t="50" ts="1797746400000" s="false" lb="Buy" rc="200" rm="` + inTransaction(1) + `" tn="G 1-1">
  <httpSample t="30" ts="1797746400000" s="true" lb="Cart &amp; list" rc="200" rm="OK" tn="G 1-1">
    <httpSample t="10" ts="1797746400000" s="true" lb="first" rc="302" rm="Found" tn="G 1-1"/>
    <responseData class="java.lang.String">&#x1f;&#0;&lt;p&gt;</responseData>
  </httpSample>
  <httpSample t="20" ts="1797746400030" s="false" lb="Pay" rc="200" rm="OK" tn="G 1-1"><assertionResult><failure>true</failure></assertionResult></httpSample>
</sample>
</testResults>`,
		want: "30ms ok 200 Cart & list; 20ms bad 200 Pay", codes: "transactions-skipped",
	},
}

// istio writes a line in Istio's default format.
func istio(request, result, agent, cluster string) string {
	return fmt.Sprintf(`[2026-12-20T06:00:00.003Z] "%s" %s - "-" 0 512 21 20 "-" "%s" "a1" "shop" "-" %s 127.0.0.6:1 10.0.0.5:80 10.0.1.1:2 - default`+"\n",
		request, result, agent, cluster)
}

func inbound(result string) string { return istio("GET /a HTTP/1.1", result, "curl/8", "inbound|80||") }

func cloudEntry(request, payload string) string {
	return `{"timestamp":"2026-12-20T06:00:00Z","httpRequest":{"latency":"0.021s","requestUrl":"https://a.test/a",` +
		request + `},"jsonPayload":{` + payload + "}}\n"
}

const (
	answered = "200 - via_upstream"
	okLine   = "21ms ok 200 GET /a"
	jsonLine = `{"start":"2026-12-20T06:00:00Z","duration_ms":21,"status":200,"method":"GET","path":"/a"}` + "\n"

	fullNginx = `$msec "$request" $status $request_time "$http_user_agent" $upstream_cache_status "$upstream_addr" "$upstream_status" "$request_completion"`
)

var proxyCases = map[string]lineCase{
	"sidecar": {
		content: istio("GET /stock HTTP/1.1", answered, "app", "outbound|80||stock") + istio("GET /b HTTP/1.1",
			"404 NR route_not_found", "app", "-") +
			inbound(answered) + istio("- - -", "0 - -", "-", "outbound|5432||db") + istio("GET /x HTTP/1.1", answered,
			"app", "PassthroughCluster") +
			istio("GET /ready HTTP/1.1", answered, "kube-probe/1.33", "inbound|80||") +
			inbound("101 DC downstream_remote_disconnect"),
		logFormat: "istio", want: "21ms bad 404 GET /b; " + okLine, codes: "not-requests",
		says: []string{"5 of 7 lines", "2 outbound calls", "1 TCP connection", "1 health", "1 WebSocket"},
	},
	"gateway": {
		content: istio("GET /a HTTP/1.1", answered, "curl/8", "outbound|80||shop") + istio("GET /a HTTP/1.1", answered,
			"curl/8", "outbound|80||stock") +
			istio("GET /a HTTP/1.1", "301 - direct_response", "curl/8", "-"),
		logFormat: "istio", want: okLine + "; " + okLine, says: []string{`"shop", "stock"`},
		codes: "not-requests outbound-only several-services",
	},
	"a 200 that the service cut": {content: inbound("200 UC upstream_reset_after_response_started{connection_termination}"), logFormat: "istio",
		want: "21ms broken 200 GET /a the service closed the connection (UC)"},
	"a 200 that timed out": {content: inbound("200 DI,UT response_timeout"), logFormat: "istio",
		want: "21ms timeout 200 GET /a the request timed out (UT)"},
	"a 200 with a new flag": {content: inbound("200 XY -"), logFormat: "istio", want: "21ms broken 200 GET /a response flag XY"},
	"a delay is no failure": {content: inbound("200 DI via_upstream") +
		inbound("200 RFCF cache.response_from_cache_filter"), logFormat: "istio", want: okLine, codes: "not-requests"},
	"gRPC without statuses": {content: istio("POST /shop.v1.Orders/Get HTTP/2", answered, "grpc-go", "inbound|80||"),
		logFormat: "istio",
		want:      "21ms ok 200 POST /shop.v1.Orders/Get", codes: "omits-failures"},
	"gRPC statuses": {
		content: "1797746400 1 200 /s.Orders/Get OK\n1797746401 2 200 /s.Orders/Get Unavailable\n1797746402 3 200 " +
			"/s.Orders/Get Unknown\n1797746403 4 200 /a Unknown\n",
		logFormat: "%START_TIME(%s)% %DURATION% %RESPONSE_CODE% %REQ(:PATH)% %GRPC_STATUS%",
		want:      "1ms ok 200 /s.Orders/Get; 2ms bad 200 /s.Orders/Get; 3ms bad 200 /s.Orders/Get; 4ms ok 200 /a",
	},
	"Istio's JSON": {
		content: "2026-12-20T05:59:58.1Z\tinfo\tready\n" +
			`{"start_time":"2026-12-20T06:00:00Z","duration":900,"response_code":0,"response_flags":"-","method":null,"path":null,"upstream_cluster":"inbound|5432||"}
{"start_time":"2026-12-20T06:00:00Z","duration":2,"response_code":200,"response_flags":"-","method":"GET","path":"/b","upstream_cluster":"outbound|80||b"}
{"start_time":"2026-12-20T06:00:00Z","duration":21,"response_code":200,"response_flags":"DC","method":"GET","path":"/a","upstream_cluster":"inbound|80||"}`,
		want: "21ms broken 200 GET /a the client closed the connection (DC)", codes: "lines-skipped not-requests",
	},
	"nginx": {
		content: `1797746400.000 "GET /logo HTTP/1.1" 200 0.001 "-" - "-" "-" "OK"
1797746401.000 "GET /a HTTP/1.1" 503 0.002 "-" - "-" "-" "OK"
1797746402.000 "GET /a HTTP/1.1" 200 0.003 "-" MISS "a:80, b:80" "502, 200" "OK"
1797746403.000 "GET /a HTTP/1.1" 200 0.004 "-" HIT "-" "-" "OK"
1797746404.000 "GET /a HTTP/1.1" 200 0.005 "-" STALE "a:80" "500" "OK"
1797746405.000 "GET /a HTTP/1.1" 200 0.006 "-" - "a:80" "200" ""
1797746406.000 "\x16\x03\x01" 400 0.007 "-" - "-" "-" "OK"
1797746407.000 "GET / HTTP/1.1" 200 0.008 "GoogleHC/1.0" - "a:80" "200" "OK"
`, logFormat: fullNginx, codes: "not-requests proxy-retried", says: []string{"4 of 8 lines", "1 response that the proxy gave", "1 request succeeded only after"},
		want: "2ms bad 503 GET /a; 3ms ok 200 GET /a b:80; 5ms bad 200 GET /a a:80; 6ms broken 200 GET /a a:80 the " +
			"response was cut short",
	},
	"nginx with lengths": {
		content:   "1797746400.000 GET 200 0.001 2 1000\n1797746401.000 HEAD 200 0.002 0 1000\n1797746402.000 GET 200 0.003 9 -\n",
		logFormat: "$msec $request_method $status $request_time $body_bytes_sent $sent_http_content_length",
		want:      "1ms broken 200 the response was cut short; 2ms ok 200; 3ms ok 200",
	},
	"nginx with no server up": {content: `1797746400.000 "GET /a HTTP/1.1" 502 0.001 "-" - "shop" "502" "OK"`,
		logFormat: fullNginx, want: "1ms bad 502 GET /a"},
	"nginx as the service": {content: `1797746400.000 "GET /a HTTP/1.1" 200 0.021 "-" - "-" "-" "OK"`,
		logFormat: fullNginx, want: okLine, codes: "proxy-only"},
	"Cloud Logging": {
		content: cloudEntry(`"status":200`, `"statusDetails":"backend_connection_closed_after_partial_response_sent"`) +
			cloudEntry(`"status":200,"cacheHit":true`, "") + cloudEntry(`"status":403`,
			`"statusDetails":"denied_by_security_policy"`) +
			cloudEntry(`"status":302`, `"statusDetails":"handled_by_identity_aware_proxy"`) + cloudEntry(`"status":101`,
			`"statusDetails":"websocket_closed"`) +
			cloudEntry(`"status":429`, `"statusDetails":"throttled_by_security_policy"`) +
			cloudEntry(`"status":200,"cacheHit":true,"cacheValidatedWithOriginServer":true`,
				`"statusDetails":"response_from_cache_validated"`) +
			cloudEntry(`"status":200`, `"proxyStatus":"error=\"connection_terminated\""`),
		want:  `21ms broken 200 /a backend_connection_closed_after_partial_response_sent; 21ms bad 429 /a; 21ms ok 200 /a; 21ms broken 200 /a error="connection_terminated"`,
		codes: "maybe-sampled not-requests", says: []string{"4 of 8 lines", "1 cache hit",
			"1 request that Cloud Armor denied (1 failed)"},
	},
	"HAProxy": {
		content: `Dec 20 06:00:00 lb haproxy[7]: 10.1.0.1:4 [20/Dec/2026:06:00:00.003] web shop/a 0/0/1/20/21 200 512 - - ---- 1/1/0/0/0 0/0 "GET /a HTTP/1.1"
10.1.0.1:4 [20/Dec/2026:06:00:01.003] web shop/a 0/0/1/2/3 200 90 - - SD-- 1/1/0/0/0 0/0 {curl} "GET /a HTTP/1.1"
10.1.0.1:4 [20/Dec/2026:06:00:02.003] web web/<STATS> 0/0/0/0/1 200 90 - - LR-- 1/1/0/0/0 0/0 "GET /stats HTTP/1.1"
`, logFormat: "haproxy", want: okLine + " a; 3ms broken 200 GET /a a aborted in state SD--", codes: "not-requests",
	},
	"plain lines and messages in a JSON log": {
		content: "[INFO] listening\n{port 80}\n" + `{"start":"2026-12-20T06:00:00Z","msg":"ready"}` + "\n" + jsonLine +
			"panic: {\"a\"\n" + jsonLine,
		want: okLine + "; " + okLine, says: []string{"not JSON were left out: 3, the first being line 1",
			"1 log message"}, codes: "lines-skipped not-requests",
	},
	"start and end": {
		content: "start_time,end_time,status\n2026-12-20T06:00:00Z,2026-12-20T06:00:00.021Z,200\n2026-12-20T06:00:01Z,2026-12-20T06:00:03Z,500\n",
		want:    "21ms ok 200; 2s bad 500",
	},
	"vegeta out of targets": {
		content: "1797746400000000000,200,21000000,0,0,,,,0,GET,http://a.test/a,\n1797746400100000000,0,9000,0,0,no " +
			"targets to attack,,,1,,,\n",
		want: okLine, codes: "not-requests",
	},
}

func TestOnlyServedRequestsCount(t *testing.T) {
	for _, cases := range []map[string]lineCase{jmeterCases, proxyCases} {
		for name, test := range cases {
			t.Run(name, test.check)
		}
	}
}

// The files were written by k6 1.2.3 and Traefik 3.7.1, for a server that cuts /cut short.
func TestWhatTheToolsWrote(t *testing.T) {
	const k6 = "18.638ms ok 200 GET /ok; 57.837ms ok 302 GET /old; 55.934ms ok 200 GET /ok; 15.343ms broken 0 GET /cut " +
		"unexpected EOF; " +
		"200.446ms timeout 0 GET /slow request timeout; 24.402ms bad 500 GET /bad; 59.905ms ok 404 GET /missing; " +
		"11.308ms broken 0 GET /cut unexpected EOF; 11.893ms bad 500 GET /bad"
	for _, file := range []string{"k6-mixed.csv", "k6-mixed.json"} {
		t.Run(file, lineCase{content: sample(t, file), want: k6, says: []string{"3 setup or teardown", "1 k6 check"},
			codes: "not-requests checks-failed"}.check)
	}
	lineCase{
		content: sample(t, "traefik.log"), says: []string{"1 WebSocket"}, codes: "lines-skipped not-requests",
		want: "31µs bad 404 GET /ping; 12.015ms ok 200 GET /ok; 11.229ms bad 500 GET /bad; 21.666ms broken 200 GET /cut " +
			"the response was cut short; 504.791ms bad 499 GET /slow",
	}.check(t)
}

func TestKubectlPrefixesChangeNothing(t *testing.T) {
	for _, s := range samples {
		for _, prefix := range []string{"[pod/shop-5d9c/app] ", "2026-12-20T06:00:09.123456789Z ",
			"[pod/shop/app] 2026-12-20T07:00:09.000000000+01:00 "} {
			content := prefix + strings.ReplaceAll(strings.TrimSpace(sample(t, s.file)), "\n", "\n"+prefix) + "\n"
			if c, err := tryText(content, Options{LogFormat: s.logFormat}); err != nil || c.describe() != s.want {
				t.Errorf("%s after %q: error %v, requests\n%s", s.file, prefix, err, c.describe())
			}
		}
	}
	lineCase{content: "2026-12-20T06:00:00.003000000Z 21 200\n", logFormat: "%START_TIME% %DURATION% %RESPONSE_CODE%",
		want: "21ms ok 200"}.check(t)
}

func TestTheOrderOfLinesDecidesNothing(t *testing.T) {
	lines := slices.Collect(strings.Lines(proxyCases["sidecar"].content))
	random := rand.New(rand.NewPCG(1, 1))
	for range 50 {
		random.Shuffle(len(lines), func(i, j int) { lines[i], lines[j] = lines[j], lines[i] })
		if c := mustText(t, strings.Join(lines, ""), Options{LogFormat: "istio"}); len(c.records) != 2 ||
			!strings.HasPrefix(c.events[0].Message, "5 of 7") {
			t.Fatalf("%q gave %+v\n%s", lines, c.events, c.describe())
		}
	}
}

const gatlingLog = "RUN\tshop.Load\tload\t1797746400000\t \t3.9.5\nREQUEST\t\tlist\t1797746400003\t1797746400024\tOK\t " +
	"\nREQUEST\t\tpay\t1797746400103\t1797746400105\tKO\tfound 500\n"

func TestOtherFormatsAreNamed(t *testing.T) {
	const locust = "Timestamp,User Count,Type,Name,Requests/s,Failures/s,50%,95%,Total Average Response " +
		"Time\n1797746400,10,,Aggregated,9.5,0,20,40,21.5\n"
	for content, want := range map[string]string{
		locust: "Locust's summary",
		"timestamp,latency_ms,p50,p95\n1797746400,2,1,3\n":  "summary",
		"Label,# Samples,Average,90% Line\nHome,10,20,30\n": "summary",
		gatlingLog: "Gatling's simulation.log",
		"\x00\x00\x00\x00\x063.13.5\x00\x00\x00\x00\x09shop.Load":  "Gatling's binary",
		proxyCases["HAProxy"].content:                              "--log-format haproxy",
		`{"resourceSpans":[{"scopeSpans":[]}]}`:                    "OTLP",
		`{"log":{"version":"1.2","entries":[]}}`:                   "HAR",
		cloudEntry(`"status":200,"cacheHit":true`, ""):             "no requests: 1 of 1 line left out",
		jtl("0|1|a|200|true|u") + "timeStamp,elapsed,success\n1\n": "input:3: a second header",
		"start,end\n1797746401,1797746400\n":                       "negative",

		`127.0.0.1 - - [24/Dec/2026:04:55:45 +0000] "GET /ok HTTP/1.1" 200 2 "-" "-" 3 "shop@file" "http://127.0.0.1:18471" 10ms`: "--accesslog.format=json",
	} {
		if _, err := tryText(content, Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got error %v, want %q", content, err, want)
		}
	}
	if _, err := tryText(locust, Options{Columns: columns(t, "latency=Total Average Response Time"), LatencyUnit: ms}); err == nil {
		t.Error("naming a column turned a summary into requests")
	}
	_, requests, _ := strings.Cut(gatlingLog, "\n")
	advised := Options{Columns: columns(t, "endpoint=3", "time=4", "end=5", "success=6")}
	if got := mustText(t, requests, advised).describe(); got != "0s 21ms ok 0 list\n100ms 2ms broken 0 pay no response\n" {
		t.Errorf("the advice for Gatling gives\n%s", got)
	}
}

func TestARowOfCommasIsRefusedAtOnce(t *testing.T) {
	for _, start := range []string{"", "start_s,latency_s\n", "start_s,latency_s\n1,1\n\"\n\""} {
		rest := &endless{fill: ','}
		err := Read([]string{"-"}, Options{Stdin: io.MultiReader(strings.NewReader(start), rest)}, new(capture))
		if !errors.Is(err, textfile.ErrTooManyColumns) || rest.given > 1<<20 {
			t.Errorf("%q: error %v after %d bytes", start, err, rest.given)
		}
	}
	mustText(t, "start_s,latency_s,body\n1,1,\""+strings.Repeat(`"",`, 50_000)+"\"\n", Options{})
}

func TestAConstantRateIsAnOpenLoop(t *testing.T) {
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 4))
		gap := []time.Duration{20 * ms, 5 * ms, 100 * ms}[seed%3]
		lateness := []time.Duration{ms / 10, ms, 2 * ms, ms / 2}[seed%4]
		var paced, waiting []results.Record
		next := time.Duration(0)
		for i := range 1000 {
			late, latency := time.Duration(random.Int64N(int64(lateness))), ms/4+time.Duration(random.ExpFloat64()*float64(ms/4))
			at := time.Duration(i)*gap + late
			paced = append(paced, results.Record{Scheduled: at, Sent: at, Finished: at + latency})
			// One caller, who pauses for the same gap after each slower response.
			waiting = append(waiting, results.Record{Scheduled: next, Sent: next, Finished: next + 8*latency})
			next += 8*latency + gap + late/10
		}
		if mustText(t, tabulate("start", paced, startOf), Options{}).header.Caveats.ClosedLoop {
			t.Errorf("seed %d: a request every %v was taken for a closed loop", seed, gap)
		}
		if !mustText(t, tabulate("start", waiting, startOf), Options{}).header.Caveats.ClosedLoop {
			t.Errorf("seed %d: a caller who pauses for %v was taken for an open loop", seed, gap)
		}
	}
}

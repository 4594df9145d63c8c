package ingest

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	vegeta "github.com/tsenart/vegeta/v12/lib"
	"golang.org/x/text/encoding/unicode"

	"github.com/loadfit/loadfit/results"
)

const nginxFormat = `$remote_addr [$time_local] "$request" $status $body_bytes_sent "$http_user_agent" $upstream_addr $request_time $msec`

// samples holds the same three requests, as far as each format can: a success,
// a refusal and a timeout.
var samples = []struct {
	file, tool, logFormat, want string
}{
	{"vegeta.csv", "vegeta", "", "0s 21ms ok 200 GET /orders/{id}\n100ms 2ms bad 503 POST /orders\n250ms 1.5s timeout 0 " +
		"GET /orders/{id} context deadline exceeded\n"},
	{"vegeta.json", "vegeta", "", "0s 21ms ok 200 GET /orders/{id}\n100ms 2ms bad 503 POST /orders\n250ms 1.5s timeout " +
		"0 GET /orders/{id} context deadline exceeded\n"},
	{"k6.csv", "k6", "", "0s 21.5ms ok 200 GET /orders/{id}\n100ms 2ms bad 503 POST /orders\n250ms 1.5s timeout 0 GET " +
		"/orders/{id} request timeout\n"},
	{"k6.json", "k6", "", "0s 21.5ms ok 200 GET /orders/{id}\n100ms 2ms bad 503 POST /orders\n250ms 1.5s timeout 0 GET " +
		"/orders/{id} request timeout\n"},
	{"jmeter.jtl", "jmeter", "", "0s 21ms ok 200 Café order\n100ms 2ms bad 200 Pay, then leave\n250ms 1.5s timeout 0 " +
		"Café order Read timed out\n"},
	{"hey.csv", "hey", "", "0s 21.5ms ok 200\n100ms 2ms bad 503\n250ms 1.5s ok 200\n"},
	{"oha.csv", "oha", "", "0s 21.5ms ok 200\n100ms 2ms bad 503\n250ms 1.5s ok 200\n"},
	{"cloud-logging.json", "cloud-logging", "", "0s 21.5ms ok 200 GET /orders/{id} 10.0.0.5\n100ms 2ms bad 503 POST " +
		"/orders 10.0.0.6\n250ms 1.5s broken 0 GET /orders/{id} client_disconnected_before_any_response\n"},
	{"table.csv", "table", "", "0s 21.5ms ok 200 GET /orders/{id}\n100ms 2ms bad 503 POST /orders\n250ms 1.5s timeout 0 " +
		"GET /orders/{id} timed out\n"},
	{"nginx.log", "nginx", nginxFormat, "0s 21ms ok 200 GET /orders/{id} 10.0.0.5:80\n100ms 2ms bad 503 POST /orders " +
		"10.0.0.6:80\n250ms 1.5s bad 499 GET /orders/{id}\n"},
	{"envoy.log", "envoy", "envoy", "0s 21ms ok 200 GET /orders/{id} 10.0.0.5:80\n100ms 2ms bad 503 POST /orders " +
		"10.0.0.6:80\n250ms 1.5s broken 0 GET /orders/{id} the client closed the connection (DC)\n"},
}

func sample(t testing.TB, file string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join("testdata", file))
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func compress(content string, w io.WriteCloser, out *bytes.Buffer) string {
	if _, err := io.WriteString(w, content); errors.Join(err, w.Close()) != nil {
		panic(err)
	}
	return out.String()
}

func gzipped(content string) string {
	var out bytes.Buffer
	return compress(content, gzip.NewWriter(&out), &out)
}

func zstandard(content string) string {
	var out bytes.Buffer
	w, _ := zstd.NewWriter(&out, zstd.WithEncoderLevel(zstd.SpeedFastest))
	return compress(content, w, &out)
}

func TestEveryFormatHoweverSaved(t *testing.T) {
	for _, s := range samples {
		text := sample(t, s.file)
		windows := strings.ReplaceAll(text, "\n", "\r\n")
		utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
		for saved, content := range map[string]string{
			"as is": text, "CRLF": windows, "BOM": "\ufeff" + text, "UTF-16": utf16,
			"Windows-1252": strings.ReplaceAll(text, "é", "\xe9"), "no final newline": strings.TrimSpace(text),
			"blank lines": "\n" + strings.ReplaceAll(text, "\n", "\n\n"),
			"gzip":        gzipped(text), "zstd": zstandard(utf16), "gzip twice": gzipped(gzipped(text)),
		} {
			c, err := tryText(content, Options{LogFormat: s.logFormat})
			if err != nil || c.describe() != s.want || c.header.Tool != s.tool || c.ending.Reason != results.Completed {
				t.Errorf("%s, %s: error %v, tool %s, ending %+v, requests\n%s", s.file, saved, err, c.header.Tool,
					c.ending, c.describe())
			}
			if relative := s.tool == "hey" || s.tool == "oha"; relative != c.header.Start.IsZero() || !relative &&
				!c.header.Start.Equal(epoch.Add(3*ms)) {
				t.Errorf("%s, %s: starts at %v", s.file, saved, c.header.Start)
			}
			if all := fmt.Sprintf("%+v", c); strings.Contains(all, "SECRET") {
				t.Errorf("%s, %s: a secret in %s", s.file, saved, all)
			}
		}
	}
}

func TestLogPresets(t *testing.T) {
	for preset, line := range map[string]string{
		"istio": `[2026-12-20T06:00:00.003Z] "GET /a HTTP/1.1" 200 - via_upstream - "-" 0 135 21 20 "-" "curl/8" "a1" "shop:80" "10.0.0.5:80" ` +
			`outbound|80||shop.staging.svc.cluster.local 10.0.0.9:37652 10.96.0.7:80 10.0.0.9:46520 - default`,
		"ingress-nginx": `10.1.0.1 - - [20/Dec/2026:06:00:00 +0000] "GET /a HTTP/1.1" 200 135 "-" "curl/8" 74 0.021 [staging-shop-80] [] 10.0.0.4:80, 10.0.0.5:80 0, 135 0.001, 0.020 502, 200 a1`,
	} {
		if got := mustText(t, line, Options{LogFormat: preset}).describe(); got != "0s 21ms ok 200 GET /a 10.0.0.5:80\n" {
			t.Errorf("%s: got %s", preset, got)
		}
		if _, err := tryText(line, Options{}); err == nil || !strings.Contains(err.Error(), "--log-format "+preset) {
			t.Errorf("%s: got error %v", preset, err)
		}
	}
}

func TestCutFileIsNeverMisread(t *testing.T) {
	for _, s := range samples {
		text := sample(t, s.file)
		for length := len(text) - 1; length > 0; length -= 11 {
			c, err := tryText(text[:length], Options{LogFormat: s.logFormat})
			if err != nil {
				break // the cut has reached the first request
			}
			for _, r := range c.records {
				if !strings.Contains(s.want, " "+r.Latency().String()+" ") {
					t.Errorf("%s cut at %d: a latency of %v", s.file, length, r.Latency())
				}
			}
		}
	}
	for file, cut := range map[string]string{"vegeta.csv": "deadline", "vegeta.json": "deadline", "hey.csv": "1.5000,0",
		"cloud-logging.json": "0.0215"} {
		text := sample(t, file)
		if c := mustText(t, text[:strings.Index(text, cut)+len(cut)], Options{}); len(c.records) != 2 ||
			c.ending.Reason != results.Truncated {
			t.Errorf("%s: %d requests, ending %+v", file, len(c.records), c.ending)
		}
	}
}

func TestCaveats(t *testing.T) {
	const wholeSeconds = "metric_name,timestamp,metric_value,status\nhttp_req_duration,1797746401,20.5,200\nhttp_req_duration,1797746402,20.5,200\n"
	for name, test := range map[string]struct {
		content string
		options Options
		want    results.Caveats
		codes   string
	}{
		"hey": {sample(t, "hey.csv"), Options{}, results.Caveats{TimeStep: ms, LatencyStep: ms / 10,
			ClosedLoop: true, OmitsFailures: true}, ""},
		"hey, open": {sample(t, "hey.csv"), Options{Loop: OpenLoop},
			results.Caveats{TimeStep: ms, LatencyStep: ms / 10, OmitsFailures: true}, ""},
		"k6": {wholeSeconds, Options{}, results.Caveats{TimeStep: time.Second}, ""},
		"k6, dropping": {wholeSeconds + "dropped_iterations,1797746402,1,\n", Options{},
			results.Caveats{TimeStep: time.Second}, "generator-dropped"},
		"jmeter": {sample(t, "jmeter.jtl"), Options{}, results.Caveats{TimeStep: ms, LatencyStep: ms},
			"transactions-skipped"},
		"log": {sample(t, "cloud-logging.json"), Options{}, results.Caveats{TimeStep: ms}, "maybe-sampled not-requests"},
		"sampled log": {sample(t, "cloud-logging.json"), Options{Sampled: true},
			results.Caveats{TimeStep: ms, Sampled: true}, "not-requests"},
		"mixed log": {sample(t, "envoy.log"), Options{LogFormat: "envoy"},
			results.Caveats{TimeStep: ms, LatencyStep: ms}, "lines-skipped"},
		"no status": {"start_us,latency_us\n1,1\n", Options{}, results.Caveats{OmitsFailures: true}, "omits-failures"},
		"no latency": {"start_us,latency_us,status\n1,1,200\n2,,0\n", Options{}, results.Caveats{OmitsFailures: true},
			"omits-failures"},
	} {
		test.want.NoSchedule = true
		if c := mustText(t, test.content, test.options); c.header.Caveats != test.want || c.codes() != test.codes {
			t.Errorf("%s: caveats %+v, events %q", name, c.header.Caveats, c.codes())
		}
	}
}

func TestTablesAsPeopleWriteThem(t *testing.T) {
	const want = "0s 1.2345s ok 200\n1.5s 20ms bad 500\n"
	for name, test := range map[string]struct {
		content string
		options Options
	}{
		"title and empty rows": {content: "Load test, Friday\n,,\nStart (s),Latency [ms],HTTP " +
			"status\n0,1234.5,200\n,,\n# pause\n1.5,20,500\n"},
		"decimal commas":   {content: "sep=;\nstart_s;latency_ms;status\n0;1.234,5;200\n1,5;20;500\n"},
		"grouped digits":   {content: "startMs,latencyMs,status\n0,\"1,234.5\",200\n\"1,500\",20,500\n"},
		"tabs and padding": {content: " start_s \tlatency_s\tstatus\n 0\t1.2345 \t200 OK\n1.5\t2e-2\t500.0\n"},
		"units in values":  {content: "start|latency|status\n1797746400|1.2345s|200\n1797746401.5|20 ms|500\n"},
		"end stamps":       {content: "end,latency_us,status\n1797746401234500,1234500,200\n1797746401520000,20000,500\n"},
		"zones": {content: "start,latency_ms,status\n2026-12-20 07:00:00+01,1234.5,200\n2026/12/20 " +
			"06:00:01.5 UTC,20,500\n"},
		"American dates": {content: "start,latency_ms,status\n12/20/2026 11:59:59 PM,1234.5,200\n12/21/2026 " +
			"12:00:00.5 AM,20,500\n"},
		"German dates": {content: "start;latency_ms;status\n01.02.2026 23:59:59;1234,5;200\n02.02.2026 " +
			"00:00:00,5;20;500\n"},
		"across midnight":  {content: "start,latency_ms,status\n23:59:59,1234.5,200\n00:00:00.5,20,500\n"},
		"two files joined": {content: "start_s,latency_ms,status\n0,1234.5,200\n\ufeffstart_s,latency_ms,status\n1.5,20,500\n"},
		"stated date order": {"start,latency_ms,status\n01/02/2026 23:59:59,1234.5,200\n02/02/2026 " +
			"00:00:00.5,20,500\n", Options{DateOrder: DayFirst}},
		"stated mark":  {"start_ms;latency_us;status\n0;1234500;200\n1.500;20.000;500\n", Options{DecimalMark: ','}},
		"stated units": {"time,latency,status\n0,1234.5,200\n1500,20,500\n", Options{TimeUnit: ms, LatencyUnit: ms}},
		"no header": {"200,0,1234.5\n500,1500,20\n",
			Options{Columns: columns(t, "time=2", "latency=3", "status=1"), TimeUnit: ms, LatencyUnit: ms}},
		"nested JSON": {`{"at_s":0,"r":{"d_ms":1234.5,"c":200}}{"at_s":1.5,"x":[{}],"r":{"d_ms":20,"c":"500"}}`,
			Options{Columns: columns(t, "latency=r.d_ms", "status=r.c")}},
	} {
		if c, err := tryText(test.content, test.options); err != nil || c.describe() != want {
			t.Errorf("%s: error %v, requests\n%s", name, err, c.describe())
		}
	}
}

func TestQuestionsAndRefusals(t *testing.T) {
	const header = "start_s,latency_ms,status\n"
	for content, want := range map[string]string{
		"timestamp,latency\n1797746400,12\n": "input:2: in what unit is the latency \"12\"? Say so " +
			"with --latency-unit",
		"time,latency_ms\n12,12\n":                              "--time-unit",
		header + "1,\"1,234\",200\n":                            "--decimal",
		"start_s;latency_ms\n1;1.234\n":                         "--decimal",
		"start,latency_ms\n01/02/2026 10:00:00,1\n":             "--date-order",
		"start_s,latency_ms,duration_ms\n1,2,3\n":               "--column latency=",
		"start_s,spent\n1,2\n":                                  "--column latency=NAME (the file has start_s, spent)",
		"timeStamp,elapsed,label\n1.79775E+12,12,a\n":           "rounded",
		header + "1,2,200\n2,soon,200\n3,2,200\n":               `input:3: "soon" is not a latency`,
		header + "1,2.5,200\n2,2,5,200\n":                       "input:3: the row has 4 columns",
		header + "1,2,200\n2\n3,2,200\n":                        "input:3: the row has 1 of the 3",
		header + "1,-2,200\n":                                   "negative",
		header + "1,2,14\n":                                     "not an HTTP status",
		header + "1,2,200\n1797746400,2,200\n":                  "400 days",
		"start_s,latency_ms,label\n1,2,\"a\n2,2,b\n3,2,c\"\n":   "input:2: a quote opens",
		"{\"start_s\":1,\"latency_s\":1}\n{\"a\":SECRET}\n":     "input:2: not valid JSON",
		"{\"start_s\":1,\"latency_s\":1}\n{\"a\":1\n{}\n":       "input:2: not valid JSON",
		"http://u:SECRET@a/,token=SECRET\n":                     "column's number",
		header + "Bearer SECRET,2,200\n":                        "is not a time",
		header:                                                  "no requests",
		"[]":                                                    "no requests",
		"":                                                      "empty",
		"hello\n":                                               "known format",
		"#[Histogram log format version 1.2]\n":                 "HdrHistogram log",
		"<?xml version=\"1.0\"?><project/>":                     "XML other than",
		"PK\x03\x04":                                            "zip",
		header + "#DIV/0!,2,200\n":                              "is not a time",
		"x" + sample(t, "vegeta.csv"):                           "input:1:",
		"\x7fELF\x02\x01\x01\x00":                               "binary",
		`{"metrics":{"http_req_duration":{"avg":1}}}`:           "summary",
		`{"method":"GET","url":"http://a.test/"}`:               "--targets",
		sample(t, "envoy.log"):                                  "--log-format envoy",
		`::1 - - [20/Dec/2026:06:00:00 +0000] "GET / H" 200 12`: "$request_time",
	} {
		if _, err := tryText(content, Options{}); err == nil || !strings.Contains(err.Error(), want) ||
			strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%q: got error %v, want %q", content, err, want)
		}
	}
	for format, want := range map[string]string{"istio": "no line matches", "combined": "one of envoy",
		nginxCombined: "needs a time and a latency"} {
		if _, err := tryText(sample(t, "envoy.log"), Options{LogFormat: format}); err == nil ||
			!strings.Contains(err.Error(), want) {
			t.Errorf("--log-format %s: got error %v, want %q", format, err, want)
		}
	}
}

// endless repeats a byte, and counts how many it has given.
type endless struct {
	fill  byte
	given int
}

func (e *endless) Read(p []byte) (int, error) {
	for i := range p {
		p[i] = e.fill
	}
	e.given += len(p)
	return len(p), nil
}

func TestEndlessRowIsRefusedAtTheLimit(t *testing.T) {
	for _, start := range []string{"start_s,latency_s\n", `{"a":"`} {
		rest := &endless{fill: '1'}
		err := Read([]string{"-"}, Options{Stdin: io.MultiReader(strings.NewReader(start), rest)}, new(capture))
		if !errors.Is(err, errRowTooLong) || rest.given > maxRow+1<<20 {
			t.Errorf("%q: error %v after %d bytes", start, err, rest.given)
		}
	}
}

func TestDecompressionIsLimited(t *testing.T) {
	content, release, err := decompress(strings.NewReader(strings.Repeat(zstandard(strings.Repeat("\n", 1<<20)), 1000)))
	if err != nil {
		t.Fatal(err)
	}
	defer release()
	if n, err := io.Copy(io.Discard, content); err == nil || !strings.Contains(err.Error(), "decompresses to over") ||
		n > freeExpansion+1<<20 {
		t.Errorf("error %v after %d bytes", err, n)
	}
}

func TestDamagedGzip(t *testing.T) {
	records := poisson(1, 60*time.Second, 100)
	file := gzipped(tabulate("start", records, startOf))
	if c := mustText(t, file[:len(file)/2], Options{}); c.ending.Reason != results.Truncated || len(c.records) < len(records)/4 {
		t.Errorf("cut: %d of %d requests, ending %+v", len(c.records), len(records), c.ending)
	}
	flipped := []byte(file)
	flipped[len(flipped)-6] ^= 1
	if _, err := tryText(string(flipped), Options{}); err == nil || !strings.Contains(err.Error(), "damaged") {
		t.Errorf("flipped: error %v", err)
	}
}

// attack has vegeta's own encoder write one attack, each result 100 ms after the last.
func attack(encoder func(io.Writer) vegeta.Encoder, name string, start time.Duration, count int) string {
	var out bytes.Buffer
	encode := encoder(&out)
	for seq := count - 1; seq >= 0; seq-- { // results come in any order
		_ = encode(&vegeta.Result{
			Attack: name, Seq: uint64(seq), Code: 200, Timestamp: epoch.Add(start + time.Duration(seq)*100*ms), Latency: 7 * ms,
			Method: "GET", URL: "http://a.test/", Body: []byte("SECRET"), Headers: map[string][]string{"Set-Cookie": {"SECRET"}},
		})
	}
	return out.String()
}

func TestAnAttackIsAStage(t *testing.T) {
	for name, encoder := range map[string]func(io.Writer) vegeta.Encoder{
		"gob": vegeta.NewEncoder, "CSV": vegeta.NewCSVEncoder, "JSON": vegeta.NewJSONEncoder} {
		file := attack(encoder, "late", 9*time.Second, 10) + attack(encoder, "", 0, 20) + attack(encoder, "", 2*time.Second, 30) +
			attack(encoder, "beside", 9*time.Second+50*ms, 10)
		want := []results.Stage{
			{Duration: 2 * time.Second},
			{Index: 1, Start: 2 * time.Second, Duration: 3 * time.Second},
			{Index: 2, Name: "late + beside", Start: 9 * time.Second, Duration: time.Second},
		}
		if c := mustText(t, file, Options{}); !slices.Equal(c.stages, want) || len(c.records) != 70 ||
			c.header.Target != "http://a.test" {
			t.Errorf("%s: %d requests to %s in %+v", name, len(c.records), c.header.Target, c.stages)
		}
		if c := mustText(t, file[:len(file)-60], Options{}); len(c.records) != 69 || c.ending.Reason != results.Truncated {
			t.Errorf("%s, cut: %d requests, ending %+v", name, len(c.records), c.ending)
		}
	}
}

func TestVegetaReadsTheExport(t *testing.T) {
	var out bytes.Buffer
	w := NewVegetaWriter(&out)
	err := errors.Join(
		w.Begin(results.Header{Start: epoch, Target: "https://shop.test/orders", Timeout: time.Second}),
		w.Stage(results.Stage{Rate: 50, Warmup: time.Second, Duration: 2 * time.Second}),
		w.Record(results.Record{Finished: 5 * ms, Status: 200}),
		w.Record(results.Record{Scheduled: 1000 * ms, Sent: 1004 * ms, Finished: 1020 * ms, Status: 200, Endpoint: "GET /orders"}),
		w.Record(results.Record{Scheduled: 1100 * ms, Sent: 1100 * ms, Finished: 1100 * ms, Outcome: results.Dropped}),
		w.Record(results.Record{Scheduled: 1200 * ms, Sent: 1200 * ms, Finished: 1202 * ms, Outcome: results.BadStatus,
			Status: 503}),
		w.Stage(results.Stage{Index: 1, Rate: 50, Start: 3 * time.Second, Duration: time.Second}),
		w.Record(results.Record{Stage: 1, Scheduled: 3000 * ms, Sent: 3000 * ms, Finished: 3999 * ms,
			Outcome: results.TimedOut, Status: 200, Error: "timeout"}),
		w.End(results.Ending{}),
	)
	if err != nil {
		t.Fatal(err)
	}
	var metrics vegeta.Metrics
	decoder := vegeta.DecoderFor(bytes.NewReader(out.Bytes()))
	for r := new(vegeta.Result); decoder.Decode(r) == nil; r = new(vegeta.Result) {
		metrics.Add(r)
	}
	metrics.Close()
	if metrics.Requests != 3 || metrics.Success != 1.0/3 || metrics.Latencies.Total != 1022*ms ||
		!metrics.Earliest.Equal(epoch.Add(time.Second)) {
		t.Errorf("vegeta reports %+v", metrics)
	}
	c := mustText(t, out.String(), Options{})
	if want := "0s 20ms ok 200 GET /orders\n200ms 2ms bad 503\n2s 1s timeout 0 timeout\n"; c.describe() != want ||
		len(c.stages) != 2 || c.header.Target != "https://shop.test" {
		t.Errorf("read back as %+v\n%s", c.stages, c.describe())
	}
}

func FuzzRead(f *testing.F) {
	for _, s := range samples {
		f.Add(sample(f, s.file), s.logFormat)
	}
	for _, cases := range []map[string]lineCase{jmeterCases, proxyCases} {
		for _, test := range cases {
			f.Add(test.content, test.logFormat)
		}
	}
	f.Add("[pod/a/b] 2026-12-20T06:00:09.123456789Z "+jsonLine, "")
	f.Add(attack(vegeta.NewEncoder, "a", 0, 3), "")
	f.Add("start;latency_ms\n01.02.2026 10:00:00,5;1.234,5\n", "")
	f.Fuzz(func(t *testing.T, content, logFormat string) {
		c, err := tryText(content, Options{LogFormat: logFormat})
		if err != nil || isRunFile([]byte(content)) {
			return
		}
		for _, r := range c.records {
			if stage := c.stages[r.Stage]; r.Sent < stage.Start || r.Sent >= stage.Start+stage.Duration {
				t.Fatalf("%+v is outside %+v", r, stage)
			}
		}
		if len(c.records) == 0 || c.ending.Reason == "" {
			t.Fatalf("accepted as %+v", c)
		}
	})
}

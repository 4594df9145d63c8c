package loadfit_test

import (
	"errors"
	"io/fs"
	"math"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loadfit/loadfit"
)

var flag = regexp.MustCompile(`--[a-z]|\s-[A-Za-z]\b`)

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil {
		t.Errorf("no error, want one with %q", text)
		return
	}
	message := err.Error()
	t.Log(message)
	if !strings.HasPrefix(message, "loadfit: ") || strings.Count(message, "loadfit: ") > 1 || !strings.Contains(message, text) {
		t.Errorf("want %q in: %s", text, message)
	}
	if flag.MatchString(message) || strings.Contains(message, "hunter2") || strings.Contains(message, "\x1b") {
		t.Errorf("a flag, a secret or an escape in: %q", message)
	}
}

func TestBadTestNamesItsFieldAndSendsNothing(t *testing.T) {
	url := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request was sent") })
	closed := httptest.NewServer(answer(200))
	closed.Close()
	one, folder, taken := []float64{1}, t.TempDir(), write(t, "mine")
	type Test = loadfit.Test
	for want, tests := range map[string][]Test{
		"Test.URL": {
			{URL: " "}, {URL: "localhost:80"}, {URL: "ftp://127.0.0.1/"}, {URL: "http://"}, {URL: "http://127.0.0.1:99999/"},
			{URL: "http://me:hunter2%@127.0.0.1/"}, {URL: "http://{{seq}}/"}, {URL: url + "/{{id}}"}, {URL: url + "/?a={{csv.a}}"},
		},
		"Test.Method": {{Method: "G ET"}, {Method: "CONNECT"}},
		"Test.Header": {
			{Header: http.Header{"A b": {"c"}}}, {Header: http.Header{"Authorization": {"hunter2\nA: b"}}},
			{Header: http.Header{"A": {"{{id}}"}}},
		},
		"Test.Body":    {{Body: []byte("{{id}}")}, {Body: []byte("{{csv.id}}")}},
		"Test.Literal": {{Body: []byte("{{id}}")}},
		"Test.Timeout": {{Timeout: -1}, {Timeout: math.MaxInt64}},
		"Test.Rates": {
			{Rates: []float64{0}}, {Rates: []float64{1, -1}}, {Rates: []float64{math.NaN()}}, {Rates: []float64{math.Inf(1)}},
			{Rates: slices.Repeat(one, 1001)}, {Rates: []float64{10}, MaxRate: 5},
		},
		"Test.Duration": {{Duration: -1}, {Duration: -1, Rates: one}, {Duration: math.MaxInt64}, {Duration: 5, Rates: one}},
		"Test.Warmup":   {{Warmup: -1}, {Warmup: -1, Rates: one}, {Warmup: math.MaxInt64}},
		"Test.MaxRate":  {{MaxRate: -1}, {MaxRate: math.NaN()}, {MaxRate: 1e9}, {MaxRate: -1, Rates: one}},
		"Test.Budget":   {{Budget: -1}, {Budget: time.Second}, {Budget: math.MaxInt64}, {Budget: time.Minute, Rates: one}},
		"Test.SLOs": {
			{SLOs: []string{""}}, {SLOs: []string{"p95>1s"}}, {SLOs: []string{"p95<200"}}, {SLOs: []string{"p95<1s", "latency<1s"}},
			{SLOs: []string{"p95<1s,errors<1%"}}, {SLOs: []string{"errors<0.1"}}, {SLOs: []string{"p95<1s@x"}},
			{SLOs: []string{"p95<1s@5000"}}, {SLOs: []string{"\x1b[2J<1s"}},
		},
		"Test.RunFile": {
			{RunFile: taken}, {RunFile: folder}, {RunFile: "-"}, {RunFile: filepath.Join(folder, "no", "a.run")},
			{RunFile: filepath.Join(taken, "a.run")},
		},
		"check that the service is running": {{URL: closed.URL}},
		"try http://":                       {{URL: strings.Replace(url, "http:", "https:", 1)}},
	} {
		for _, test := range tests {
			if test.URL == "" {
				test.URL = url
			}
			report, err := loadfit.Run(t.Context(), test)
			if wantError(t, err, want); report != nil {
				t.Errorf("%+v gave a report", test)
			}
		}
	}
	_, err := loadfit.Run(t.Context(), Test{})
	wantError(t, err, "Test.URL")
	if read(t, taken) != "mine" {
		t.Error("a file was replaced")
	}
}

func TestBadFileIsNamed(t *testing.T) {
	for _, content := range []string{
		"", "hello\n", "PK\x03\x04", "\xfd7zXZ\x00", "\x1f\x8b", "{", "a,b\n1,2\n",
		"start,latency_ms\n5,1\n", "start_ms,latency\n5,1\n", "start_ms,other\n5,1\n", "start_ms,latency_ms\n5,slow\n",
		"start_ms,latency_ms\nsoon,1\n", "start_ms,latency_ms,success\n5,1,maybe\n",
		"start_ms,latency_s\n5,1e9\n", "start_ms;latency_ms\n5;1,234\n", "time,latency_ms\n01/02/2026 10:00:00,1\n",
		`{"method":"GET","url":"http://127.0.0.1/"}` + "\n", `{"metrics":{"http_req_duration":{}},"root_group":{}}` + "\n",
		"Summary:\n  Total:\t1.0 secs\n  Slowest:\t0.1 secs\n",
		`127.0.0.1 - - [20/Dec/2026:06:00:00 +0000] "GET / HTTP/1.1" 200 5 "-" "curl"` + "\n",
	} {
		path := write(t, content)
		_, err := loadfit.Analyze(t.Context(), loadfit.Analysis{Files: []string{path}})
		wantError(t, err, "Analysis.Files: "+path)
	}
	for want, a := range map[string]loadfit.Analysis{
		"Analysis.Files is empty": {},
		"is a folder":             {Files: []string{t.TempDir()}},
		"too many":                {Files: slices.Repeat([]string{oldRun}, 1000)},
		"Analysis.SLOs[1]":        {Files: []string{oldRun}, SLOs: []string{"p95<1s", "p95<1s errors<1%"}},
	} {
		_, err := loadfit.Analyze(t.Context(), a)
		wantError(t, err, want)
	}
}

func TestCallersOwnTextIsNotTakenForAFlag(t *testing.T) {
	_, err := loadfit.Analyze(t.Context(), loadfit.Analysis{Files: []string{"--out.run"}})
	if !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "open --out.run: ") {
		t.Error(err)
	}
	_, err = loadfit.Analyze(t.Context(), loadfit.Analysis{Files: []string{oldRun}, SLOs: []string{"p95 --rates"}})
	if err == nil || !strings.Contains(err.Error(), `"p95 --rates": write a metric`) {
		t.Error(err)
	}
}

func TestBadReleasesNameTheirField(t *testing.T) {
	report := analyze(t, oldRun)
	base := []*loadfit.Report{report}
	for want, all := range map[string][]loadfit.Releases{
		"Releases.Base": {
			{}, {Candidate: report}, {Base: []*loadfit.Report{nil}, Candidate: report},
			{Base: []*loadfit.Report{report, report}, Candidate: report},
		},
		"Releases.Candidate": {{Base: base}, {Base: base, Candidate: &loadfit.Report{}}},
		"Releases.Tolerance": {{Base: base, Candidate: report, Tolerance: "0.05"},
			{Base: base, Candidate: report, Tolerance: "-5%"}},
	} {
		for _, releases := range all {
			_, err := loadfit.Compare(releases)
			wantError(t, err, want)
		}
	}
}

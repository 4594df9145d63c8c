package loadfit_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loadfit/loadfit"
)

func serve(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func answer(status int) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(status) }
}

func brief(url string, slos ...string) loadfit.Test {
	return loadfit.Test{URL: url, Rates: []float64{100}, Warmup: time.Nanosecond, Duration: 400 * time.Millisecond,
		Seed: 1, SLOs: slos}
}

// run skips the test if the machine is too busy to send the load on time.
func run(t *testing.T, test loadfit.Test) *loadfit.Report {
	t.Helper()
	report, err := loadfit.Run(t.Context(), test)
	if err != nil {
		t.Fatal(err)
	}
	if strings.Contains(marshal(t, report), `"code":"generator-`) {
		t.Skip("the generator fell behind")
	}
	return report
}

func marshal(t *testing.T, value json.Marshaler) string {
	t.Helper()
	document, err := json.Marshal(value)
	if err != nil {
		t.Fatal(err)
	}
	return string(document)
}

func TestVerdictsOfLiveRuns(t *testing.T) {
	slow := func(http.ResponseWriter, *http.Request) { time.Sleep(time.Second) }
	for name, c := range map[string]struct {
		handler http.HandlerFunc
		slos    []string
		want    loadfit.Verdict
	}{
		"met":                {answer(200), []string{"max<20s", "errors<=0%"}, loadfit.Pass},
		"no SLO":             {answer(200), nil, loadfit.Pass},
		"too slow":           {slow, []string{"p50<1ms"}, loadfit.Fail},
		"errors":             {answer(500), []string{"errors<1%"}, loadfit.Fail},
		"too few to tell":    {answer(200), []string{"errors<0.1%"}, loadfit.Inconclusive},
		"only fast errors":   {answer(500), []string{"p50<20s"}, loadfit.Inconclusive},
		"only errors":        {answer(404), nil, loadfit.Inconclusive},
		"only a login page":  {answer(302), nil, loadfit.Inconclusive},
		"a rate never tried": {answer(200), []string{"p50<20s@500"}, loadfit.Inconclusive},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			report := run(t, brief(serve(t, c.handler), c.slos...))
			if report.Verdict() != c.want || report.Passed() != (c.want == loadfit.Pass) {
				t.Errorf("verdict %s, passed %t, want %s\n%v", report.Verdict(), report.Passed(), c.want, report)
			}
		})
	}
}

func TestRequestIsSentAsDescribed(t *testing.T) {
	for want, change := range map[string]func(*loadfit.Test){
		"GET  ":       func(*loadfit.Test) {},
		"POST  order": func(test *loadfit.Test) { test.Body = []byte("order") },
		"PUT shop {{name}}": func(test *loadfit.Test) {
			test.Method, test.Header = "put", http.Header{"x-tenant": {"shop"}}
			test.Body, test.Literal = []byte("{{name}}"), true
		},
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			test := brief(serve(t, func(_ http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				if got := r.Method + " " + r.Header.Get("X-Tenant") + " " + string(body); got != want {
					t.Errorf("got %q", got)
				}
			}))
			change(&test)
			if stages := run(t, test).Stages(); len(stages) != 1 || stages[0].Sent == 0 || stages[0].Failed > 0 {
				t.Errorf("stages %+v", stages)
			}
		})
	}
}

func TestTimeoutFailsRequests(t *testing.T) {
	t.Parallel()
	test := brief(serve(t, func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }))
	test.Timeout = 50 * time.Millisecond
	report := run(t, test)
	if s := report.Stages()[0]; report.Passed() || s.Failed != s.Sent || s.P50 < test.Timeout || s.P50 > 10*time.Second {
		t.Errorf("passed %t, stage %+v", report.Passed(), s)
	}
}

func TestTLS(t *testing.T) {
	t.Parallel()
	server := httptest.NewTLSServer(answer(200))
	defer server.Close()
	test := brief(server.URL)
	_, err := loadfit.Run(t.Context(), test)
	wantError(t, err, "Test.TLS.RootCAs")
	if _, ok := errors.AsType[x509.UnknownAuthorityError](err); !ok {
		t.Errorf("%v hides its cause", err)
	}

	test.TLS = &tls.Config{RootCAs: x509.NewCertPool(), ServerName: "shop.test"}
	test.TLS.RootCAs.AddCert(server.Certificate())
	_, err = loadfit.Run(t.Context(), test)
	wantError(t, err, "Test.TLS.ServerName")

	test.TLS.ServerName = ""
	if report := run(t, test); !report.Passed() {
		t.Error(report)
	}
}

func TestRunLeavesItsProcessAlone(t *testing.T) {
	t.Chdir(t.TempDir())
	processors := runtime.GOMAXPROCS(0)
	run(t, brief(serve(t, answer(200))))
	if files, _ := os.ReadDir("."); len(files) > 0 || runtime.GOMAXPROCS(0) != processors {
		t.Errorf("files %v; GOMAXPROCS was %d and is %d", files, processors, runtime.GOMAXPROCS(0))
	}
}

func TestSavedRunGivesTheSameReportAndNoSecret(t *testing.T) {
	t.Parallel()
	test := brief(serve(t, answer(200))+"/a?key=hunter2", "p50<20s")
	test.Header, test.RunFile = http.Header{"Authorization": {"Bearer hunter2"}}, filepath.Join(t.TempDir(), "a.run")
	live := run(t, test)
	saved := analyze(t, test.RunFile, test.SLOs...)
	if marshal(t, live) != marshal(t, saved) || live.String() != saved.String() {
		t.Errorf("live:\n%v\nsaved:\n%v", live, saved)
	}
	if strings.Contains(marshal(t, live)+live.String(), "hunter2") {
		t.Error("the report holds a secret")
	}
}

func TestCancelledRunGivesAnErrorAndAReportThatDoesNotPass(t *testing.T) {
	for name, test := range map[string]loadfit.Test{
		"rates": {Rates: []float64{100}, Warmup: time.Nanosecond, Duration: time.Minute},
		"sweep": {},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			enough := errors.New("enough")
			ctx, cancel := context.WithCancelCause(t.Context())
			stop := sync.OnceFunc(func() { cancel(enough) })
			test.URL, test.Seed = serve(t, func(http.ResponseWriter, *http.Request) { stop() }), 1
			report, err := loadfit.Run(ctx, test)
			if !errors.Is(err, context.Canceled) || !errors.Is(err, enough) {
				t.Errorf("error %v", err)
			}
			if report.Verdict() != loadfit.Inconclusive || !strings.Contains(report.String(), "interrupted") {
				t.Error(report)
			}
			if report, err = loadfit.Run(ctx, test); report != nil || !errors.Is(err, context.Canceled) {
				t.Errorf("once cancelled: error %v, report %v", err, report)
			}
		})
	}
}

func TestSweepKeepsToItsLimits(t *testing.T) {
	t.Parallel()
	report := run(t, loadfit.Test{
		URL: serve(t, answer(200)), MaxRate: 40, Budget: 10 * time.Second, Seed: 1,
		Warmup: time.Nanosecond, Duration: 500 * time.Millisecond,
	})
	stages := report.Stages()
	if len(stages) == 0 || !strings.Contains(marshal(t, report), `"probe":true`) {
		t.Fatal(report)
	}
	for _, s := range stages {
		if s.Rate > 40 {
			t.Errorf("a stage at %g req/s", s.Rate)
		}
	}
}
